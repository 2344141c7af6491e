"""A job's tables: each is outlined when the work turns out to need it, and then taken in part."""

from __future__ import annotations

import stat
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from tender.capacity import usable_cores
from tender.errors import BadInput, LimitExceeded, Place
from tender.jobs.fields import blaming
from tender.jobs.job import Job
from tender.jobs.named_files import FileRead, table_for
from tender.jobs.parameters import from_proto
from tender.sql import bounded
from tender.tables import Cache, LocalTable, TableOptions, table_statistics
from tender.tables.origins import stays_on_s3
from tender.tables.outline import Outline
from tender.tables.reader import TableReader
from tender.tables.snapshot import Meter
from tender.tables.sources import SourceFile
from tender.tables.statistics import withhold_unread
from tender.v1 import job_pb2

if TYPE_CHECKING:
    from tender.tables.remote import RemoteListing, RemoteTable

Reading = Callable[[str, int, int], None]
"""Hears a table's name, the bytes of it that have been read, and how many there are."""

_READERS = 4
_SMALL_BYTES = 4 * 2**20
_PRUNING = bounded.Limits("choosing partitions", part_seconds=20, total_seconds=20, advice="")


class NeedsNumbers(BadInput):
    """The SQL can work only with these table options."""

    def __init__(self, cause: str, options: Mapping[str, str]) -> None:
        super().__init__(cause)
        self.options = options


@dataclass(frozen=True)
class Need:
    """How much of a table a job reads. By default, all."""

    columns: Sequence[str] | None = None
    """In lower case."""
    condition: str | None = None
    """SQL on the table's constants and ranges, which a file must meet to matter."""
    whole: bool = False
    """Whether it must be one file."""


class Tables:
    """The tables that have been looked at so far, and what bidders are told of them."""

    def __init__(self, job: Job, cache: Cache, reading: Reading) -> None:
        self._job, self._cache, self._reading = job, cache, reading
        self._sources: dict[str, TableReader | RemoteListing] = {}
        self._places: dict[str, Sequence[Place]] = {}
        self.described: dict[str, job_pb2.Table] = {}
        self.local: dict[str, LocalTable] = {}
        self.remote: dict[str, RemoteTable] = {}
        self.pruned: dict[str, list[str]] = {}
        """Those of which some file is left out. A local one has the folders of the rest."""

    def add_file(self, name: str, read: FileRead, places: Sequence[Place]) -> None:
        """Make a table of files that the SQL names at these places."""
        job, self._places[name] = self._job, places
        if job.files_in and name not in job.tables:
            with self._blaming(name):
                table = replace(table_for(name, read, job.files_in), is_named_by_sql=True)
            job.tables = {**job.tables, name: table}

    def look_up(self, name: str) -> Outline:
        with self._blaming(name):
            if name not in self._sources:
                self._sources[name] = self._open(name)
            return self._sources[name].outline

    def files_of(self, name: str) -> Sequence[SourceFile]:
        """The consumer's files that must stay as they are until a table is uploaded."""
        source = self._sources[name]
        return source.files if isinstance(source, TableReader) else ()

    def take(self, needs: Mapping[str, Need], parameters: Mapping[str, job_pb2.Value]) -> None:
        """Read and describe what is needed, side by side for tables that are one Parquet file.

        The others take turns, as converting one needs much memory and every core.
        """
        plain = [name for name in needs if getattr(self._sources[name], "is_plain", False)]
        _side_by_side(partial(self._take, name, needs[name], parameters) for name in plain)
        for name, need in needs.items():
            if name not in self.described:
                with self._blaming(name):
                    self._take(name, need, parameters)

    def close(self) -> None:
        for source in self._sources.values():
            if isinstance(source, TableReader):
                source.close()

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        with ExitStack() as stack:
            for place in self._places.get(name) or (self._job.origin, f"table {name}"):
                stack.enter_context(blaming(place))
            yield

    def _open(self, name: str) -> TableReader | RemoteListing:
        table, meter = self._job.tables[name], Meter(partial(self._reading, name))
        if not stays_on_s3(table.source, table.options):
            return TableReader(table.source, self._cache, table.options, table.base, meter)
        if self._job.sample or replace(table.options, types={}) != TableOptions(name):
            raise BadInput(
                "Parquet on S3 stays where it is, so it takes no sample, and no option but the "
                "types of its folders."
            )

        from tender.tables.remote import RemoteListing

        return RemoteListing(table.source, self._cache, table.options, meter)

    def _take(self, name: str, need: Need, parameters: Mapping[str, job_pb2.Value]) -> None:
        source, minimal = self._sources[name], self._job.statistics == "minimal"
        wanted = self._wanted(source.outline, need.condition, parameters)
        if isinstance(source, TableReader):
            self.local[name] = local = source.take(wanted, whole=need.whole)
            described = table_statistics(
                name,
                local,
                source.cache,
                read=need.columns,
                minimal=minimal,
                sample=self._job.sample,
            )
        else:
            self.remote[name] = source.take(wanted)
            described = self.remote[name].statistics(name, minimal=minimal)
            withhold_unread(described, need.columns)
        if wanted is not None and len(wanted) < source.outline.files:
            self.pruned[name] = source.folders_of(wanted) if isinstance(source, TableReader) else []
        self.described[name] = described

    def _wanted(
        self, outline: Outline, condition: str | None, parameters: Mapping[str, job_pb2.Value]
    ) -> list[int] | None:
        if condition is None:
            return None
        values = {name: from_proto(parameters[name]) for name in sorted(parameters)}
        question = (condition, outline.constants, outline.ranges, outline.columns, values)
        if (known := self._cache.get(key := ("partitions", question))) is None:
            known = {"wanted": None}
            with suppress(LimitExceeded):
                function = "tender.jobs.narrowing:files_meeting"
                known["wanted"] = bounded.call(function, _PRUNING, *question)
                self._cache.put(key, known)
        wanted: list[int] | None = known["wanted"]
        return wanted


def small_tables(job: Job) -> list[str]:
    """Those that are one small file. None is opened."""
    small = []
    for name, table in job.tables.items():
        with suppress(OSError, ValueError, TypeError):
            status = Path(table.base, table.source).stat()
            small += [name] * (stat.S_ISREG(status.st_mode) and status.st_size < _SMALL_BYTES)
    return small


def _side_by_side(calls: Iterable[Callable[[], None]]) -> None:
    """Ctrl-C waits for none of the calls. One that fails, or is alone, is left to the caller."""
    waiting = deque(calls)

    def work() -> None:
        with suppress(Exception):
            while True:
                waiting.popleft()()

    count = min(len(waiting), usable_cores(), _READERS) if len(waiting) > 1 else 0
    readers = [threading.Thread(target=work, daemon=True) for _ in range(count)]
    try:
        for step in (threading.Thread.start, threading.Thread.join):
            for reader in readers:
                step(reader)
    finally:
        waiting.clear()
