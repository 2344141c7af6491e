"""What accepting a quote takes, kept in the home so that another process can accept it."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from tender.errors import Action, BadInput, Message, NotFound, Remedy
from tender.sdk._destinations import Destination, unusable
from tender.sdk._dispute_words import why_unverifiable
from tender.sdk._downloads import saved_names
from tender.sdk.quotes import Quote, Tender
from tender.tables import Cache, LocalTable
from tender.tables.calls.call import Call
from tender.tables.fence import Fence
from tender.tables.parts import Columns, Part
from tender.tables.reader import join_parts
from tender.tables.sources import SourceFile, find_files
from tender.v1 import gateway_pb2
from tender.wire.inputs import part_name, uploads_of
from tender.wire.jobs import export_names, output_names

if TYPE_CHECKING:
    from tender.jobs import PreparedJob

_LINK_SPARE_SECONDS = 6 * 3_600
_LONGEST_LINK_SECONDS = 7 * 86_400

Particulars = tuple[float, str | None, str | None, int | None]


@dataclass(frozen=True)
class Source:
    """The consumer's own files behind one input, and how they stood when the job was read."""

    patterns: Sequence[str]
    base: str
    fingerprint: str
    folders: Sequence[str] | None = None
    """If some partitions are ruled out, the others. Only those must stay as they are."""
    fence: str | None = None
    """If the SQL names the files, the folder that they must be below."""

    @classmethod
    def of(
        cls,
        patterns: Sequence[str],
        base: Path,
        folders: Sequence[str] | None = None,
        fence: str | None = None,
    ) -> Source:
        files, watched = _found(patterns, base.absolute(), fence), set(folders or ())
        files = [f for f in files if not watched or f.relative.rpartition("/")[0] in watched]
        marks = [file.fingerprint() for file in files]
        fingerprint = hashlib.sha256(ascii(marks).encode()).hexdigest()
        return cls(patterns, str(base.absolute()), fingerprint, folders, fence)

    def files(self) -> list[Path]:
        return [file.path for file in _found(self.patterns, Path(self.base), self.fence)]


@dataclass(frozen=True)
class Order:
    """A job's data and results, as plain values."""

    uploads: Mapping[str, str]
    """The local file for each input, or for each of its parts."""
    sources: Sequence[Source]
    results: Sequence[str]
    """`TASK.parquet` for a query, and `TASK/*` for a program."""
    columns: Mapping[str, Columns] = field(default_factory=dict)
    """Of each table that is in parts."""
    exports: Sequence[str] = ()
    """The other results, which COPY writes: `FILE`, or `FILE/` for partitions."""

    @classmethod
    def of(cls, prepared: PreparedJob) -> Order:
        uploads = {
            each.name: str(prepared.paths[each.sha256].absolute())
            for each in uploads_of(prepared.job, prepared.uploads())
        }
        sources = [Source.of([uploads[file.name]], Path()) for file in prepared.job.files]
        sources += _table_sources(prepared)
        delivered = [task for task in prepared.job.tasks if task.delivered]
        delivered = [task for task in delivered if not task.sql.HasField("export")]
        results = [output_names(t)[0] if t.HasField("sql") else f"{t.name}/*" for t in delivered]
        local = prepared.tables.local
        columns = {name: table.columns for name, table in local.items() if not table.is_one_file}
        return cls(uploads, sources, results, columns, export_names(prepared.job))

    def joined(self, request: gateway_pb2.AcceptQuoteRequest, cache: Cache) -> Order:
        """For an agent that takes no parts: each table as one file, here and in the request."""
        uploads = {name: path for name, path in self.uploads.items() if not name.startswith("/")}
        for each in (each for each in request.inputs if each.HasField("parts")):
            parts = [
                Part(Path(self.uploads[part_name(each.name, index)]), part.sha256, part.folders)
                for index, part in enumerate(each.parts.parts)
            ]
            whole = join_parts(LocalTable(parts, self.columns[each.name]), cache)
            each.sha256, each.joined_bytes = whole.sha256, whole.path.stat().st_size
            uploads[each.name] = str(whole.path)
        return replace(self, uploads=uploads, columns={})

    def check_unchanged(self) -> None:
        """Refuse to send other data than was quoted for."""
        for source in self.sources:
            if (
                Source.of(source.patterns, Path(source.base), source.folders, source.fence)
                != source
            ):
                changed = Path(source.base, source.patterns[0])
                raise BadInput(f"{changed} has changed since the job was quoted. Quote it again.")
        for name, path in self.uploads.items():
            if not Path(path).exists():
                name = name.split("/")[1] if name.startswith("/") else name
                raise BadInput(f"The copy of {name} that was quoted is gone. Quote the job again.")

    def check_destination(self, destination: Destination, format: str) -> None:
        """Refuse one that cannot be written, or where a result would replace one of the inputs."""
        names = saved_names(self.results, format, self.exports)
        names += [name + "*" * name.endswith("/") for name in self.exports]
        destination.check(names)
        places = [Path(destination.location, name.partition("/")[0]) for name in names]
        taken = {_identity(place) for place in places if place.exists()}
        for source in self.sources if taken else ():
            for file in source.files():
                if taken & {_identity(place) for place in (file, *file.resolve().parents)}:
                    raise unusable(f"a result could replace {file}.")


