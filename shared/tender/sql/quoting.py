"""Names and text as SQL spells them, in DuckDB's dialect and PostgreSQL's."""

from __future__ import annotations


def literal(text: object) -> str:
    """Text as a SQL string, for places where DuckDB takes no parameter."""
    return "'" + str(text).replace("'", "''") + "'"


def identifier(name: str) -> str:
    """A name as SQL quotes it."""
    return '"' + name.replace('"', '""') + '"'
