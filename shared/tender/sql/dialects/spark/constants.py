"""Literals, parameters and intervals."""

from __future__ import annotations

import re
from dataclasses import replace

from sqlglot import exp

from tender.sql import quoting
from tender.sql.dialects import spark
from tender.sql.dialects.meaning import PARAMETER, Node, decline
from tender.sql.dialects.spark.binder import Binder
from tender.sql.dialects.spark.values import MONTHS, NULL, Value, held_as


def constant(node: Node, binder: Binder) -> Value | None:
    """The value of a literal or a parameter, if the node is one."""
    match node:
        case exp.Null():
            return Value("NULL", NULL, "NULL")
        case exp.Boolean():
            return Value(node.sql(), "BOOLEAN", node.sql())
        case exp.Literal() | exp.RawString() if not node.is_number:
            return Value(spark.literal(node.name), "VARCHAR", quoting.literal(node.name), node.name)
        case exp.Literal():
            return _number(node.name, binder)
        case exp.Neg(this=exp.Literal(is_number=True)):
            return _number(f"-{node.this.name}", binder)
        case exp.Anonymous() if node.name == PARAMETER:
            name = f"${node.expressions[0].name}"
            return replace(held_as(name, binder.type_of(name)), constant=name)
    return None


def _number(text: str, binder: Binder) -> Value:
    whole = int(text) if re.fullmatch(r"-?\d+", text) else None
    if whole is not None and abs(whole) < 2**31:
        return Value(f"({whole})" if whole < 0 else str(whole), "INTEGER", text, whole)
    return replace(held_as(spark.literal(text), binder.type_of(text)), constant=text)


def interval(text: str, node: Node, binder: Binder) -> Value:
    """An interval such as `1 year 2 months`."""
    span = f"{quoting.literal(text)}::INTERVAL"
    months = binder.evaluate(f"12 * year({span}) + month({span})")
    microseconds = binder.evaluate(f"epoch_us({span} - to_months({months}))")
    if months and microseconds:
        decline("months together with days in", node)
    if months:
        return held_as(f"INTERVAL '{months}' MONTH", MONTHS)
    seconds, fraction = divmod(abs(microseconds), 10**6)
    sign = "-" * (microseconds < 0)
    return held_as(f"INTERVAL '{sign}{seconds}.{fraction:06}' SECOND", "INTERVAL")
