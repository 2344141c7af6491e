"""Reading and writing Parquet with DuckDB, for the types that Arrow would change."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import duckdb
import pyarrow as pa

from tender.capacity import duckdb_memory_limit
from tender.errors import BadInput
from tender.sql.complaints import complaint_of
from tender.sql.quoting import literal, parquet_scan
from tender.tables.column_types import Kind
from tender.tables.space import room_errno


@contextmanager
def connect() -> Iterator[duckdb.DuckDBPyConnection]:
    """A cursor whose failures are `BadInput`, or an `OSError` for a full disk."""
    try:
        with _database(os.getpid()).cursor() as database:
            database.execute("set TimeZone = 'UTC'; set enable_progress_bar = false")
            yield database
    except duckdb.Error as error:
        if number := room_errno(error):
            raise OSError(number, os.strerror(number)) from None
        raise BadInput(complaint_of(error)) from None
    except RuntimeError as error:
        if isinstance(error.__cause__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise


@cache
def _database(_process: int) -> duckdb.DuckDBPyConnection:
    """With one thread, row groups end at the same rows on every run and every machine."""
    return duckdb.connect(
        config={
            "threads": 1,
            "memory_limit": duckdb_memory_limit(),
            "temp_directory": "",
            "enable_external_file_cache": False,
        }
    )


def columns_in(path: Path, stored: pa.Schema) -> list[tuple[str, Kind]]:
    """The name and type that DuckDB gives each column of a file whose Arrow schema is known."""
    with connect() as database:
        rows = database.sql(f"from {parquet_scan([path])}")
        return list(zip(rows.columns, map(Kind.of, rows.types, stored.types), strict=True))


def any_row(paths: Iterable[Path], condition: str) -> bool:
    """Whether some row of files that have one schema meets a condition."""
    with connect() as database:
        return bool(
            database.sql(
                f"select 1 from {parquet_scan(paths)} where {condition} limit 1"
            ).fetchall()
        )


def copy_to(database: duckdb.DuckDBPyConnection, query: str, target: Path) -> None:
    """Write a query's rows as one Parquet file."""
    place = literal(target.absolute())
    database.execute(f"copy ({query}) to {place} (format parquet, use_tmp_file false)")
