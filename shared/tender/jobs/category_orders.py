"""SQL that sorts and compares ordered categories in their own order.

Parquet holds them as text. A query whose plan depends on their order gets a WITH that casts them
to an ENUM, and so do the constants that they are compared with. Any other query is left as it is.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from itertools import pairwise
from typing import Any

import duckdb

from tender.errors import LimitExceeded
from tender.jobs.binding import Binder, Schema
from tender.sql import bounded, dialects
from tender.sql.confined import confined_database
from tender.sql.quoting import identifier, literal
from tender.sql.tokens import Kind, tokens
from tender.v1 import job_pb2

MAX_CATEGORIES = 200
"""As many as full statistics show to bidders, who also see the SQL."""

Orders = Mapping[str, Sequence[str]]
"""A table's `Findings.orders`."""
_Node = dict[str, Any]

_LIMITS = bounded.Limits("ordering categories", part_seconds=20, total_seconds=20, advice="")
_RANGES = {"<", "<=", ">", ">=", "__between", "least", "greatest"}
_EQUALITIES = {"COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"}
_EQUALITIES |= {"COMPARE_DISTINCT_FROM", "COMPARE_NOT_DISTINCT_FROM"}
_BLIND = {"__cast", "count", "first", "last", "any_value", "lag", "lead", "list", "string_agg"}
"""Functions whose results owe nothing to the order of their arguments' values."""
_SQL_TYPES = {"integer": "BIGINT", "real": "DOUBLE"}


def keep_orders(job: job_pb2.Job, orders: Mapping[str, Orders], *, minimal: bool) -> list[str]:
    """Rewrite a described job's queries for its tables' orders, and say where one is not kept."""
    notes, kept = [], dict[str, dict[str, Sequence[str]]]()
    for table, own in orders.items():
        for column, values in own.items():
            if obstacle := _obstacle(job, table, values, minimal):
                notes.append(f"'{column}' sorts as text, not as its categories: {obstacle}.")
            else:
                kept.setdefault(table, {})[column] = values
    if not kept:
        return notes
    try:
        queries, more = bounded.call(f"{__name__}:_ordered", _LIMITS, job.SerializeToString(), kept)
    except LimitExceeded:
        return [*notes, "ordered categories sort as text, since the SQL is too intricate."]
    for task in job.tasks:
        if task.name in queries:
            task.sql.query = queries[task.name]
    return [*notes, *more]


def _obstacle(job: job_pb2.Job, table: str, values: Sequence[str], minimal: bool) -> str | None:
    obstacles = {
        f"the table '{table}' does not give them all in one order": not values,
        f"it has more than {MAX_CATEGORIES}": len(values) > MAX_CATEGORIES,
        "their names would be in the SQL, and minimal statistics show bidders no value": minimal,
        "that needs DuckDB's dialect": not dialects.is_native(job, job_pb2.DIALECT_DUCKDB),
    }
    return next((obstacle for obstacle, holds in obstacles.items() if holds), None)


def _ordered(message: bytes, given: Mapping[str, Orders]) -> tuple[dict[str, str], list[str]]:
    """The queries that change, and notes. A task's result has the orders that it passes on."""
    job, orders = job_pb2.Job.FromString(message), dict(given)
    values = {name: _constant(value) for name, value in job.parameters.items()}
    queries, notes = dict[str, str](), []
    with closing(confined_database()) as database:
        binder = Binder(database, {})
        for table in job.tables:
            binder.declare(table.name, [(column.name, column.type) for column in table.columns])
        for task in job.tasks:
            read = {name: orders[name] for name in task.reads if orders.get(name)}
            query, lost = _Query(database, task.sql.query, read, values), bool(read)
            with suppress(duckdb.Error, RecursionError):
                if task.HasField("sql"):
                    schema, orders[task.name] = query.result()
                    if any(task.name in other.reads for other in job.tasks):
                        binder.declare(task.name, schema)
                    if read:
                        text, lost = query.ordered()
                        queries |= {task.name: text} if text else {}
            if lost:
                names = ", ".join(f"'{name}'" for own in read.values() for name in own)
                notes.append(
                    f"'{task.name}' may sort or compare {names} as text. Categories keep their "
                    "order only in SQL, and only until they are mixed with other text."
                )
    return queries, notes


def _constant(value: job_pb2.Value) -> str:
    kind = value.WhichOneof("kind") or "text"
    text = literal(getattr(value, kind))
    return text if kind == "text" else f"({text}::{_SQL_TYPES.get(kind, kind)})"


def _enum(values: Sequence[str]) -> str:
    return f"enum({', '.join(map(literal, values))})"


