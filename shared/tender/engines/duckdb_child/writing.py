"""Writes a result: as Parquet that loses no value or type, or as COPY is told to."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from pathlib import Path

import duckdb

from tender.engines.duckdb_child.statements import identifier, literal

_LOST = re.compile(r"\b(U?HUGEINT|INTERVAL|ENUM|BIT|BIGNUM|TIMESTAMP_M?S|TUPLE)\b|\[\d+\]")
"""Types that may come back from Parquet as others, and would then compute or sort differently."""
TYPES_KEY = "tender.types"

Ran = Callable[[], None]
"""Called after each statement that computes the rows, while its profile is still the latest."""


def _retyped(kind: str, pattern: str, replacement: str) -> str:
    """A type with another in place of each part that matches, however deeply it is nested."""
    return re.sub(
        rf"""("[^"]*"|'[^']*')|\b{pattern}(?=[\[,)]|$)""", lambda m: m[1] or replacement, kind
    )


def types_of(rows: duckdb.DuckDBPyRelation) -> list[str]:
    return [str(kind) for kind in rows.types]


def cast(rows: duckdb.DuckDBPyRelation, types: list[str | None]) -> duckdb.DuckDBPyRelation:
    """Give each column its type, where one is named."""
    changes = [
        f"::{new}" if new not in (None, old) else ""
        for old, new in zip(types_of(rows), types, strict=True)
    ]
    if not any(changes):
        return rows
    columns = enumerate(zip(changes, rows.columns, strict=True), 1)
    return rows.project(", ".join(f"#{n}{to} AS {identifier(name)}" for n, (to, name) in columns))


def exact(result: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Parquet would hold a 128-bit integer, such as any sum of integers, as a float.

    An unsigned one is a hash, as a rule, and too long for a decimal.
    """
    types = (_retyped(kind, "HUGEINT", "DECIMAL(38,0)") for kind in types_of(result))
    return cast(result, [_retyped(kind, "UHUGEINT", "VARCHAR") for kind in types])


def _execute(
    database: duckdb.DuckDBPyConnection, rows: duckdb.DuckDBPyRelation, sql: str, ran: Ran
) -> None:
    """Run a statement in which the rows are the view "to write"."""
    database.register("to write", rows).execute(sql)
    ran()
    database.unregister("to write")


def _whole_intervals(
    database: duckdb.DuckDBPyConnection, result: duckdb.DuckDBPyRelation, ran: Ran
) -> duckdb.DuckDBPyRelation:
    """Parquet has no negative interval and drops microseconds. A column with either is text."""
    as_text = [_retyped(kind, "INTERVAL", "VARCHAR") for kind in types_of(result)]
    if as_text == types_of(result):
        return result
    _execute(database, result, 'CREATE OR REPLACE TEMP TABLE "kept rows" AS FROM "to write"', ran)
    kept = database.sql('FROM "kept rows"')
    unfit = (
        rf"bool_or(regexp_matches(#{n}::VARCHAR, '-|\.\d{{4}}'))" if text != kind else "false"
        for n, (text, kind) in enumerate(zip(as_text, types_of(kept), strict=True), 1)
    )
    (found,) = kept.aggregate(", ".join(unfit)).fetchall()
    return cast(kept, [text if odd else None for text, odd in zip(as_text, found, strict=True)])


def write_parquet(
    database: duckdb.DuckDBPyConnection, result: duckdb.DuckDBPyRelation, output: str, ran: Ran
) -> None:
    """Write a result, and in its footer the types that Parquet has no word for."""
    lost = [
        kind if _LOST.search(kind) and "UNION(" not in kind else None for kind in types_of(result)
    ]
    stored = _whole_intervals(database, exact(result), ran)
    if not any(lost):
        stored.write_parquet(output, use_tmp_file=False)
        ran()
        return
    footer = f"KV_METADATA {{{literal(TYPES_KEY)}: {literal(json.dumps(lost))}}}"
    copy(database, stored, output, f"FORMAT parquet, USE_TMP_FILE false, {footer}", ran)
    database.execute('DROP TABLE IF EXISTS temp."kept rows"')  # or it would count in later peaks


def copy(
    database: duckdb.DuckDBPyConnection,
    rows: duckdb.DuckDBPyRelation,
    output: str,
    options: str,
    ran: Ran = lambda: None,
) -> None:
    """Write a file, or a folder of partitions, with options that have been checked."""
    Path(output).parent.mkdir(exist_ok=True)
    try:
        _execute(database, rows, f'COPY "to write" TO {literal(output)} ({options})', ran)
    except duckdb.IOException as error:
        if "File name too long" in str(error):
            raise ValueError("a value of PARTITION_BY is too long to name a folder.") from None
        if "Parquet files do not support" in str(error):
            raise ValueError(str(error)) from None
        raise
