"""One SELECT as DuckDB's own parser sees it."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tender.errors import BadInput, LimitExceeded
from tender.sql.conditions import Node
from tender.sql.pivots import missing_lists
from tender.sql.quoting import literal
from tender.sql.tokens import tokens
from tender.wire.job_validation import MAX_SQL_CHARACTERS, within

if TYPE_CHECKING:
    import duckdb

_MAX_PIVOTS = 100


@dataclass(frozen=True)
class Tree:
    root: Node
    checkable: str
    """The query as it can be bound without its rows: to check, never to run."""
    open_pivot: set[str]
    """As in `Names`."""
    _insertions: Sequence[tuple[int, str]]

    def nodes(self) -> Iterator[tuple[Node, frozenset[str]]]:
        """Each node, with the names of the WITH clauses that it can see."""
        pending: list[tuple[Any, frozenset[str]]] = [(self.root, frozenset())]
        while pending:
            node, local = pending.pop()
            if isinstance(node, list):
                pending.extend((child, local) for child in node)
            elif isinstance(node, dict):
                if (kind := str(node.get("type"))) == "RECURSIVE_CTE_NODE":
                    local |= {node["cte_name"].lower()}
                elif kind.endswith("_QUERY_NODE"):
                    raise BadInput(f"a query may only read, and this holds {kind.split('_')[0]}.")
                for entry in node.get("cte_map", {}).get("map", ()):
                    pending.append((entry["value"], local))
                    local |= {entry["key"].lower()}
                yield node, local
                inner = (child for key, child in node.items() if key != "cte_map")
                pending.extend((child, local) for child in inner if isinstance(child, dict | list))

    def start_of(self, node: Node) -> int | None:
        """Where a node begins in the query, in characters. DuckDB does not always say."""
        if not node["query_location_length"]:
            return None
        at: int = node["query_location"]
        if not self.checkable.isascii():
            at = len(self.checkable.encode()[:at].decode(errors="ignore"))
        for place, inserted in self._insertions:
            at -= len(inserted) * (at > place)
        return at

    def first_select(self) -> Node:
        """The part that names the result's columns."""
        node = self.root
        while node["type"] == "SET_OPERATION_NODE":
            node = node.get("left") or node["children"][0]
        return node


def parse(database: duckdb.DuckDBPyConnection, query: str) -> Tree:
    """Refuses anything but one SELECT."""
    within("characters in one query", len(query), MAX_SQL_CHARACTERS)
    insertions, open_pivot = list[tuple[int, str]](), set[str]()
    if (root := _select(database, query)) is None:
        pivots = len(re.findall(r"\bpivot(?:_wider)?\b", query, re.IGNORECASE))
        within("PIVOTs in one query", pivots, _MAX_PIVOTS)
        kinds = [statement.type.name for statement in database.extract_statements(query)]
        insertions, open_pivot = missing_lists(list(tokens(query)))
        for place, text in reversed(insertions):
            query = query[:place] + text + query[place:]
        if (root := _select(database, query)) is None:
            raise BadInput(f"one query is needed here, and this is {' and '.join(kinds[:3])}.")
    return Tree(root, query, open_pivot, insertions)


def column_name(database: duckdb.DuckDBPyConnection, expression: Node) -> str:
    """What DuckDB calls a column that has no alias."""
    [(template,)] = database.execute("select json_serialize_sql('select 1')").fetchall()
    select = json.loads(template)
    select["statements"][0]["node"]["select_list"] = [expression]
    asked = f"select json_deserialize_sql({literal(json.dumps(select))})"
    return str(database.execute(asked).fetchall()[0][0]).removeprefix("SELECT ")


def _select(database: duckdb.DuckDBPyConnection, query: str) -> Node | None:
    serialised = database.execute(f"select json_serialize_sql({literal(query)})").fetchall()[0][0]
    try:
        statements = json.loads(serialised).get("statements", ())
    except RecursionError:
        raise LimitExceeded(
            "the query is nested too deeply. Split it into workflow tasks."
        ) from None
    return statements[0]["node"] if len(statements) == 1 else None
