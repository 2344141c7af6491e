"""The first pass over files of text: the facts of each, from the cache or from its every cell."""

from __future__ import annotations

import hashlib
import json
import os
import threading
from bisect import bisect
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import astuple, dataclass, field
from itertools import accumulate, chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from tender.tables.cache import Cache
from tender.tables.options import TableOptions
from tender.tables.snapshot import Meter
from tender.tables.text.batch import TextBatch
from tender.tables.text.batches import text_batches
from tender.tables.text.bundles import Bundle, bundled
from tender.tables.text.drafts import write_draft
from tender.tables.text.folders import same_columns
from tender.tables.text.readings import Cells
from tender.tables.text.spool import Spool
from tender.tables.text.streams import open_bytes
from tender.tables.text.table_facts import TableFacts, observe
from tender.tables.text.text_file import SHARED_BYTES, TextFile
from tender.tables.text.workers import ALONE, Workers, all_cores

_PACKED_RATIO = 5
_MOST_STALE_FILES = 1_000


class _Surveyed(NamedTuple):
    """The facts of a file or a bundle, as the cache keeps them under its first file's key."""

    digest: str
    """Of all its files' keys."""
    rows: list[int]
    facts: str


@dataclass
class Survey:
    """Reads files, and keeps their cells or a draft, so that as a rule none is parsed twice."""

    options: TableOptions
    meter: Meter
    spool: Spool
    scratch: Callable[[], Path]
    """Gives a name for a file that goes when the table is closed."""
    _stopped: threading.Event = field(default_factory=threading.Event)

    def table(self, files: list[TextFile], cache: Cache) -> TableFacts:
        """The facts of all the files. One entry of the cache holds those of each."""
        places = [file.fingerprint[0].removesuffix(file.source.relative) for file in files]
        entry = ("text facts", os.path.commonpath(places), astuple(self.options))
        stored: dict[str, list[Any]] = cache.get(entry) or {}
        known, unread = _sorted_out(files, stored)
        self.meter.expect(sum(file.size_bytes for stretch in unread for file in stretch))
        table, first, at = TableFacts(), None, 0
        with closing(self._read_all(unread, is_alone=len(files) == 1)) as fresh:
            while at < len(files):
                if surveyed := known.get(files[at].key):
                    rows, facts = surveyed.rows, TableFacts.from_json(json.loads(surveyed.facts))
                else:
                    rows, facts = next(fresh)
                    text = json.dumps(facts.to_json(), separators=(",", ":"))
                    known[files[at].key] = _Surveyed(
                        _digest(files[at : at + len(rows)]), rows, text
                    )
                if facts.header is not None:
                    first = first or (files[at].source.path, facts.header)
                    same_columns(files[at].source.path, facts.header, first, self.options)
                _share_out(facts, files[at : at + len(rows)], rows)
                table.add(facts, self.options)
                at += len(rows)
        if unread and not (len(files) == 1 and files[0].is_small):
            # Another glob over the same folder may want the others.
            others = dict(list(stored.items())[-_MOST_STALE_FILES:])
            cache.put(entry, others | known)
        return table

    def _read_all(
        self, stretches: list[list[TextFile]], *, is_alone: bool
    ) -> Generator[tuple[list[int], TableFacts], None, None]:
        """For each file or bundle in turn, its files' numbers of rows, and its facts."""
        units = chain.from_iterable(bundled(own, self.options, len(own)) for own in stretches)
        with all_cores() as workers:
            try:
                for is_shared, run in groupby(units, _is_shared):
                    if is_shared and sum(map(len, stretches[:2])) > 1:
                        yield from workers.map(lambda each: self._read(each, ALONE), run)
                        continue
                    for file in run:
                        assert isinstance(file, TextFile)
                        if file.size_bytes or is_alone:
                            yield self._read(file, ALONE if file.is_small else workers)
                        else:
                            yield [0], TableFacts(notes=[f"{file.source.path} is empty."])
            finally:
                self._stopped.set()

    def _read(self, file: Bundle | TextFile, workers: Workers) -> tuple[list[int], TableFacts]:
        facts = TableFacts()
        if isinstance(file, Bundle):
            facts, _ = observe(file.batch, self.options, facts)
            facts.header, facts.held = list(file.batch.columns), file.held
            self.meter.advance(sum(each.size_bytes for each in file.files))
            return file.rows, facts
        is_large = file.size_bytes >= SHARED_BYTES.stop
        # A draft nearly always serves, and only a workbook is slow to read again.
        file.spooled = [] if file.format == "xlsx" or not is_large else None
        parts = self._observed(file, facts, workers)
        if is_large:
            file.draft = write_draft(parts, facts, self.options, workers, self.scratch())
        deque(parts, maxlen=0)
        return [facts.rows], facts

    def _observed(self, file: TextFile, facts: TableFacts, workers: Workers) -> Iterator[Cells]:
        def look(batch: TextBatch) -> tuple[TableFacts, Cells]:
            seen, columns = observe(batch, self.options, facts)
            return seen, Cells(seen.rows, columns)

        for seen, cells in workers.map(look, self.batches(file, facts, workers)):
            if self._stopped.is_set():
                return
            facts.add(seen, self.options)
            if file.spooled is not None:
                file.spooled.append(self.spool.put(cells))
            yield cells

    def batches(
        self, file: TextFile, facts: TableFacts, workers: Workers, *, verbatim: bool = False
    ) -> Iterator[TextBatch]:
        """A file's rows with its folders' columns. It leaves notes and names in `facts`."""
        path, folders = file.source.path, file.source.partitions
        left_bytes, ratio = file.size_bytes, 0
        for batch in text_batches(
            path, file.format, self.options, facts.notes, workers, verbatim=verbatim
        ):
            text_bytes = sum(values.nbytes - 3 * len(values) for values in batch.columns.values())
            if text_bytes > SHARED_BYTES.start:
                ratio = ratio or _ratio(file)
                step = min(text_bytes // ratio, left_bytes // 2)
                left_bytes -= step
                self.meter.advance(step)
            _add_folders(batch, folders, facts)
            if file.format != "jsonl":
                facts.header = [name for name in batch.columns if name not in batch.unnamed]
            yield batch
        self.meter.advance(left_bytes)


def _add_folders(batch: TextBatch, folders: Mapping[str, str | None], facts: TableFacts) -> None:
    own = {name.casefold() for name in batch.columns}
    facts.held |= own
    for name, value in folders.items():
        if name.casefold() not in own:
            batch.columns[name] = pa.repeat(pa.scalar(value, pa.string()), len(batch.lines))


def _sorted_out(
    files: list[TextFile], stored: dict[str, list[Any]]
) -> tuple[dict[str, _Surveyed], list[list[TextFile]]]:
    """What is stored of these files, which it takes out, and the stretches left to read."""
    known, at = {}, 0
    unread: list[list[TextFile]] = [[]]
    while at < len(files):
        surveyed = _Surveyed(*stored.pop(files[at].key, ("", [0], "")))
        if surveyed.digest == _digest(files[at : at + len(surveyed.rows)]):
            known[files[at].key] = surveyed
            at += len(surveyed.rows)
            unread.append([])
        else:
            unread[-1].append(files[at])
            at += 1
    return known, list(filter(None, unread))


def _digest(files: list[TextFile]) -> str:
    return hashlib.sha256("".join(file.key for file in files).encode()).hexdigest()[:32]


def _share_out(facts: TableFacts, files: list[TextFile], rows: list[int]) -> None:
    """Give each file of a bundle its rows, and each cell the name of its own file."""
    for file, count in zip(files, rows, strict=True):
        file.rows = count
    ends = list(accumulate(rows))
    for column in facts.columns.values() if len(files) > 1 else ():
        for key, cell in column.first.items():
            column.first[key] = cell._replace(label=str(files[bisect(ends, cell.row)].source.path))


def _is_shared(file: Bundle | TextFile) -> bool:
    return isinstance(file, Bundle) or (file.size_bytes in SHARED_BYTES and file.format != "xlsx")


def _ratio(file: TextFile) -> int:
    """About how many bytes of text each of a file's bytes gives."""
    with open_bytes(file.source.path) as stream:
        return 1 if stream.seekable() and file.format != "xlsx" else _PACKED_RATIO
