"""Queries that can be computed apart from what reads them, with the same outcome."""

from __future__ import annotations

from typing import Any

_PLAIN_CLASSES = frozenset(
    [
        "BETWEEN",
        "CASE",
        "COLUMN_REF",
        "COMPARISON",
        "CONJUNCTION",
        "OPERATOR",
        "PARAMETER",
        "STAR",
        "SUBQUERY",
    ]
)
_PLAIN_FUNCTIONS = frozenset(
    [
        "+",
        "-",
        "*",
        "/",
        "||",
        "~~",
        "!~~",
        "abs",
        "round",
        "floor",
        "ceil",
        "lower",
        "upper",
        "length",
        "trim",
        "substring",
        "substr",
        "year",
        "month",
        "day",
        "date_part",
        "date_trunc",
        "count",
        "count_star",
        "sum",
        "avg",
        "min",
        "max",
        "median",
        "stddev",
        "variance",
    ]
)


def is_plain(node: Any, key: str = "") -> bool:
    """Whether a parse tree gives the same rows whenever it runs, in no order that matters."""
    if isinstance(node, list):
        return all(is_plain(child) for child in node)
    if not isinstance(node, dict):
        return True
    match node.get("class"):
        case None:
            odd = str(node.get("type")).startswith(("LIMIT_", "RECURSIVE_", "PIVOT"))
            fits = not (odd or any(map(node.get, ("orders", "sample", "distinct_on_targets"))))
        case "CONSTANT":  # a bare NULL has no type until something reads it
            return key == "else_expr" or node["literal"]["kind"] != "NULL_LITERAL"
        case "CAST":  # of a column it could fail on rows that the whole query never looks at
            return bool(node["child"].get("class") == "CONSTANT")
        case "FUNCTION":
            fits = node["function_name"].lower() in _PLAIN_FUNCTIONS
        case "COLUMN_REF":  # current_date and its kind are parsed as columns
            fits = not node["column_names"][0].lower().startswith(("current_", "localtime"))
        case kind:
            fits = kind in _PLAIN_CLASSES
    return fits and all(is_plain(child, name) for name, child in node.items())
