"""SQL text to single SELECT statements, and what each one names, by DuckDB's own parser."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from tender.errors import Action, BadInput, LimitExceeded, Message, Place, Remedy
from tender.sql.conditions import nodes_in
from tender.sql.pivots import with_lists
from tender.sql.quoting import literal
from tender.sql.tokens import Token, respell, tokens
from tender.wire.job_validation import MAX_SQL_CHARACTERS, within

if TYPE_CHECKING:
    import duckdb

_PURE_TABLE_FUNCTIONS = frozenset(
    ["range", "generate_series", "unnest", "repeat", "repeat_row", "json_each", "json_tree"]
)
_MAX_PIVOTS = 100
_ADD_FILE = Remedy(Action.ADD_FILE_AS_TABLE)
_NAMED = re.compile(r"^\s*--\s*name:\s*(\S+)\s*$", re.MULTILINE | re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    """One statement, the line of its source on which it starts, and its `-- name:` if any."""

    text: str
    line: int
    name: str | None


@dataclass(frozen=True)
class Query:
    """A statement under the name of its task."""

    name: str
    text: str
    origin: tuple[str, ...]
    """Its file, or the keys that lead to it in the job."""
    line: int

    def places(self, lines_in: int = 0) -> list[Place]:
        """Where a line of it stands, counted from 0."""
        line = self.line + lines_in
        inner = Place(self.origin[-1], line if line > 1 or "\n" in self.text else None)
        return [*map(Place, self.origin[:-1]), inner]


@dataclass
class Names:
    """What a query mentions, in lower case."""

    tables: list[str] = field(default_factory=list)
    columns: set[str] = field(default_factory=set)
    bare_columns: set[str] = field(default_factory=set)
    """Those without a dot before them. One may be a table, which stands for its whole row."""
    all_columns: bool = False
    unnamed_columns: bool = False
    """Whether it uses columns that it does not name, in any way but a `*` after SELECT."""
    products: list[tuple[set[str], set[str]]] = field(default_factory=list)
    """The columns in the two factors of each multiplication."""
    parameters: set[str] = field(default_factory=set)
    compared: set[tuple[str, str]] = field(default_factory=set)
    """Each parameter with a column that it is compared to."""
    literals: set[tuple[str, str]] = field(default_factory=set)
    """The same for each piece of quoted text."""
    aliases: set[str] = field(default_factory=set)
    open_pivot: set[str] = field(default_factory=set)
    """The words of any PIVOT whose columns are not known until it has run."""


def split_statements(text: str) -> Iterator[Statement]:
    """The statements of a text, without the comments around them and their semicolons."""
    first: Token | None = None
    end = after_previous = counted = 0
    line = 1
    for token in itertools.chain(tokens(text), [None]):
        if token and token.text != ";":
            first, end = first or token, token.end
        elif first:
            line += text.count("\n", counted, first.start)
            named = _NAMED.search(text[after_previous : first.start])
            yield Statement(text[first.start : end], line, named and named[1])
            counted, after_previous, first = first.start, token.end if token else end, None


def with_parameters_as(query: str, expressions: Mapping[str, str]) -> str:
    """The query with some parameters, named in lower case, replaced by SQL."""
    return respell(query, lambda name: f"({expressions[name]})" if name in expressions else None)


def as_duckdb(query: str) -> str:
    """PostgreSQL's SQL as near as DuckDB can say it: good for finding names, not for running."""
    import sqlglot

    try:
        return sqlglot.transpile(
            query, read="postgres", write="duckdb", unsupported_level=sqlglot.ErrorLevel.IGNORE
        )[0]
    except (sqlglot.errors.SqlglotError, RecursionError):
        return query


def _is_select(database: duckdb.DuckDBPyConnection, query: str) -> bool:
    kinds = [statement.type.name for statement in database.extract_statements(query)]
    return kinds == ["SELECT"]


def checkable(database: duckdb.DuckDBPyConnection, query: str) -> tuple[str, set[str]]:
    """A query as it can be parsed and bound without its rows, and its `Names.open_pivot`."""
    pivots = len(re.findall(r"\bpivot(?:_wider)?\b", query, re.IGNORECASE))
    if not pivots or _is_select(database, query):
        return query, set()
    within("PIVOTs in one query", pivots, _MAX_PIVOTS)
    return with_lists(query, list(tokens(query)))


