"""Conditions as DuckDB's parser gives them, cut down to what can be judged ahead of a run."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import duckdb

Node = dict[str, Any]
Resolver = Callable[[list[str]], Node | None]
"""What a column's dotted name, in lower case, stands for; None if that is not known."""

_PLAIN = frozenset(
    ["CONSTANT", "PARAMETER", "COMPARISON", "BETWEEN", "CONJUNCTION", "OPERATOR", "CAST", "CASE"]
)
_PURE_FUNCTION = re.compile(
    r"[-+*/%]|//|\|\||!?~~\*?|abs|trunc|floor|ceil|round|least|greatest|nullif|ifnull|list_value"
    r"|row|contains|starts_with|ends_with|prefix|suffix|lower|upper|[lr]?trim|[lr]pad|left|right"
    r"|substr(ing)?|length|concat|replace|split_part|string_split|regexp_(full_)?match(es)?"
    r"|to_(years|quarters|months|weeks|days|hours|minutes|seconds)|date_?(part|trunc|diff|add|sub)"
    r"|(iso)?year|quarter|month|week|day|hour|dayof(week|month|year)|isodow|weekday|last_day"
    r"|make_date|strftime|strptime"
)
"""Those whose result depends on their arguments alone, with the time zone fixed at UTC."""


def column(*names: str) -> Node:
    return {"class": "COLUMN_REF", "type": "COLUMN_REF", "alias": "", "column_names": list(names)}


def comparison(left: Node, kind: str, right: Node) -> Node:
    sides = {"left": left, "right": right}
    return {"class": "COMPARISON", "type": f"COMPARE_{kind}", "alias": "", **sides}


def all_of(conditions: Sequence[Node | None]) -> Node | None:
    """None stands for a condition that is always true, here and throughout."""
    return _joined("CONJUNCTION_AND", [each for each in conditions if each])


def any_of(conditions: Sequence[Node | None]) -> Node | None:
    known = [each for each in conditions if each]
    return _joined("CONJUNCTION_OR", known) if len(known) == len(conditions) else None


def conjuncts(condition: Node | None) -> Iterator[Node]:
    if condition and condition["type"] == "CONJUNCTION_AND":
        for child in condition["children"]:
            yield from conjuncts(child)
    elif condition:
        yield condition


def nodes_in(tree: Any) -> Iterator[Node]:
    pending = [tree]
    while pending:
        if isinstance(node := pending.pop(), dict):
            yield node
            pending.extend(node.values())
        elif isinstance(node, list):
            pending.extend(node)


def implied(
    condition: Node, resolve: Resolver, accept: Callable[[Node], bool] = lambda _: True
) -> Node | None:
    """A condition that holds whenever this one does, in terms of what its columns stand for."""
    if condition["type"] in ("CONJUNCTION_AND", "CONJUNCTION_OR"):
        children = [implied(child, resolve, accept) for child in condition["children"]]
        return (all_of if condition["type"] == "CONJUNCTION_AND" else any_of)(children)
    try:
        restated: Node = _restated(condition, resolve)
    except _Unknown:
        return None
    return restated if accept(restated) else None


def means_the_same_in_postgresql(condition: Node, texts: set[str]) -> bool:
    """Division and most functions differ, and so may the order of text. These columns are text."""
    nodes = [node for node in nodes_in(condition) if "class" in node]
    names = {node["column_names"][-1] for node in nodes if node["class"] == "COLUMN_REF"}
    for node in nodes:
        ordering = re.search("LESSTHAN|GREATERTHAN|BETWEEN", node["type"])
        if ordering and (names & texts or not names):
            return False
        if node["class"] == "TYPE" and node["type_name"].lower() not in ("date", "timestamp"):
            return False
        if node["class"] == "FUNCTION" and node["function_name"] not in ("+", "-"):
            return False
    return True


def as_sql(database: duckdb.DuckDBPyConnection, condition: Node) -> str:
    """The condition as text."""
    [(text,)] = database.execute("select json_serialize_sql('select 1')").fetchall()
    tree = json.loads(text)
    tree["statements"][0]["node"]["where_clause"] = condition
    [(text,)] = database.execute("select json_deserialize_sql(?)", [json.dumps(tree)]).fetchall()
    return str(text).partition(" WHERE ")[2]


class _Unknown(Exception):
    pass


def _restated(node: Any, resolve: Resolver) -> Any:
    if isinstance(node, list):
        return [_restated(child, resolve) for child in node]
    if not isinstance(node, dict) or node.get("class") == "TYPE":
        return node
    kind = node.get("class")
    if kind == "COLUMN_REF":
        if (found := resolve([name.lower() for name in node["column_names"]])) is None:
            raise _Unknown
        return found | {"alias": ""}
    # With a schema, it is `value.function()`, and the value is not among its arguments.
    pure = kind == "FUNCTION" and len(node["qualified_name"]["path"]) == 1
    if (
        kind
        and kind not in _PLAIN
        and not (pure and _PURE_FUNCTION.fullmatch(node["function_name"]))
    ):
        raise _Unknown
    return {key: _restated(child, resolve) for key, child in node.items()}


def _joined(kind: str, children: list[Node]) -> Node | None:
    if len(children) < 2:
        return children[0] if children else None
    return {"class": "CONJUNCTION", "type": kind, "alias": "", "children": children}
