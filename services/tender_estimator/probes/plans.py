"""Sums up a DuckDB plan, as profiled or as estimated."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

from tender.sql.quoting import identifier

Node = dict[str, Any]

_PAIRWISE = ("NESTED_LOOP_JOIN", "BLOCKWISE_NL_JOIN")
_PAIRS_PER_ROW = 20
"""Comparing this many pairs costs about as much as passing on one row."""
_HOLISTIC = re.compile(r"median|quantile_(cont|disc)|mad\(|mode\(|string_agg|listagg|histogram")
_STATE_PER_BYTE = 1.7
"""Hash tables and sort keys take this much more room than the rows that they hold."""
_ESTIMATED_ROW_BYTES = 32
_LIKELY_TEXTS = ("'1'", "'0.1'", "'2000-01-01'", "'1 day'", "'00:00'", "'[1]'")
_COST_PER_ROW = {"JOIN": 2.0, "GROUP_BY": 4.0, "AGGREGATE": 0.5, "ORDER_BY": 25.0, "WINDOW": 25.0}


def summary(root: Node) -> dict[str, float]:
    """The rows handled, their cost weighed by operator, and the bytes held and pinned in memory."""
    total = dict.fromkeys(("work", "cost", "held_bytes", "pinned_bytes"), 0.0)
    for node in _nodes(root):
        name, children = node.get("name", ""), node.get("children", [])
        inputs = [rows(child) for child in children]
        pairs = math.prod(inputs) / _PAIRS_PER_ROW if name in _PAIRWISE else 0.0
        weight = next((cost for kind, cost in _COST_PER_ROW.items() if kind in name), 0.0)
        total["work"] += rows(node) + pairs
        total["cost"] += weight * max(sum(inputs), rows(node)) + pairs
        if children:
            pinned = bool(_HOLISTIC.search(str(node.get("extra_info", {}).get("Aggregates"))))
            total["pinned_bytes"] += _STATE_PER_BYTE * _bytes(children[0]) * pinned
            total["held_bytes"] += _STATE_PER_BYTE * _held_bytes(name, node, children, pinned)
    return total


def rows(node: Node) -> float:
    """The rows that leave an operator. One that has no estimate passes on its input's."""
    if "intermediate_rows" in node:
        return float(node["intermediate_rows"])
    if estimate := node.get("extra_info", {}).get("Estimated Cardinality"):
        return float(estimate)
    if node.get("name") == "UNGROUPED_AGGREGATE":
        return 1.0
    return max(map(rows, node.get("children", [])), default=0.0)


def opaque_table(columns: list[tuple[str, str]], rows: int) -> str:
    """A table of which the optimiser knows the size and the types, and nothing else."""
    values = (
        f"TRY_CAST((hash(i + {place}))::VARCHAR AS {kind}) AS {identifier(name)}"
        for place, (name, kind) in enumerate(columns)
    )
    return f"SELECT {', '.join(values)} FROM range({min(max(rows, 0), 2**62)}) t(i)"


def any_row(columns: list[tuple[str, str]]) -> str:
    """One row that is not null, for a variable: the optimiser would prune a filter on a null."""
    values = (
        f"coalesce({', '.join(f'TRY_CAST({text} AS {kind})' for text in _LIKELY_TEXTS)})"
        for _, kind in columns
    )
    return f"SELECT {', '.join(values)}"


def _bytes(node: Node) -> float:
    return float(node.get("intermediate_size_bytes", rows(node) * _ESTIMATED_ROW_BYTES))


def _held_bytes(name: str, node: Node, children: list[Node], pinned: bool) -> float:
    if pinned or name in ("ORDER_BY", "WINDOW"):
        return _bytes(children[0])
    if name.endswith("JOIN") and "DELIM" not in name:
        return _bytes(children[-1])
    return _bytes(node) if name == "HASH_GROUP_BY" else 0.0


def _nodes(root: Node) -> Iterator[Node]:
    waiting = [root]
    while waiting:
        node = waiting.pop()
        waiting += node.get("children", [])
        yield node
