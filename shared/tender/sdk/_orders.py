"""What accepting a quote takes, kept in the home so that another process can accept it."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tender.errors import Action, BadInput, Message, NotFound, Remedy
from tender.sdk._destinations import Destination, unusable
from tender.sdk._downloads import saved_name
from tender.sdk.quotes import Tender
from tender.tables import Cache
from tender.tables.sources import find_files
from tender.v1 import gateway_pb2
from tender.wire.jobs import output_names

if TYPE_CHECKING:
    from tender.jobs import PreparedJob

_LINK_SPARE_SECONDS = 6 * 3_600
_LONGEST_LINK_SECONDS = 7 * 86_400


@dataclass(frozen=True)
class Source:
    """The consumer's own files behind one input, and how they stood when the job was read."""

    patterns: Sequence[str]
    base: str
    fingerprint: str

    @classmethod
    def of(cls, patterns: Sequence[str], base: Path) -> Source:
        marks = [file.fingerprint() for file in find_files(patterns, base.absolute())]
        fingerprint = hashlib.sha256(ascii(marks).encode()).hexdigest()
        return cls(patterns, str(base.absolute()), fingerprint)

    def files(self) -> list[Path]:
        return [file.path for file in find_files(self.patterns, Path(self.base))]


@dataclass(frozen=True)
class Order:
    """A job's data and results, as plain values."""

    uploads: Mapping[str, str]
    """The local file for each input."""
    sources: Sequence[Source]
    results: Sequence[str]
    """`TASK.parquet` for a query, and `TASK/*` for anything else."""

    @classmethod
    def of(cls, prepared: PreparedJob) -> Order:
        uploads = {
            each.name: str(prepared.paths[each.sha256].absolute())
            for each in prepared.inputs()
            if each.sha256
        }
        sources = [Source.of([uploads[file.name]], Path()) for file in prepared.job.files]
        sources += _table_sources(prepared, uploads)
        delivered = [task for task in prepared.job.tasks if task.delivered]
        results = [output_names(t)[0] if t.HasField("sql") else f"{t.name}/*" for t in delivered]
        return cls(uploads, sources, results)

    def check_unchanged(self) -> None:
        """Refuse to send other data than was quoted for."""
        for source in self.sources:
            if Source.of(source.patterns, Path(source.base)) != source:
                changed = Path(source.base, source.patterns[0])
                raise BadInput(f"{changed} has changed since the job was quoted. Quote it again.")
        for name, path in self.uploads.items():
            if not Path(path).exists():
                raise BadInput(f"The copy of {name} that was quoted is gone. Quote the job again.")

    def check_destination(self, destination: Destination, format: str) -> None:
        """Refuse one that cannot be written, or where a result would replace one of the inputs."""
        names = [saved_name(name, format) for name in self.results]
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
    expected_seconds: float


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

    def remember(self, tender: Tender, order: Order, prepared: PreparedJob) -> None:
        request = base64.b64encode(acceptance(prepared, tender).SerializeToString()).decode()
        self._cache.put(("tender", tender.tender_id), [asdict(order), request])
        for quote in tender.quotes:
            self._cache.put(("quote", quote.quote_id), [tender.tender_id, quote.expected_seconds])
        self._cache.trim()

    def recall(self, quote_id: str, labels: Mapping[str, str] | None) -> tuple[Order, Acceptance]:
        tender_id, expected_seconds = self._cache.get(("quote", quote_id)) or (None, 0)
        if (kept := self._cache.get(("tender", tender_id))) is None:
            raise NotFound(
                Message(f"This home has no quote '{quote_id}'.", Remedy(Action.FIND_QUOTE))
            )
        fields, encoded = kept
        request = gateway_pb2.AcceptQuoteRequest.FromString(base64.b64decode(encoded))
        request.quote_id = quote_id
        request.labels.update(labels or {})
        order = Order(**{**fields, "sources": [Source(**each) for each in fields["sources"]]})
        return order, Acceptance(request, expected_seconds)


def _table_sources(prepared: PreparedJob, uploads: Mapping[str, str]) -> Iterator[Source]:
    for name, table in prepared.source.tables.items():
        paths = [table.source] if isinstance(table.source, str | os.PathLike) else table.source
        if name in uploads and isinstance(paths, list | tuple):
            yield Source.of(list(map(os.fspath, paths)), table.base)


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
