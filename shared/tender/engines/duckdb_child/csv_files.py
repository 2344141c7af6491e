"""Reads a command's CSV by a plan: {file, delimiter, columns: [Column]}, which `survey` makes."""

from __future__ import annotations

import glob
from collections.abc import Collection
from typing import Any, TypedDict

import duckdb

from tender.engines.duckdb_child.fitting import read_as
from tender.engines.duckdb_child.statements import identifier, literal


class Column(TypedDict):
    name: str
    type: str
    guessed: bool
    keeps_empty: bool
    """Whether `""` is empty text, and not null."""
    otherwise: str
    """For text that looks like another type: that type, for a query that takes no text there."""


def reader(path: str, delimiter: str, options: str) -> str:
    """Left to itself, DuckDB would skip the rows above an uneven one."""
    return (
        f"read_csv({literal(glob.escape(path))}, delim = {literal(delimiter)}, quote = '\"', "
        f"escape = '\"', header = true, skip = 0, comment = '', hive_partitioning = false, "
        f"{options})"
    )


def as_text(path: str, delimiter: str, count: int) -> str:
    """The rows as columns `c0`, `c1`... of text, where only a value with no quotes is null."""
    columns = ", ".join(f"c{place}: 'VARCHAR'" for place in range(count))
    options = f"auto_detect = false, allow_quoted_nulls = false, columns = {{{columns}}}"
    return reader(path, delimiter, options)


def scan_csv(
    database: duckdb.DuckDBPyConnection,
    path: str,
    plan: dict[str, Any],
    retyped: Collection[str] = (),
) -> str:
    """The query that reads the file. The `retyped` columns get their other type."""
    values = []
    for place, column in enumerate(plan["columns"]):
        is_retyped = column["name"] in retyped
        kind = str(database.sqltype(column["otherwise" if is_retyped else "type"]))
        text = f"c{place}" if column["keeps_empty"] else f"nullif(c{place}, '')"
        values.append(f"{read_as(text, kind)} AS {identifier(column['name'])}")
    return f"SELECT {', '.join(values)} FROM {as_text(path, plan['delimiter'], len(values))}"