class _Query:
    """A query over tables with ordered categories. Its methods raise where it does not bind."""

    def __init__(
        self,
        database: duckdb.DuckDBPyConnection,
        text: str,
        orders: Mapping[str, Orders],
        parameters: Mapping[str, str],
    ) -> None:
        self._database, self._text, self._orders = database, text, orders
        self._parameters = parameters
        self._tokens = list(tokens(text))
        self._casts: dict[int, str] = {}
        """What follows a token, by its index."""

    def result(self) -> tuple[Schema, Orders]:
        """Its columns as Parquet holds them, and their orders."""
        rows = self._database.sql(self._spelled(self._parameters)[0])
        schema, orders = [], dict[str, Any]()
        for name, kind in zip(rows.columns, rows.types, strict=True):
            schema.append((name, "VARCHAR" if kind.id == "enum" else str(kind)))
            if kind.id == "enum" and self._orders:
                orders[name] = dict(kind.children)["values"]
        return schema, orders

    def ordered(self) -> tuple[str | None, bool]:
        """Its new text if it needs one, and whether some of its sorting may still be by text."""
        text, places = self._spelled(self._parameters)
        for node in self._plan(text):
            if _function(node) in _RANGES:
                self._cast_constants(list(map(_uncast, node["children"])), places)
        nodes = self._plan(self._spelled(self._parameters)[0])
        if any(map(_casts_other_text, nodes)):
            return None, True
        sorted_types = {kind for node in nodes for each in _sorted(node) for kind in _types(each)}
        words = [token.text.lower().strip('"') for token in self._tokens]
        bypassed = not {("main", "."), ("public", ".")}.isdisjoint(pairwise(words))
        lost = "VARCHAR" in sorted_types and (bypassed or any(map(_makes_text, nodes)))
        return self._spelled({})[0] if "ENUM" in sorted_types else None, lost

    def _cast_constants(self, operands: Sequence[_Node], places: Mapping[int, int]) -> None:
        for kind in (each["return_type"] for each in operands if _type(each) == "ENUM"):
            values = kind["type_info"]["values"]
            for each in operands:
                if (
                    each.get("value", {}).get("value") in values
                    and each["query_location"] in places
                ):
                    self._casts[places[each["query_location"]]] = f"::{_enum(values)}"

    def _spelled(self, parameters: Mapping[str, str]) -> tuple[str, dict[int, int]]:
        """The text with its WITH and casts, and the index of the token at each offset in bytes."""
        words = [token.text.lower() for token in self._tokens[:2]]
        skipped = 0 if words[:1] != ["with"] else 1 + (words[1:] == ["recursive"])
        entries = ", ".join(map(self._entry, self._orders))
        head = f"{' '.join(words[:skipped]) or 'with'} {entries}{',' * bool(skipped)} "
        pieces, places = [head if entries else " ".join(words[:skipped])], {}
        size_bytes, copied = len(pieces[0].encode()), self._tokens[skipped - 1].end * bool(skipped)
        for index, token in enumerate(self._tokens[skipped:], skipped):
            gap, own = self._text[copied : token.start], token.text
            if token.kind is Kind.PARAMETER:
                own = parameters.get(own[1:].lower(), own)
            places[size_bytes + len(gap.encode())] = index
            pieces.append(gap + own + self._casts.get(index, ""))
            size_bytes, copied = size_bytes + len(pieces[-1].encode()), token.end
        return "".join(pieces), places

    def _entry(self, table: str) -> str:
        casts = ", ".join(
            f"{identifier(column)}::{_enum(values)} as {identifier(column)}"
            for column, values in self._orders[table].items()
        )
        name = identifier(table)
        return f"{name} as not materialized (select * replace ({casts}) from main.{name})"

    def _plan(self, text: str) -> list[_Node]:
        nodes: list[_Node] = []

        def note(node: _Node) -> _Node:
            nodes.append(node)
            return node

        asked = self._database.execute(f"select json_serialize_plan({literal(text)})")
        if json.loads(asked.fetchall()[0][0], object_hook=note)["error"]:
            raise duckdb.BinderException
        return nodes


def _function(node: _Node) -> str | None:
    return node["qname"]["path"][-1] if "qname" in node and "expression_class" in node else None


def _type(expression: _Node) -> str:
    return str((expression.get("return_type") or expression["value"]["type"])["id"])


def _types(expression: _Node) -> Collection[str]:
    """Those of ENUM and VARCHAR that its type is, or holds."""
    spelled = json.dumps(expression.get("return_type") or {})
    return [kind for kind in ("ENUM", "VARCHAR") if f'"id": "{kind}"' in spelled]


def _uncast(expression: _Node) -> _Node:
    cast = _function(expression) == "__cast" and _type(expression) == "VARCHAR"
    return expression["children"][0] if cast else expression


def _sorted(node: _Node) -> Iterator[_Node]:
    """The expressions whose order a part of a plan may depend on."""
    if "null_order" in node and "expression" in node:
        yield node["expression"]
    elif "comparison" in node and "left" in node and node["comparison"] not in _EQUALITIES:
        yield from (node["left"], node["right"])
    elif (function := _function(node)) and node["type"] not in _EQUALITIES:
        for each in node["children"] if function not in _BLIND else ():
            if "ENUM" in _types(each) or function in _RANGES | {"min", "max"}:
                yield each


def _makes_text(node: _Node) -> bool:
    """Whether a part of a plan turns a category into text, other than to test for equality."""
    if str(node.get("comparison") or node.get("type")) in _EQUALITIES:
        return False
    parts = [each for own in node.values() for each in (own if isinstance(own, list) else [own])]
    casts = [each for each in parts if isinstance(each, dict) and _uncast(each) is not each]
    return any("ENUM" in _types(_uncast(each)) for each in casts)


def _casts_other_text(node: _Node) -> bool:
    """Whether a constant that is no category must become one, as in `lag(level, 1, 'none')`."""
    if _function(node) != "__cast" or _type(node) != "ENUM":
        return False
    value = node["children"][0].get("value", {}).get("value")
    return value is not None and value not in node["return_type"]["type_info"]["values"]
