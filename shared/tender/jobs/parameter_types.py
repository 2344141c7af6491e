"""The types that a query wants of its parameters, wherever they stand, from DuckDB's own plan."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import duckdb

from tender.jobs.parameters import Parameter, natural
from tender.sql.quoting import literal
from tender.sql.statements import with_parameters_as

_SQL_TYPES = {
    bool: "BOOLEAN",
    int: "INTEGER",
    float: "DOUBLE",
    Decimal: "DECIMAL",
    datetime: "TIMESTAMP",
    date: "DATE",
}
_MARK = "1001-02-03"
_NUMBERS = ("INT", "INTEGER", "DECIMAL", "FLOAT", "DOUBLE")


def wanted_type(
    database: duckdb.DuckDBPyConnection, query: str, name: str, given: Mapping[str, Parameter]
) -> str | None:
    """`VARCHAR`, `DOUBLE` for any number, `TIMESTAMP` for any date, or None if it is left open.

    One parameter of open type would spoil the plan, so the others stand in it as typed nulls.
    """
    others = {other: f"null::{_sql_type(value)}" for other, value in given.items() if other != name}
    found = {
        _family(node)
        for node in _plan(database, with_parameters_as(query, others))
        if node.get("expression_class") == "BOUND_PARAMETER"
    }
    if not found:
        # A function with several forms leaves a parameter open, and casts text when it comes.
        marked = with_parameters_as(query, {**others, name: literal(_MARK)})
        found = {_family(node) for node in _plan(database, marked) if _casts_the_mark(node)}
    return (found.pop() or None) if len(found) == 1 else None


def _plan(database: duckdb.DuckDBPyConnection, query: str) -> list[dict[str, Any]]:
    """Every node of a query's plan; none that matter if it has no plan."""
    nodes: list[dict[str, Any]] = []

    def note(node: dict[str, Any]) -> dict[str, Any]:
        nodes.append(node)
        return node

    with suppress(duckdb.Error, RecursionError):
        asked = database.execute(f"select json_serialize_plan({literal(query)})")
        json.loads(asked.fetchall()[0][0], object_hook=note)
    return nodes


def _casts_the_mark(node: dict[str, Any]) -> bool:
    if node.get("type") != "OPERATOR_CAST":
        return False
    return any(child.get("value", {}).get("value") == _MARK for child in node.get("children", ()))


def _sql_type(value: Parameter) -> str:
    plain = natural(value)
    return next((name for kind, name in _SQL_TYPES.items() if isinstance(plain, kind)), "VARCHAR")


def _family(node: dict[str, Any]) -> str:
    kind: str = node["return_type"]["id"]
    if kind.startswith(("DATE", "TIMESTAMP")):
        return "TIMESTAMP"
    if kind.endswith(_NUMBERS):
        return "DOUBLE"
    return kind if kind == "VARCHAR" else ""