def names_in(database: duckdb.DuckDBPyConnection, query: str) -> Names:
    """Parse one statement. Refuse anything but a SELECT, and a SELECT that reaches for files."""
    within("characters in one query", len(query), MAX_SQL_CHARACTERS)
    query, open_pivot = checkable(database, query)
    if not _is_select(database, query):
        raise BadInput(f"only SELECT can be run, and this is {query.split()[0][:20].upper()}.")
    serialised = database.execute(f"select json_serialize_sql({literal(query)})").fetchall()[0][0]
    try:
        tree = json.loads(serialised)
    except RecursionError:
        raise LimitExceeded(
            "the query is nested too deeply. Split it into workflow tasks."
        ) from None
    if tree["error"]:
        raise BadInput(f"only SELECT can be run ({tree['error_message']}).")
    names = Names(open_pivot=open_pivot)
    pending: list[tuple[Any, frozenset[str]]] = [(tree["statements"], frozenset())]
    while pending:
        node, local = pending.pop()
        if isinstance(node, list):
            pending.extend((child, local) for child in node)
        elif isinstance(node, dict):
            if node.get("type") == "RECURSIVE_CTE_NODE":
                local |= {node["cte_name"].lower()}
            for entry in node.pop("cte_map", {}).get("map", ()):
                pending.append((entry["value"], local))
                local |= {entry["key"].lower()}
            _note(node, local, names)
            pending.extend((c, local) for c in node.values() if isinstance(c, dict | list))
    return names


def _note(node: dict[str, Any], local: frozenset[str], names: Names) -> None:
    kind = node.get("type")
    if str(kind).endswith("_QUERY_NODE"):
        raise BadInput(f"only SELECT can be run, and this holds {str(kind).split('_')[0]}.")
    if kind == "BASE_TABLE":
        name, schema = node["table_name"].lower(), node["schema_name"].lower()
        if schema not in ("", "main", "public", "recurring"):
            name = f"{schema}.{name}"
        if name not in local or schema in ("main", "public"):
            names.tables.append(name)
    elif kind == "TABLE_FUNCTION":
        function = node["function"].get("function_name", "").lower()
        if function not in _PURE_TABLE_FUNCTIONS:
            raise BadInput(Message(f"{function}() reads outside the job.", _ADD_FILE))
    elif kind == "COLUMN_REF":
        names.columns.update(name.lower() for name in node["column_names"])
        names.bare_columns |= _columns_in(node) if len(node["column_names"]) == 1 else set()
    elif kind == "FUNCTION" and node["function_name"] == "*" and len(node["arguments"]) == 2:
        left, right = (_columns_in(factor) for factor in node["arguments"])
        names.products.append((left, right))
    elif kind == "VALUE_PARAMETER":
        names.parameters.add(node["identifier"].lower())
    elif kind in ("STAR", "POSITIONAL_REFERENCE", "PIVOT") or node.get("ref_type") == "NATURAL":
        names.all_columns = True
        names.unnamed_columns |= kind != "STAR" or node["columns"]
    names.columns.update(name.lower() for name in node.get("using_columns", ()))
    aliases = (node.get("alias", ""), *node.get("column_name_alias", ()), *node.get("aliases", ()))
    names.aliases.update(alias.lower() for alias in aliases)
    if str(kind).startswith("COMPARE_"):
        _note_comparison(node, names)


def _columns_in(tree: Any) -> set[str]:
    return {node["column_names"][-1].lower() for node in nodes_in(tree) if "column_names" in node}


def _note_comparison(node: dict[str, Any], names: Names) -> None:
    sides = [side for side in (*node.values(), *node.get("children", ())) if isinstance(side, dict)]
    columns = [side["column_names"][-1].lower() for side in sides if "column_names" in side]
    for column, side in itertools.product(columns, sides):
        if side.get("class") == "PARAMETER":
            names.compared.add((side["identifier"].lower(), column))
        elif side.get("literal", {}).get("kind") == "STRING":
            names.literals.add((side["literal"].get("text", ""), column))


def unknown_table(name: str, hint: str) -> BadInput:
    """The complaint about a name in FROM that the job does not have."""
    if re.search(r"[/\\]|\.(csv|tsv|txt|parquet|json|jsonl|xlsx|gz|db|duckdb)$", name):
        return BadInput(Message(f"'{name}' is a file outside the job.", _ADD_FILE))
    remedies = [] if hint else [Remedy(Action.ADD_TABLE, name)]
    return BadInput(Message(f"there is no table or task named '{name}'.{hint}", *remedies))
