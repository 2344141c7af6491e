"""Tables that a script fills with INSERT, as queries."""

from __future__ import annotations

from collections.abc import Sequence

import duckdb

from tender.errors import BadInput, LimitExceeded, did_you_mean
from tender.jobs.binding import Schema
from tender.jobs.scripts.plan import Insert
from tender.sql.quoting import identifier, literal
from tender.wire.job_validation import MAX_SQL_CHARACTERS


def _fits_in_a_query(home: duckdb.DuckDBPyConnection, table: str) -> bool:
    size = f"select coalesce(sum(strlen(t::varchar)), 0) from {identifier(table)} t"
    return bool(home.execute(size).fetchall()[0][0] < MAX_SQL_CHARACTERS / 2)


def as_query(
    home: duckdb.DuckDBPyConnection, table: str, columns: Sequence[tuple[str, str]]
) -> str:
    """The rows of a table that is at home."""
    if not _fits_in_a_query(home, table):
        raise LimitExceeded("a table has too many rows for VALUES. Keep them in a file.")
    rows = home.execute(f"select columns(*)::varchar from {identifier(table)}").fetchall()
    names = [f"c{number}" for number in range(len(columns))]
    selected = ", ".join(
        f"CAST({own} AS {kind}) AS {identifier(name)}"
        for own, (name, kind) in zip(names, columns, strict=True)
    )
    values = ", ".join(
        f"({', '.join('NULL' if cell is None else literal(cell) for cell in row)})"
        for row in rows or [(None,) * len(columns)]
    )
    return f"SELECT {selected} FROM (VALUES {values}) AS t({', '.join(names)})" + " LIMIT 0" * (
        not rows
    )


def appending(insert: Insert, table: Schema | None, query: str, given: Schema | None) -> str:
    """A table's rows and then a query's, cast as INSERT casts them."""
    if table is None or given is None:
        raise BadInput(
            "INSERT needs the columns of the table and of the query, and these are not known "
            "before they run. Write CREATE OR REPLACE TABLE with UNION ALL instead."
        )
    own = [name.lower() for name, _ in table]
    named = [name for name, _ in given] if insert.by_name else insert.columns or own
    filled = [name.lower() for name in named]
    for name in (name for name in filled if name not in own):
        raise BadInput(f"the table has no column '{name}'.{did_you_mean(name, own)}")
    if len(filled) != len(given):
        raise BadInput(f"INSERT fills {len(filled)} columns, and is given {len(given)} values.")
    values = {**insert.defaults, **{name: f"c{at}" for at, name in enumerate(filled)}}
    for name in insert.not_null:
        failure = literal(f"NOT NULL constraint failed: {name}")
        values[name] = f"coalesce({values.get(name, 'NULL')}, error({failure}))"
    casts = ", ".join(f"CAST({values.get(name.lower(), 'NULL')} AS {kind})" for name, kind in table)
    names = ", ".join(f"c{at}" for at in range(len(filled)))
    added = f"SELECT {casts} FROM ({query}\n) AS added({names})"
    return f"SELECT * FROM {identifier(insert.table)} UNION ALL {added}"