@dataclass(frozen=True)
class Acceptance:
    """One quote, ready to be accepted."""

    request: gateway_pb2.AcceptQuoteRequest
    takes_parts: bool
    needed_seconds: float
    """What the market wants to be left before the due time, when the clock starts."""
    due: str | None = None
    """As in its guarantee."""
    unverifiable: str | None = "it was quoted by an older release"
    """Why no referee could check its result."""
    budget_nanos: int | None = None
    """The job's."""


def particulars(quote: Quote, prepared: PreparedJob) -> Particulars:
    """The fields of an `Acceptance` that come after `takes_parts`."""
    needed, due = quote.expected_seconds, None
    if given := quote.guarantee:
        needed, due = (given.promised_seconds + given.cutoff_seconds) / 2, given.due
    return needed, due, why_unverifiable(quote), prepared.source.preferences.budget


def acceptance(prepared: PreparedJob, tender: Tender) -> gateway_pb2.AcceptQuoteRequest:
    """The request that accepts any of a tender's quotes, but for the quote's id and the key."""
    cutoff = max((quote.cutoff_seconds for quote in tender.quotes), default=0)
    request = gateway_pb2.AcceptQuoteRequest(
        inputs=prepared.inputs(min(cutoff + _LINK_SPARE_SECONDS, _LONGEST_LINK_SECONDS)),
        labels=prepared.source.labels,
        key_digest=prepared.digest,
    )
    if prepared.due:
        request.due_time.FromDatetime(prepared.due)
    return request


class QuoteBook:
    """The latest tenders made from one home."""

    def __init__(self, folder: Path) -> None:
        self._cache = Cache(folder, max_bytes=4 << 20)

    def remember(
        self, tender: Tender, order: Order, prepared: PreparedJob, taking_parts: Collection[str]
    ) -> None:
        request = base64.b64encode(acceptance(prepared, tender).SerializeToString()).decode()
        self._cache.put(("tender", tender.tender_id), [asdict(order), request, list(taking_parts)])
        for quote in tender.quotes:
            kept = [tender.tender_id, *particulars(quote, prepared)]
            self._cache.put(("quote", quote.quote_id), kept)
        self._cache.trim()

    def recall(self, quote_id: str, labels: Mapping[str, str] | None) -> tuple[Order, Acceptance]:
        tender_id, *its_own = self._cache.get(("quote", quote_id)) or [None]
        if (kept := self._cache.get(("tender", tender_id))) is None:
            raise NotFound(
                Message(f"This home has no quote '{quote_id}'.", Remedy(Action.FIND_QUOTE))
            )
        fields, encoded, *more = kept
        request = gateway_pb2.AcceptQuoteRequest.FromString(base64.b64decode(encoded))
        request.quote_id = quote_id
        request.labels.update(labels or {})
        order = Order(**{**fields, "sources": [Source(**each) for each in fields["sources"]]})
        return order, Acceptance(request, any(quote_id in ids for ids in more), *its_own)


def _table_sources(prepared: PreparedJob) -> Iterator[Source]:
    for name in prepared.tables.local:
        table = prepared.source.tables[name]
        paths = [table.source] if isinstance(table.source, str | os.PathLike) else table.source
        pruned = prepared.tables.pruned.get(name)
        if isinstance(call := table.source, Call):
            yield Source.of(call.patterns, call.fence.base, pruned, str(call.fence.folder))
        elif prepared.tables.files_of(name):
            patterns = [os.fspath(path) for path in paths]
            yield Source.of(patterns, table.base, pruned)


def _found(patterns: Sequence[str], base: Path, fence: str | None) -> list[SourceFile]:
    return Fence(Path(fence), base).files(patterns) if fence else find_files(patterns, base)


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
