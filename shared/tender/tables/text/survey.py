"""The first pass over files of text: the facts of each, from the cache or from its every cell."""

from __future__ import annotations

import hashlib
import json
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import astuple, dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path

import pyarrow as pa

from tender.tables.cache import Cache
from tender.tables.options import TableOptions
from tender.tables.snapshot import Meter
from tender.tables.sources import SourceFile
from tender.tables.text.batch import TextBatch
from tender.tables.text.batches import text_batches
from tender.tables.text.drafts import Draft, write_draft
from tender.tables.text.folders import same_columns
from tender.tables.text.readings import Cells
from tender.tables.text.spool import Spool, Spooled
from tender.tables.text.streams import open_bytes
from tender.tables.text.table_facts import TableFacts, observe
from tender.tables.text.workers import ALONE, Workers, all_cores

_SHARED_BYTES = range(1 << 17, 1 << 22)
"""Files of this size go to a thread each. Larger ones go in blocks; smaller ones are all Python."""
_PACKED_RATIO = 5
_MOST_STALE_FILES = 1_000


@dataclass
class TextFile:
    """One file of a table."""

    source: SourceFile
    format: str
    fingerprint: tuple[str, str, int, int, int]
    rows: int = 0
    spooled: list[Spooled] | None = None
    """Its batches, if it has been read."""
    draft: Draft | None = None

    @property
    def size_bytes(self) -> int:
        return self.fingerprint[2]

    @property
    def is_small(self) -> bool:
        return self.size_bytes < _SHARED_BYTES.start

    @cached_property
    def key(self) -> str:
        """Messages name a file as its path was given, so that is part of its facts."""
        return hashlib.sha256(ascii((self.fingerprint, self.source.path)).encode()).hexdigest()[:32]


@dataclass
class Survey:
    """Reads files, and keeps their cells so that none is parsed twice."""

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
        stored: dict[str, str] = cache.get(entry) or {}
        known = {key: stored.pop(key) for file in files if (key := file.key) in stored}
        unread = [file for file in files if file.key not in known]
        self.meter.expect(sum(file.size_bytes for file in unread))
        table, first = TableFacts(), None
        with closing(self._read_all(unread, is_alone=len(files) == 1)) as fresh:
            for file in files:
                if (key := file.key) in known:
                    facts = TableFacts.from_json(json.loads(known[key]))
                else:
                    facts = next(fresh)
                    known[key] = json.dumps(facts.to_json(), separators=(",", ":"))
                if facts.header is not None:
                    first = first or (file.source.path, facts.header)
                    same_columns(file.source.path, facts.header, first, self.options)
                file.rows = facts.rows
                table.add(facts, self.options)
        if unread and not (len(files) == 1 and files[0].is_small):
            # Another glob over the same folder may want the others.
            cache.put(entry, dict(list(stored.items())[-_MOST_STALE_FILES:]) | known)
        return table

    def _read_all(
        self, files: list[TextFile], *, is_alone: bool
    ) -> Generator[TableFacts, None, None]:
        with all_cores() as workers:
            try:
                for is_shared, run in groupby(files, _is_shared):
                    if is_shared and len(files) > 1:
                        yield from workers.map(lambda file: self._read(file, ALONE), run)
                        continue
                    for file in run:
                        if file.size_bytes or is_alone:
                            yield self._read(file, ALONE if file.is_small else workers)
                        else:
                            yield TableFacts(notes=[f"{file.source.path} is empty."])
            finally:
                self._stopped.set()

    def _read(self, file: TextFile, workers: Workers) -> TableFacts:
        facts = TableFacts()
        parts = self._observed(file, facts, workers)
        if file.size_bytes >= _SHARED_BYTES.stop:
            file.draft = write_draft(parts, facts, self.options, self.scratch())
        deque(parts, maxlen=0)
        return facts

    def _observed(self, file: TextFile, facts: TableFacts, workers: Workers) -> Iterator[Cells]:
        def look(batch: TextBatch) -> tuple[TableFacts, Cells, Spooled]:
            seen, columns = observe(batch, self.options, facts)
            return seen, (cells := Cells(seen.rows, columns)), self.spool.put(cells)

        file.spooled = []
        for seen, cells, place in workers.map(look, self.batches(file, facts, workers)):
            if self._stopped.is_set():
                return
            facts.add(seen, self.options)
            file.spooled.append(place)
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
            if text_bytes > _SHARED_BYTES.start:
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


def _is_shared(file: TextFile) -> bool:
    return file.size_bytes in _SHARED_BYTES and file.format != "xlsx"


def _ratio(file: TextFile) -> int:
    """About how many bytes of text each of a file's bytes gives."""
    with open_bytes(file.source.path) as stream:
        return 1 if stream.seekable() and file.format != "xlsx" else _PACKED_RATIO
