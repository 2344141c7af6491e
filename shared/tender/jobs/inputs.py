"""A job's tables, each read when the work first turns out to need it."""

from __future__ import annotations

import os
import re
import threading
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from tender.capacity import usable_cores
from tender.errors import BadInput
from tender.jobs.fields import blaming
from tender.jobs.job import Job
from tender.tables import Cache, LocalTable, read_table, table_statistics
from tender.tables.origins import stays_on_s3
from tender.v1 import job_pb2

if TYPE_CHECKING:
    from tender.tables.remote import RemoteTable

_READERS = 4


class Tables:
    """The tables that have been read so far, and what bidders are told of them."""

    def __init__(self, job: Job, cache: Cache) -> None:
        self._job, self._cache = job, cache
        self.described: dict[str, job_pb2.Table] = {}
        self.local: dict[str, LocalTable] = {}
        self.remote: dict[str, RemoteTable] = {}

    def look_up(self, name: str) -> tuple[list[tuple[str, str]], Mapping[str, str]]:
        """A table's columns with their types, and the doubts about them."""
        if name not in self.described:
            with blaming(self._job.origin), blaming(f"table {name}"):
                self.described[name] = self._read(name)
        schema = [(column.name, column.type) for column in self.described[name].columns]
        return schema, self.local[name].doubts if name in self.local else {}

    def read_ahead(self, names: Iterable[str]) -> None:
        """Describe Parquet files side by side, so that `look_up` finds them in the cache.

        Other formats take turns, as converting one needs much memory. `look_up` raises any error.
        """
        sources = ((name, self._job.tables[name].source) for name in names)
        waiting = deque(
            name
            for name, source in sources
            if isinstance(source, str | os.PathLike)
            and re.fullmatch(r"[^:*?\[]*\.parquet", os.fspath(source))
            and name not in self.described
        )

        def work() -> None:
            with suppress(Exception):
                while True:
                    Tables(self._job, self._cache).look_up(waiting.popleft())

        count = min(len(waiting), usable_cores(), _READERS) if len(waiting) > 1 else 0
        readers = [threading.Thread(target=work, daemon=True) for _ in range(count)]
        try:
            for step in (threading.Thread.start, threading.Thread.join):
                for reader in readers:
                    step(reader)
        finally:
            waiting.clear()

    def _read(self, name: str) -> job_pb2.Table:
        table, minimal = self._job.tables[name], self._job.statistics == "minimal"
        if stays_on_s3(table.source, table.options, self._cache):
            from tender.tables.remote import read_remote_table

            if table.given or self._job.sample:
                raise BadInput("Parquet on S3 stays where it is, so it takes no options or sample.")
            self.remote[name] = read_remote_table(table.source, self._cache)
            return self.remote[name].statistics(name, minimal=minimal)
        self.local[name] = local = read_table(table.source, self._cache, table.options, table.base)
        return table_statistics(name, local, self._cache, minimal=minimal, sample=self._job.sample)
