"""What a task's text says, before any name in it is bound. It runs under `tender.sql.bounded`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import duckdb

from tender.checks.functions import BARE, LISTED
from tender.errors import BadInput
from tender.sql.conditions import Node, nodes_in
from tender.sql.tokens import tokens
from tender.sql.trees import parse
from tender.v1 import job_pb2

_READ_OTHERWISE = re.compile(
    r"""[\\`] | /\* | \$(?![a-z_]) | \b\d[\d.]*(?!e[-+]?\d)[a-z_] | '\s*' | --.*\r
    | \b(semi|anti|asof|positional|minus|qualify|pivot|unpivot|columns|user)\b""",
    re.IGNORECASE | re.VERBOSE,
)
"""What PostgreSQL or Spark may take in another sense than DuckDB's parser does."""
UNFOLLOWED = "has a plan that the market cannot follow"


class Unknown(Exception):
    """Nothing can be said of a query. The message completes "its query ..."."""


@dataclass(frozen=True)
class Reading:
    nodes: list[Node]
    """Of the query, and of its session's macros."""
    unlisted: list[tuple[str, int | None]]
    """Each call that is not on the list, and where it stands in the query if not in a macro."""

    def has(self, field: str, *values: str) -> bool:
        """Whether any node has one of these values there, or any value if none is given."""
        found = (node.get(field) for node in self.nodes)
        return any(each in values if values else each for each in found)


def is_duckdbs(job: job_pb2.Job) -> bool:
    """Whether the job is written in DuckDB's dialect."""
    return job.dialect in (job_pb2.DIALECT_UNSPECIFIED, job_pb2.DIALECT_DUCKDB)


def read(
    database: duckdb.DuckDBPyConnection, job: job_pb2.Job, query: str, session: job_pb2.Session
) -> Reading:
    """Another dialect is read as if it were DuckDB's, where that is safe."""
    is_sparks_text = job.dialect == job_pb2.DIALECT_SPARK and '"' in query
    if is_sparks_text or (not is_duckdbs(job) and _READ_OTHERWISE.search(query)):
        raise Unknown("is in a dialect that the market cannot follow here")
    own, inner, macros = _nodes(database, query), list[Node](), set[str]()
    for definition in session.definitions:
        found = list(tokens(definition))
        words = [token.text.lower() for token in found]
        if words[0] == "type":
            if {"select", "from", "values", "pivot", "collate"} & set(words):
                raise Unknown("has a type that is more than a list of values")
            continue
        if "as" not in words[:-1]:
            raise Unknown("has a macro that the market cannot read")
        at = words.index("as")
        head = definition[found[1].start : found[at].start]
        body = definition[found[at + (words[at + 1] == "table")].end :]
        macros.add(words[1].strip('"'))
        inner += _nodes(database, f"select {head}, ({body}\n)")
    unlisted: list[tuple[str, int | None]] = [(name, None) for name, _ in _calls(inner)]
    unlisted += _calls(own)
    # A macro that takes a built-in's name may still call it.
    hidden = macros & _built_in(database) if macros else set()
    return Reading(own + inner, [call for call in unlisted if call[0] not in macros - hidden])


def _built_in(database: duckdb.DuckDBPyConnection) -> set[str]:
    asked = "select distinct function_name from system.main.duckdb_functions() where internal"
    return {name for (name,) in database.execute(asked).fetchall()}


def _nodes(database: duckdb.DuckDBPyConnection, query: str) -> list[Node]:
    try:
        tree = parse(database, query)
    except BadInput:
        raise Unknown("cannot be read by the market") from None
    if tree.open_pivot:
        raise Unknown("has a PIVOT that takes its columns from the rows")
    return list(nodes_in(tree.root))


def _calls(nodes: Iterable[Node]) -> Iterator[tuple[str, int]]:
    for node in nodes:
        name = node.get("function_name", "").lower()
        bare = "".join(node.get("column_names", ())[-1:]).lower()
        if (name and name not in LISTED) or bare in BARE:
            yield name or bare, node["query_location"]
