"""What passes to and from the process that parses queries. Names are case-folded."""

from __future__ import annotations

from typing import NamedTuple

ColumnId = tuple[str, str]
"""A table's name and a column's."""
Join = tuple[ColumnId, ColumnId]


class QueryText(NamedTuple):
    sql: str
    columns: list[ColumnId]
    """Of all the tables behind it."""
    reads: set[str]
    """The tables and tasks that it names itself."""
    macros: tuple[str, ...] = ()
    """The body of each macro that it may call, as a query."""
    variables: tuple[tuple[str, str], ...] = ()
    """Each variable's name, and the query that gives its value."""


class Uses(NamedTuple):
    read: set[ColumnId]
    joins: list[Join]
    mentioned: dict[ColumnId, list[str]]
    patterns: dict[ColumnId, list[str]]


class Parsed(NamedTuple):
    uses: list[Uses | None]
    """Of the queries that there was time for. None for one that is too long or not understood."""
    cpu_seconds: float = 0.0
    clock_seconds: float = 0.0
