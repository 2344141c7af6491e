"""Conditions on dates and times, restated for a file of which only the bounds are known."""

from __future__ import annotations

from collections.abc import Collection

from tender.sql.conditions import Node, all_of, any_of, column, comparison, nodes_in

_MIRRORED = {
    "LESSTHAN": "GREATERTHAN",
    "LESSTHANOREQUALTO": "GREATERTHANOREQUALTO",
    "GREATERTHAN": "LESSTHAN",
    "GREATERTHANOREQUALTO": "LESSTHANOREQUALTO",
}
_COALESCE: Node = {"class": "OPERATOR", "type": "OPERATOR_COALESCE"}
_TRUE = {
    "class": "CONSTANT",
    "type": "VALUE_CONSTANT",
    "literal": {"kind": "BOOLEAN", "text": "true"},
}
_TIME_TYPES = ("date", "timestamp", "timestamptz", "timestamp with time zone")


def on_bounds(condition: Node, ranged: Collection[str]) -> Node | None:
    """What a file meets if any of its rows meets the condition.

    Each `ranged` column becomes a struct of its `least` and `greatest` value.
    """
    if condition["type"] in ("CONJUNCTION_AND", "CONJUNCTION_OR"):
        children = [on_bounds(child, ranged) for child in condition["children"]]
        return (all_of if condition["type"] == "CONJUNCTION_AND" else any_of)(children)
    if not _mentions(condition, ranged):
        return condition
    match condition["type"].removeprefix("COMPARE_"):
        case "BETWEEN":
            return _between(condition["input"], condition["lower"], condition["upper"], ranged)
        case "IN":
            value, *listed = condition["children"]
            return any_of([_between(value, each, each, ranged) for each in listed])
        case "EQUAL":
            left, right = condition["left"], condition["right"]
            return _between(left, right, right, ranged) or _between(right, left, left, ranged)
        case kind if kind in _MIRRORED:
            left, right = condition["left"], condition["right"]
            mirrored = _MIRRORED[kind]
            return _compared(left, kind, right, ranged) or _compared(right, mirrored, left, ranged)
    return None


def _between(value: Node, lower: Node, upper: Node, ranged: Collection[str]) -> Node | None:
    above = _compared(value, "GREATERTHANOREQUALTO", lower, ranged)
    return all_of([above, _compared(value, "LESSTHANOREQUALTO", upper, ranged)])


def _compared(value: Node, kind: str, other: Node, ranged: Collection[str]) -> Node | None:
    side = "least" if kind.startswith("LESS") else "greatest"
    bound = None if _mentions(other, ranged) else _at_bound(value, side, ranged)
    # The year of an infinite bound is null, which rules nothing out.
    return bound and _COALESCE | {"children": [comparison(bound, kind, other), _TRUE]}


def _at_bound(value: Node, bound: str, ranged: Collection[str]) -> Node | None:
    """An expression's own bound, if it never falls as its column rises."""
    if value["class"] == "COLUMN_REF":
        return column(*value["column_names"], bound) if _mentions(value, ranged) else None
    if value["class"] == "CAST" and value["type_expr"]["type_name"].lower() in _TIME_TYPES:
        child = None if value["try_cast"] else _at_bound(value["child"], bound, ranged)
        return child and value | {"child": child}
    if value.get("function_name") in ("year", "date_trunc") and value["arguments"]:
        *unit, last = value["arguments"]
        child = None if _mentions(unit, ranged) else _at_bound(last["expression"], bound, ranged)
        return child and value | {"arguments": [*unit, last | {"expression": child}]}
    return None


def _mentions(tree: object, ranged: Collection[str]) -> bool:
    return any(node.get("column_names", [""])[0] in ranged for node in nodes_in(tree))
