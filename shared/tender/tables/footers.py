"""What a Parquet file's footer says, in DuckDB's terms."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import duckdb

from tender.errors import BadInput, LimitExceeded
from tender.sql.complaints import complaint_of
from tender.sql.quoting import literal
from tender.tables.space import temporary_folder
from tender.v1 import job_pb2

MAX_FOOTER_BYTES = 64 << 20


@dataclass(frozen=True)
class Footer:
    """A file's row count, and the name and DuckDB type of each column."""

    rows: int
    columns: tuple[tuple[str, str], ...]


def footer_bytes(file: IO[bytes]) -> bytes:
    """A Parquet file with its footer and no data, from two reads of a seekable file."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - 8))
    tail = file.read(8)
    length = int.from_bytes(tail[:4], "little")
    if tail[4:] != b"PAR1" or length + 12 > size:
        raise BadInput("it is not Parquet, or it is cut short")
    if length > MAX_FOOTER_BYTES:
        raise LimitExceeded(f"its footer is larger than the limit of {MAX_FOOTER_BYTES >> 20} MiB")
    file.seek(size - 8 - length)
    return b"PAR1" + file.read(length) + tail


def read_footer(file: IO[bytes] | Path) -> Footer:
    """Read nothing but the footer."""
    if isinstance(file, Path):
        with file.open("rb") as opened:
            return read_footer(opened)
    with temporary_folder() as folder:
        (copy := folder / "footer.parquet").write_bytes(footer_bytes(file))
        try:
            with _connection() as database:
                source = f"({literal(copy)})"
                described = database.execute(f"describe from read_parquet{source}").fetchall()
                counted = database.execute(f"select num_rows from parquet_file_metadata{source}")
                return Footer(counted.fetchall()[0][0], tuple(row[:2] for row in described))
        except duckdb.Error as error:
            raise BadInput(f"its footer is damaged ({complaint_of(error)})") from None


def mismatch(table: job_pb2.Table, file: IO[bytes] | Path) -> str | None:
    """How a Parquet file differs from the table that was quoted for, or None."""
    try:
        footer = read_footer(file)
    except BadInput as error:
        return f"table '{table.name}': {error}"
    if footer.rows != table.rows:
        return f"table '{table.name}' has {footer.rows:,} rows, not the {table.rows:,} quoted for"
    if footer.columns != tuple((column.name, column.type) for column in table.columns):
        return f"table '{table.name}' has other columns or types than those quoted for"
    return None


_SHARED: dict[int, duckdb.DuckDBPyConnection] = {}


@contextmanager
def _connection() -> Iterator[duckdb.DuckDBPyConnection]:
    """A cursor on this process's one database, since opening one takes longer than the read."""
    if os.getpid() not in _SHARED:
        _SHARED[os.getpid()] = duckdb.connect(
            config={"threads": 1, "enable_external_file_cache": False, "memory_limit": "256MB"}
        )
    with _SHARED[os.getpid()].cursor() as cursor:
        yield cursor
