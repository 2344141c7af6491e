"""A DuckDB or SQLite file as a source."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from tender.sql.quoting import parquet_scan
from tender.tables.cache import Cache
from tender.tables.options import TableOptions
from tender.tables.snapshot import Findings, Meter, Piece, Snapshot
from tender.tables.sources import SourceFile

LOG_ENDINGS = ("-wal", "-journal", ".wal")


@dataclass(frozen=True)
class DatabaseFile:
    path: Path
    kind: str
    options: TableOptions

    def key(self) -> object | None:
        """What decides the rows. Nothing does while the file is in use, or for a view or a query,
        which may ask for today's date."""
        real = self.path.resolve()
        if self.options.query is not None or any(
            _has_content(f"{real}{end}") for end in LOG_ENDINGS
        ):
            return None
        fingerprint = SourceFile(real, self.path.name).fingerprint()
        if not self._reader().reads_stored_table(self.path, self.options):
            return None
        return self.kind, fingerprint, self.options.table, self.options.relation

    def write(self, target: Path, meter: Meter) -> Findings:
        findings = Findings()
        self._reader().write_rows(self.path, self.options, target, meter, findings.notes)
        return findings

    def _reader(self) -> Any:
        return import_module(f"tender.tables.databases.{self.kind}_file")


@contextmanager
def open_whole(
    name: str, key: object, write_all: Callable[[Path, Meter], Findings], cache: Cache, meter: Meter
) -> Iterator[Snapshot]:
    """A source whose types depend on every value, so that its rows are read at once."""
    with cache.scratch() as whole:
        findings = write_all(whole, meter)

        def write(chosen: Sequence[int], target: Path) -> None:
            from tender.tables.databases.exact import copy_to, steady_duckdb

            if chosen:
                shutil.copyfile(whole, target)
                return
            with steady_duckdb() as database:
                copy_to(database, f"from {parquet_scan([whole])} limit 0", target)

        yield Snapshot([Piece(name, key, whole.stat().st_size)], write, findings)


def _has_content(name: str) -> bool:
    with suppress(OSError):
        return Path(name).stat().st_size > 0
    return False
