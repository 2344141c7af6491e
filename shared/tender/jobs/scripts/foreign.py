"""What can be checked at home of SQL in PostgreSQL's or Spark's dialect."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import duckdb

from tender.errors import BadInput
from tender.sql.statements import Names, as_duckdb, names_of
from tender.sql.tokens import Kind, tokens
from tender.sql.trees import parse

_MAKES_COLUMNS = """lateral explode explode_outer posexplode posexplode_outer inline inline_outer
    stack json_tuple window session_window pivot unpivot range values grouping__id _metadata"""
"""Spark gives these columns whose names DuckDB would miss."""


def foreign_names(
    database: duckdb.DuckDBPyConnection, query: str, dialect: str, reads: Sequence[str]
) -> tuple[str, Names]:
    """The query as DuckDB can bind it, if it can, and what it mentions."""
    if dialect != "spark":
        tree = parse(database, as_duckdb(query, dialect))
        return tree.checkable, names_of([tree])
    found = list(tokens(query, dialect))
    words = {token.text.lower().strip("`") for token in found}
    parameters = {token.text[1:].lower() for token in found if token.kind is Kind.PARAMETER}
    checkable, names = "", Names(columns=words, all_columns="*" in words)
    if not words & set(_MAKES_COLUMNS.split()):
        with suppress(duckdb.Error, BadInput):
            tree = parse(database, as_duckdb(query, dialect))
            if (own := names_of([tree])).parameters == parameters:
                checkable, names = tree.checkable, own
    names.tables, names.parameters, names.opaque = [n.lower() for n in reads], parameters, True
    return checkable, names
