"""Makes views of the tables and results that queries read."""

from __future__ import annotations

import glob
import json
import re
from pathlib import Path
from typing import Any

import duckdb

from tender.engines.duckdb_child.statements import identifier, literal
from tender.engines.duckdb_child.writing import TYPES_KEY, cast, types_of


def scan(table: dict[str, Any]) -> str:
    """The query that reads a Parquet table of the orders."""
    paths = _paths(table)
    if not table.get("columns"):
        return f"FROM read_parquet({paths}, hive_partitioning = false)"
    types = ", ".join(f"{literal(k)}: {literal(v)}" for k, v in table["partitions"].items())
    hive = f"true, hive_types = {{{types}}}" if types else "false"
    columns = ", ".join(map(identifier, table["columns"]))
    options = f"union_by_name = true, hive_partitioning = {hive}"
    return f"SELECT {columns} FROM read_parquet({paths}, {options})"


def _paths(table: dict[str, Any]) -> str:
    return "[" + ", ".join(literal(glob.escape(path)) for path in table["paths"]) + "]"


def _scan_csv(database: duckdb.DuckDBPyConnection, table: dict[str, Any]) -> str:
    """The query that reads a command's CSV, with DuckDB guessing nothing but plain types.

    Left to itself it skips the rows above an uneven one, and takes `31/01/26` for a day in 2031.
    """
    with Path(table["paths"][0]).open("rb") as file:
        header = re.sub(r'"[^"]*"', "", file.readline(1 << 20).decode(errors="replace"))
    delimiter = literal(max(",;\t|", key=header.count))
    read = (
        f"FROM read_csv({_paths(table)}, delim = {delimiter}, quote = '\"', escape = '\"', "
        "header = true, skip = 0, comment = '', sample_size = -1, hive_partitioning = false"
    )
    try:
        guessed = database.sql(f"{read})")
    except duckdb.InvalidInputException:
        raise ValueError(
            f"{Path(table['paths'][0]).name} must be UTF-8 CSV with as many values in each row as "
            "in its header. Put quotes around a value that holds the separator."
        ) from None
    types = dict(zip(guessed.columns, types_of(guessed), strict=True))
    for name in [name for name, kind in types.items() if kind.startswith(("DATE", "TIMESTAMP"))]:
        year_first = rf"bool_and(regexp_matches({identifier(name)}, '^\s*\d{{4}}'))"
        if database.sql(f"SELECT {year_first} {read}, all_varchar = true)").fetchall() != [(True,)]:
            types[name] = "VARCHAR"
    stated = ", ".join(f"{literal(name)}: {literal(kind)}" for name, kind in types.items())
    return f"{read}, types = {{{stated}}})"


def declare(database: duckdb.DuckDBPyConnection, name: str, table: dict[str, Any]) -> None:
    """Make a view of a table. A query's result gets back the types that the query gave it."""
    query = _scan_csv(database, table) if table["format"] == "csv" else scan(table)
    if table.get("result"):
        footer = f"parquet_kv_metadata({literal(glob.escape(table['paths'][0]))})"
        noted = f"SELECT decode(value) FROM {footer} WHERE key = {literal(TYPES_KEY)}"
        for (lost,) in database.execute(noted).fetchall():
            cast(database.sql(query), json.loads(lost)).create_view(name)
            return
    database.execute(f"CREATE VIEW {identifier(name)} AS {query}")
