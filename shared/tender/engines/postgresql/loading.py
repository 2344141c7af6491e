"""Bulk-loads tables with COPY, through CSV that the confined DuckDB writes."""

from __future__ import annotations

import dataclasses
import tempfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import sqlglot
from sqlglot import exp

from tender.engines.postgresql.session import Session
from tender.engines.postgresql.types import column_type
from tender.engines.queries import Query, TableOrders, run_queries
from tender.engines.work import Work, WorkFailed
from tender.errors import TenderError
from tender.sql import bounded
from tender.sql.dialects import Untranslatable
from tender.sql.dialects.translation import parse
from tender.sql.quoting import identifier
from tender.store import chunks_of
from tender.tables.footers import read_footer
from tender.v1 import job_pb2

_INDEXED = ("smallint", "integer", "bigint", "date", "uuid", "text")
_PARSING = bounded.Limits("parsing", part_seconds=2, total_seconds=2)


def columns_of(work: Work, name: str) -> list[tuple[str, str]]:
    """The names and DuckDB types of a table, or of a finished task."""
    if table := work.table(name):
        return [(column.name, column.type) for column in table.columns]
    (path,) = work.files_of(name).values()
    return list(read_footer(path).columns)


def load(
    session: Session, work: Work, tables: Mapping[str, TableOrders], keys: Collection[str]
) -> None:
    """Create each table under lower-case names, with an index on each column among `keys`."""
    folder = Path(tempfile.mkdtemp(dir=work.scratch))
    columns = {name: columns_of(work, name) for name in tables}
    # Unquoted, a value of `\.` would end the data.
    exports = {
        name: Query(
            f"{name} as CSV", _export(name, columns[name]), folder / f"{at}.csv", quoted=True
        )
        for at, name in enumerate(tables)
    }
    limits = dataclasses.replace(work.limits, result_bytes=work.limits.scratch_bytes)
    run_queries(list(exports.values()), tables, {}, limits, work.scratch, work.monitor.silenced())

    def copy_all() -> None:
        for name, export in exports.items():
            _copy(session, name, columns[name], export.output, keys)
            export.output.unlink()

    session.wait_for(copy_all)


def correlated_columns(queries: Iterable[str]) -> set[str]:
    """The columns that subqueries match on. Unindexed, each is scanned once for every outer row."""
    try:
        return set(bounded.call(f"{__name__}:_correlated", _PARSING, list(queries)))
    except TenderError:
        return set()


def _correlated(queries: Iterable[str]) -> set[str]:
    names = set[str]()
    for query in queries:
        try:
            tree = parse(query, "postgres")
        except (Untranslatable, sqlglot.errors.SqlglotError, RecursionError):
            continue
        for equality in tree.find_all(exp.EQ):
            select, sides = equality.parent_select, (equality.left, equality.right)
            nested = select and select.find_ancestor(exp.Where, exp.Alias, exp.Having)
            if nested and all(isinstance(side, exp.Column) for side in sides):
                names.update(side.name.lower() for side in sides)
    return names


def _export(table: str, columns: list[tuple[str, str]]) -> str:
    cells = (
        f"'\\x' || hex({identifier(name)})" if kind == "BLOB" else identifier(name)
        for name, kind in columns
    )
    return f"SELECT {', '.join(cells)} FROM {identifier(table)}"


def _copy(
    session: Session, name: str, columns: list[tuple[str, str]], csv: Path, keys: Collection[str]
) -> None:
    types = {column.lower(): column_type(kind) for column, kind in columns}
    if None in types.values():
        raise WorkFailed(job_pb2.FAULT_AGENT, f"PostgreSQL has no type for a column of '{name}'.")
    table = identifier(name.lower())
    definition = ", ".join(f"{identifier(column)} {kind}" for column, kind in types.items())
    cursor: Any = session.owner.cursor()  # its stubs admit only literal SQL
    cursor.execute(f"CREATE UNLOGGED TABLE {table} ({definition})")
    with cursor.copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
        for chunk in chunks_of(csv.open("rb")):
            copy.write(chunk)
    for column, kind in types.items():
        if column in keys and kind in _INDEXED:
            method = "hash" if kind == "text" else "btree"  # a B-tree refuses long values
            cursor.execute(f"CREATE INDEX ON {table} USING {method} ({identifier(column)})")
    cursor.execute(f"ANALYZE {table}; GRANT SELECT ON {table} TO {identifier(session.role)}")
