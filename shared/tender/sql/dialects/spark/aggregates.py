"""Aggregates and window functions, with their FILTER, DISTINCT, ORDER BY and frames."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from sqlglot import exp

from tender.sql.dialects.meaning import Node, arguments_of, check_clause, decline
from tender.sql.dialects.spark import rules
from tender.sql.dialects.spark.casts import cast, check_comparable
from tender.sql.dialects.spark.expressions import Expressions, name_of
from tender.sql.dialects.spark.templates import Call, Key
from tender.sql.dialects.spark.values import Value

_WRAPPERS = (exp.Filter, exp.IgnoreNulls, exp.RespectNulls, exp.WithinGroup)
_FRAMED = ("FirstValue", "LastValue", "NthValue")


def function_of(node: Node) -> Node:
    """A call without the clauses that follow it."""
    while isinstance(node, _WRAPPERS):
        node = node.this
    return node


def is_aggregate(node: Node) -> bool:
    """Whether a node, if it is under no window, makes one value of many rows."""
    return name_of(function_of(node)) in rules.AGGREGATES


def aggregate(
    node: Node, rows: Expressions, over: str = "", held: Callable[[Value], Value] = lambda v: v
) -> Value:
    """An aggregate or a window function of the values that `rows` gives.

    `held` gives the column that an argument is to be read from.
    """
    function, wrappers = node, {}
    while isinstance(function, _WRAPPERS):
        wrappers[type(function)], function = function, function.this
    call = Call(node, name_of(function), [], rows.binder, over=over)
    table = rules.AGGREGATES if call.name in rules.AGGREGATES else rules.WINDOWS
    if call.name not in table or (table is rules.WINDOWS and exp.Filter in wrappers):
        decline("", node)
    arguments = arguments_of(function)
    if within := wrappers.get(exp.WithinGroup):
        first, *others = within.expression.expressions
        if call.name != "PercentileCont" or others or first.args.get("desc"):
            decline("", node)
        arguments = [first.this, *arguments]
    if arguments and isinstance(arguments[0], exp.Order) and call.name == "GroupConcat":
        call.order = [rows.key(each) for each in arguments[0].expressions]
        arguments[0] = arguments[0].this
    if arguments and isinstance(arguments[0], exp.Distinct):
        call.distinct, arguments[:1] = True, arguments[0].expressions
    call.arguments = [rows.value(each) for each in arguments]
    call.ignores_nulls = exp.IgnoreNulls in wrappers
    if kept := wrappers.get(exp.Filter):  # Every aggregate here passes over nulls.
        test, tested = rows.condition(kept.expression.this), call.arguments[:1]
        counted = tested[0] if tested else Value("1", "INTEGER")
        call.arguments[:1] = [Value(f"IF({test}, {counted.sql}, NULL)", counted.type)]
    call.arguments = [each if each.constant else held(each) for each in call.arguments]
    call.order = [replace(key, value=held(key.value)) for key in call.order]
    return rows.apply(call, table)


def window(node: Node, rows: Expressions, named: Mapping[str, Node]) -> Value:
    """A call with OVER. `named` holds the query's WINDOW clause."""
    check_clause(node, "alias")
    parts, base = dict(node.args), node
    while base.args.get("alias"):
        base = named[base.args["alias"].name.lower()]
        parts = base.args | {part: value for part, value in parts.items() if value}
    groups = [rows.value(each) for each in parts.get("partition_by") or ()]
    check_comparable(groups, node)
    keys = [rows.key(each) for each in parts["order"].expressions] if parts.get("order") else []
    name, spec, frame = name_of(function_of(node.this)), parts.get("spec"), ""
    if spec and (name in _FRAMED or name not in rules.WINDOWS):
        frame, keys = _frame(spec, keys, rows)
    if not keys and (name in rules.WINDOWS or frame):
        decline("no ORDER BY in", node)
    clauses = (
        groups and f"PARTITION BY {', '.join(each.sql for each in groups)}",
        keys and f"ORDER BY {', '.join(key.sql for key in keys)}",
        frame,
    )
    return aggregate(node.this, rows, f" OVER ({' '.join(each for each in clauses if each)})")


def _frame(spec: Node, keys: list[Key], rows: Expressions) -> tuple[str, list[Key]]:
    """A frame, and the keys in a type to which Spark can add its offsets."""
    check_clause(spec)
    unit, ends = spec.text("kind").upper(), []
    if unit not in ("ROWS", "RANGE"):
        decline("", spec)
    for end in ("start", "end"):
        bound, side = spec.args.get(end) or "CURRENT ROW", spec.text(f"{end}_side")
        if not isinstance(bound, str):
            offset = rows.value(bound)
            is_count = isinstance(offset.literal, int) and offset.literal >= 0
            kinds = "".join(key.value.kind for key in keys) if unit == "RANGE" else ""
            if (
                isinstance(bound, exp.Interval)
                and bound.this.is_string
                and kinds in ("D", "T", "Z")
            ):
                keys = [replace(keys[0], value=cast(keys[0].value, "TIMESTAMP", rows.binder))]
            elif is_count and kinds in ("i", "l"):
                keys = [replace(keys[0], value=cast(keys[0].value, "BIGINT", rows.binder))]
            elif not is_count or unit == "RANGE":
                decline("the offset of", spec)
            if side.upper() == ("FOLLOWING" if end == "start" else "PRECEDING"):
                _check_not_empty(spec)
            bound = offset.sql
        ends.append(f"{bound} {side}".strip())
    if not keys and all(end.upper().startswith("UNBOUNDED") for end in ends):
        return "", keys
    return f"{unit} BETWEEN {ends[0]} AND {ends[1]}", keys


def _check_not_empty(spec: Node) -> None:
    """Spark refuses a frame that ends before it starts."""
    start, end = (spec.args.get(each) for each in ("start", "end"))
    if all(isinstance(each, exp.Literal) and each.is_int for each in (start, end)):
        sign = 1 if spec.text("start_side").upper() == "FOLLOWING" else -1
        if sign * (int(end.name) - int(start.name)) < 0:
            decline("an empty frame in", spec)
