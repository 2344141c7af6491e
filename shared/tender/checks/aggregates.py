"""How firm aggregates and window functions are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from tender.checks import arithmetic, functions
from tender.checks.arithmetic import LAST_DIGITS, MOST_TERMS, NUMBERS, SINGLE_UNIT, UNIT, WHOLE
from tender.checks.blame import Hazard
from tender.checks.expressions import Expressions, anything, name_of, place_of, type_of
from tender.checks.values import FLOATS, Rows, Value, either, unsteadiness
from tender.sql.conditions import Node

_BY_ORDER = "has an aggregate that depends on the order of its rows"
_AMONG_TIES = "has a window function over rows that may tie"
_FRAME = ("start_expr", "end_expr", "offset_expr", "default_expr")


def aggregate(reader: Expressions, node: Node, rows: Rows, groups: Sequence[Node]) -> Value:
    """`groups` are what every one of its groups agrees in."""
    parts = [reader.value(child, rows.columns) for child in node["children"]]
    orders = [each["expression"] for each in (node.get("order_bys") or {}).get("orders", ())]
    keys = [reader.value(each, rows.columns) for each in orders]
    name, result = name_of(node), anything(type_of(node))
    if name in functions.ORDERED:
        places = {place_of(each) for each in orders} - {None}
        pairs = zip(node["children"], parts, strict=True)
        is_sorted = all(place_of(c) in places or part.constant is not None for c, part in pairs)
        is_total = rows.is_told_apart_by([*places, *map(place_of, groups)])
        if parts[0].kind == result.kind and result.kind in NUMBERS:
            found = parts[0]
        else:
            found = result.doubted(unsteadiness(parts)).as_one_of_equals()
        found = found.doubted(unsteadiness(keys) or _BY_ORDER * (not is_sorted and not is_total))
    else:
        found = _unordered(reader, node, result, parts, rows.most)
    return _over_chosen_rows(reader, node, found, parts, rows)


def window(reader: Expressions, node: Node, rows: Rows) -> Value:
    parts = [reader.value(child, rows.columns) for child in node["children"]]
    keys = [*node["partitions"], *(each["expression"] for each in node["orders"])]
    bounds = [node[each] for each in _FRAME if node.get(each)]
    doubt = unsteadiness([reader.value(each, rows.columns) for each in (*keys, *bounds)])
    name = name_of(node) if node["type"] == "WINDOW_AGGREGATE" else node["type"][7:].lower()
    result = anything(type_of(node))
    ends = (node["start"], node["end"])
    goes_by_position = name in functions.POSITIONS or any(end.endswith("_ROWS") for end in ends)
    if bounds or name in ("ntile", "nth_value"):
        reader.hazards.add(Hazard.FUNCTION)
    if name in functions.RANKS or name in ("row_number", "ntile"):
        goes_by_position = name not in functions.RANKS
        found = replace(result, low=0, high=max(1, rows.most), least=1 / MOST_TERMS)
        found = replace(found, least=1) if result.kind in WHOLE else found
        found = found.doubted(unsteadiness(parts))
    elif name in functions.POSITIONS:
        found = either(result.kind, [parts[0], *parts[2:]]).doubted(unsteadiness(parts[1:2]))
    elif name in functions.ORDERED:
        found = result.doubted(_BY_ORDER)
    else:
        found = _unordered(reader, node, result, parts, rows.most)
    if node.get("arg_orders") or (
        goes_by_position and not rows.is_told_apart_by(map(place_of, keys))
    ):
        doubt = doubt or _AMONG_TIES
    return _over_chosen_rows(reader, node, found, parts, rows).doubted(doubt)


def _over_chosen_rows(
    reader: Expressions, node: Node, found: Value, parts: list[Value], rows: Rows
) -> Value:
    for condition in filter(None, (node.get("filter"), node.get("filter_expr"))):
        found = found.doubted(reader.value(condition, rows.columns).unsteadiness)
    if node.get("aggregate_type") == "DISTINCT" or node.get("distinct"):
        found = found.doubted(unsteadiness(parts))
    doubt = next(filter(None, (each.doubt for each in (*parts, found))), "")
    name = name_of(node)
    may_be_float = name not in functions.COUNTS and (
        any(part.may_be_float for part in parts)
        or (name in functions.QUANTILES and not reader.is_duckdbs)
    )
    doubt = doubt or anything(type_of(node)).doubt
    return replace(found, doubt=doubt, constant=None, may_be_float=may_be_float)


def _unordered(
    reader: Expressions, node: Node, result: Value, parts: list[Value], most: float
) -> Value:
    name = name_of(node)
    if name in functions.COUNTS:
        return replace(result, low=0, high=min(most, MOST_TERMS))
    if name in functions.LOGICAL:
        return result.doubted(unsteadiness(parts))
    if name not in functions.LISTED:
        return reader.unlisted(node, result)
    a = parts[0]
    if name in functions.EXTREMES and len(parts) == 1:
        return a.as_one_of_equals().doubted(a.unsteadiness * a.wild)
    if a.kind not in NUMBERS or result.kind not in NUMBERS or name in functions.EXTREMES:
        reader.hazards.add(Hazard.FUNCTION)
        return result.doubted(f"takes {name}() of something other than numbers")
    if a.low > a.high:
        return either(result.kind, ())
    if name in functions.SUMS or name in functions.MEANS:
        return _added(reader, result, a, most, mean=name in functions.MEANS)
    if name in functions.QUANTILES:
        middle = replace(a, kind=result.kind, least=min(a.least, 1) * UNIT)
        if result.kind in FLOATS:
            unit = SINGLE_UNIT if a.single else UNIT
            middle = replace(middle, absolute=8 * unit * a.size, signed_zero=True)
        return middle.doubted(a.unsteadiness or arithmetic.CANCELS * (a.size > 1e300))
    return _spread(reader, result, a, most, root=name.startswith("std"))


def _added(reader: Expressions, result: Value, a: Value, most: float, *, mean: bool) -> Value:
    reach = arithmetic.times(min(most, MOST_TERMS), a.size)
    is_long_mean = mean and a.kind in WHOLE and reach > 2**53  # Spark takes it in floats.
    unit = 0.0
    if a.kind in FLOATS:  # PostgreSQL adds 32-bit floats up as such.
        unit = SINGLE_UNIT if a.single and not reader.is_duckdbs else UNIT
    elif a.may_be_float or (is_long_mean and not reader.is_duckdbs):
        unit = UNIT
    elif reach > 1e38 * min(1, a.least):
        reader.hazards.add(Hazard.OVERFLOW)
    found = arithmetic.total(result.kind, a, most, unit, mean=mean)
    return arithmetic.blurred(found, LAST_DIGITS) if mean else found


def _spread(reader: Expressions, result: Value, a: Value, most: float, *, root: bool) -> Value:
    """Updating algorithms err by a few roundings of the largest square, for each row."""
    if a.size > 1e100:
        reader.hazards.add(Hazard.OVERFLOW)
        return result.doubted(arithmetic.CANCELS)
    square = 4 * a.size * a.size
    error = (4 * min(most, MOST_TERMS) * UNIT + 2 * a.relative) * square + 1e-300
    high, error = (math.sqrt(square), math.sqrt(error)) if root else (square, error)
    found = replace(result, low=0, high=high, least=1e-100, absolute=error, wild=True)
    return found.doubted(a.unsteadiness * bool(a.absolute or a.wild))
