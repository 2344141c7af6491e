"""Runs a query and writes its rows as Parquet, by way of PostgreSQL's own text for each value."""

from __future__ import annotations

import glob
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
from psycopg.types.numeric import Int4, Int8

from tender.engines.duckdb_child import parameter_value
from tender.engines.postgresql.session import Connection
from tender.engines.postgresql.types import result_type
from tender.engines.queries import parameter_orders
from tender.engines.work import Limits, WorkFailed
from tender.sql.quoting import identifier
from tender.sql.tokens import respell
from tender.units import format_size
from tender.v1 import job_pb2

_BATCH_ROWS = 10_000
_DECIMAL_DIGITS = 38

Column = tuple[str, str]
"""A name and a DuckDB type."""


@dataclass(frozen=True)
class Statement:
    """A query with `$1`, `$2`... and their values."""

    text: str
    values: list[object]


def bind(query: str, parameters: Mapping[str, job_pb2.Value], loaded: set[str]) -> Statement:
    """Number the parameters. A quoted name finds a table or column whatever its case."""
    given = {name.lower(): value for name, value in parameter_orders(parameters).items()}
    places: dict[str, int] = {}

    def number(name: str) -> str:
        return f"${places.setdefault(name, len(places) + 1)}" if name in given else f"${name}"

    quoted = {identifier(name) for name in loaded}
    text = respell(query, number, lambda name: name.lower() if name.lower() in quoted else name)
    return Statement(text, [_typed(parameter_value(*given[name])) for name in places])


def fetch(reader: Connection, statement: Statement, spool: Path, limit_bytes: int) -> list[Column]:
    """Write the rows as text into `spool`, and return the columns as PostgreSQL gives them."""
    columns = _describe(reader, statement)
    if not columns:
        raise WorkFailed(
            job_pb2.FAULT_CONSUMER, "a task must be one SELECT of at least one column."
        )
    schema = pa.schema([(f"c{place}", pa.large_string()) for place in range(len(columns))])
    cursor = psycopg.RawCursor(reader, row_factory=lambda _: tuple)
    for kind in cursor.adapters.types:
        for oid in filter(None, (kind.oid, kind.array_oid)):
            cursor.adapters.register_loader(oid, psycopg.types.string.TextLoader)
    size = _BATCH_ROWS if psycopg.capabilities.has_stream_chunked() else 1
    rows: Any = cursor.stream(statement.text.encode(), statement.values, size=size)
    try:
        with spool.open("wb") as sink, pq.ParquetWriter(sink, schema) as writer:
            for batch in _batches(rows):
                writer.write_table(pa.table(list(zip(*batch, strict=True)), schema=schema))
                if sink.tell() > limit_bytes:
                    message = f"the results pass the limit of {format_size(limit_bytes)}."
                    raise WorkFailed(job_pb2.FAULT_CONSUMER, message)
    finally:
        rows.close()
    return columns


def convert(spool: Path, columns: Sequence[Column], target: Path, limits: Limits) -> None:
    """Give the spooled text its names and types."""
    config: dict[str, Any] = {
        "threads": limits.threads,
        "memory_limit": f"{limits.memory_bytes}B",
        "temp_directory": f"{spool}.spill",
    }
    with duckdb.connect(config=config) as database:
        database.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
        texts = database.read_parquet(glob.escape(str(spool)), hive_partitioning=False)
        cells = (
            f"{_cell(texts, f'c{place}', kind)} AS {identifier(name)}"
            for place, (name, kind) in enumerate(columns)
        )
        texts.project(", ".join(cells)).write_parquet(str(target))
    spool.unlink()


def _typed(value: Any) -> object:
    """psycopg would send a small integer as a smallint, in which products overflow."""
    if type(value) is int:
        return Int4(value) if abs(value) < 2**31 else Int8(value)
    return value


def _describe(reader: Connection, statement: Statement) -> list[Column]:
    """Asked first, since an empty result that is streamed says nothing of its columns."""
    adapt = psycopg.adapt.Transformer(reader)
    adapt.dump_sequence(statement.values, [psycopg.adapt.PyFormat.AUTO] * len(statement.values))
    described = reader.pgconn.prepare(b"", statement.text.encode(), adapt.types)
    if described.status == psycopg.pq.ExecStatus.COMMAND_OK:
        described = reader.pgconn.describe_prepared(b"")
    if described.status != psycopg.pq.ExecStatus.COMMAND_OK:
        raise psycopg.errors.error_from_result(described)
    columns = []
    for place in range(described.nfields):
        known = reader.adapters.types.get(oid := described.ftype(place))
        kind = result_type(known.name if known and known.oid == oid else "")
        columns.append(((described.fname(place) or b"").decode(), kind))
    return columns


def _batches(rows: Iterator[tuple[Any, ...]]) -> Iterator[list[tuple[Any, ...]]]:
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        yield batch


def _cell(texts: duckdb.DuckDBPyRelation, column: str, kind: str) -> str:
    if kind == "BLOB":
        return f"unhex({column}[3:])"
    if kind == "INTERVAL":
        return f"replace({column}, '+', '')::INTERVAL"
    return f"{column}::{_sized_decimal(texts, column) if kind == 'DECIMAL' else kind}"


def _sized_decimal(texts: duckdb.DuckDBPyRelation, column: str) -> str:
    """As many places as the values have and 38 digits allow; a double if they cannot fit."""
    whole, places, special = texts.aggregate(
        f"coalesce(max(length(ltrim(split_part({column}, '.', 1), '-'))), 1),"
        f"coalesce(max(length(split_part({column}, '.', 2))), 0),"
        f"bool_or({column} IN ('NaN', 'Infinity', '-Infinity'))"
    ).fetchall()[0]
    if special or whole > _DECIMAL_DIGITS:
        return "DOUBLE"
    return f"DECIMAL({_DECIMAL_DIGITS}, {min(places, _DECIMAL_DIGITS - whole)})"
