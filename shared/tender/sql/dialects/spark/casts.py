"""DuckDB's conversions, the written and the implied, in Spark's words."""

from __future__ import annotations

import re
from collections.abc import Sequence

from tender.sql.dialects import spark
from tender.sql.dialects.kinds import Untranslatable
from tender.sql.dialects.meaning import Node, common_kind, decline
from tender.sql.dialects.spark.binder import Binder
from tender.sql.dialects.spark.values import Value, digits, held_as, kind_of, rescaled

_PLAIN = re.compile(r"[ilhb][ilhdrft]|d[drf]|[rf][rf]|[ilhdrf]b|[DTZ][DTZ]|[DT]t|t[dfrb]")
"""The kinds, from and to, between which Spark's cast is DuckDB's."""
_DATE_WITH_SLASHES = spark.literal(r"^\s*(\d+)/(\d+)/")


def cast(value: Value, to: str, binder: Binder) -> Value:
    """`value` as DuckDB would convert it to the type `to`."""
    if value.type == to:
        return value
    sql, kinds = value.sql, value.kind + kind_of(to)
    if value.kind == "s" and kinds[1] != "o":
        return _from_constant(value, to, binder)
    if value.kind == "n":
        return held_as("NULL", to)
    if _PLAIN.fullmatch(kinds):
        return held_as(sql, to)
    match tuple(kinds):
        case ("d", "i" | "l" | "h"):
            return held_as(f"ROUND({sql})", to)
        case ("r" | "f", "i" | "l"):
            return held_as(f"RINT({sql})", to)
        case ("f", "d"):
            scale = digits(to)[1]
            return held_as(rescaled(f"CAST({sql} * 1E{scale} AS DECIMAL(38,0))", scale), to)
        case ("t", "i" | "l"):
            return held_as(f"CAST({sql} AS DECIMAL(19,0))", to)
        case ("t", "D" | "T" | "Z"):
            dashes = spark.literal("$1-$2-")
            return held_as(f"REGEXP_REPLACE({sql}, {_DATE_WITH_SLASHES}, {dashes})", to)
        case ("d", "t") if len(set(digits(value.type))) == 2:  # DuckDB writes `.5` if none.
            return held_as(sql, to)
        case ("Z", "t"):
            return Value(f"(CAST({sql} AS STRING) || '+00')", to)
    raise Untranslatable(f"it has a cast of {value.type} to {to}")


def _from_constant(value: Value, to: str, binder: Binder) -> Value:
    """DuckDB reads the text, which it can in more spellings than Spark."""
    if kind_of(to) in "vm":
        raise Untranslatable(f"it has {value.constant[:80]} as an interval, without INTERVAL")
    plain = binder.evaluate(f"{value.constant}::{to}::VARCHAR")
    if kind_of(to) in "DTZ" and not re.fullmatch(r"\d{4}-[-\d :.+]+", plain):
        raise Untranslatable(f"it has the date {plain}, which Spark lacks")
    if value.literal is not None:
        return held_as(spark.literal(plain), to)
    if plain.removesuffix("+00").removesuffix(" 00:00:00") != binder.evaluate(value.constant):
        return cast(Value(value.sql, value.type), to, binder)
    return held_as(value.sql, to)


def common_type(values: Sequence[Value], node: Node, binder: Binder) -> str:
    """The type of a `CASE` with these results."""
    kind = common_kind("".join(value.kind for value in values), node)
    typed = [value for value in values if value.kind not in "sn"]
    if kind in "tn":
        return next((value.type for value in values if value.kind != "n"), values[0].type)
    if len({value.type for value in typed}) == 1:
        return typed[0].type
    distinct = list({(value.type, value.constant): value for value in typed}.values())
    return binder.type_of(f"coalesce({', '.join(['{}'] * len(distinct))})", distinct)


def _compared_type(values: Sequence[Value], node: Node, binder: Binder) -> str:
    """The type in which values are compared. Unlike `common_type`, it drops no decimal place."""
    plain = [value if value.kind == "s" else Value("", value.type) for value in values]
    shared = common_type(plain, node, binder)
    if kind_of(shared) != "d":
        return shared
    sizes = [digits(value.type) for value in values if value.kind not in "sn"]
    scale = max(scale for _, scale in sizes)
    return f"DECIMAL({min(38, max(p - s for p, s in sizes) + scale)},{scale})"


def comparable(values: Sequence[Value], node: Node, binder: Binder) -> list[Value]:
    """The values, each as it is compared with the others."""
    shared = _compared_type(values, node, binder)
    check_comparable(values, node)
    return [cast(value, shared, binder) for value in values]


def check_comparable(values: Sequence[Value], node: Node) -> None:
    """Decline to sort, group or compare lists, whose nulls Spark orders otherwise, and the like."""
    for value in values:
        if value.kind == "o" and value.type != "BLOB":
            decline(f"a comparison of {value.type} in", node)
