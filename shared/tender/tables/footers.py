"""What a Parquet file's footer says, in DuckDB's terms."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import duckdb

from tender.errors import BadInput, LimitExceeded, NotFound
from tender.sql.complaints import complaint_of
from tender.sql.quoting import file_list, parquet_scan
from tender.tables.sources import hive_partitions
from tender.tables.space import temporary_folder
from tender.v1 import job_pb2

MAX_FOOTER_BYTES = 64 << 20
_AT_ONCE = 500
_SCHEMAS = (
    "select file_name, "
    "sha256(list(row(*columns(* exclude file_name)) order by column_id)::varchar) "
    "from parquet_schema({}) group by file_name"
)


class TableFile(NamedTuple):
    """One of the files of a table."""

    path: str
    """With its Hive folders; empty for a table that is one file."""
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    in_order: bool = True
    """Whether its columns must come in the order that was quoted."""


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
    return _read_footers([footer_bytes(file)])[0]


def mismatch(table: job_pb2.Table, files: Iterable[TableFile]) -> str | None:
    """How Parquet files differ from the table that was quoted for, or None."""
    rows, quoted = 0, tuple((column.name, column.type) for column in table.columns)
    try:
        for file, footer in _footers_of(files):
            rows += footer.rows
            given = hive_partitions(file.path)  # columns that the file need not hold
            own, expected = (
                [c for c in each if c[0] not in given] for each in (footer.columns, quoted)
            )
            if own != expected and (file.in_order or sorted(own) != sorted(expected)):
                where = f", {file.path}" * bool(file.path)
                return (
                    f"table '{table.name}'{where} has other columns or types than those quoted for"
                )
    except NotFound:
        raise
    except BadInput as error:
        return f"table '{table.name}': {error}"
    if rows != table.rows:
        return f"table '{table.name}' has {rows:,} rows, not the {table.rows:,} quoted for"
    return None


def _footers_of(files: Iterable[TableFile]) -> Iterator[tuple[TableFile, Footer]]:
    held: list[tuple[TableFile, bytes]] = []
    size_bytes = 0
    for file in itertools.chain(files, [None]):
        if file:
            with file.open() as opened, _naming(file):
                held.append((file, footer_bytes(opened)))
            size_bytes += len(held[-1][1])
        if held and (not file or len(held) == _AT_ONCE or size_bytes > MAX_FOOTER_BYTES):
            footers = _read_footers([footer for _, footer in held])
            yield from zip((each for each, _ in held), footers, strict=True)
            held, size_bytes = [], 0


@contextmanager
def _naming(file: TableFile) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        raise BadInput(f"{file.path}: " * bool(file.path) + str(error)) from None


def _read_footers(footers: Sequence[bytes]) -> list[Footer]:
    """DuckDB is asked for the types once for each different schema."""
    with temporary_folder() as folder, connection() as database:
        paths = [folder.absolute() / f"{number}.parquet" for number in range(len(footers))]
        for path, footer in zip(paths, footers, strict=True):
            path.write_bytes(footer)
        listed = file_list(paths)
        try:
            counted = f"select file_name, num_rows from parquet_file_metadata({listed})"
            rows, schemas = dict(database.execute(counted).fetchall()), {}
            if len(paths) > 1:
                schemas = dict(database.execute(_SCHEMAS.format(listed)).fetchall())
            columns = {}
            for schema, path in {schemas.get(str(path)): path for path in paths}.items():
                described = f"describe from {parquet_scan([path])}"
                columns[schema] = tuple(row[:2] for row in database.execute(described).fetchall())
        except duckdb.Error as error:
            raise BadInput(f"its footer is damaged ({complaint_of(error)})") from None
    return [Footer(rows[path], columns[schemas.get(path)]) for path in map(str, paths)]


_SHARED: dict[int, duckdb.DuckDBPyConnection] = {}


@contextmanager
def connection() -> Iterator[duckdb.DuckDBPyConnection]:
    """A cursor on this process's one database, since opening one takes longer than the read."""
    if os.getpid() not in _SHARED:
        _SHARED[os.getpid()] = duckdb.connect(
            config={"threads": 1, "enable_external_file_cache": False, "memory_limit": "256MB"}
        )
    with _SHARED[os.getpid()].cursor() as cursor:
        yield cursor
