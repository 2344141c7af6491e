"""SQL text as single statements, and what a SELECT names."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from tender.errors import Action, BadInput, Message, Place, Remedy
from tender.sql.conditions import nodes_in
from tender.sql.tokens import respell, tokens
from tender.sql.trees import Tree, parse

if TYPE_CHECKING:
    import duckdb

PURE_TABLE_FUNCTIONS = frozenset(
    ["range", "generate_series", "unnest", "repeat", "repeat_row", "json_each", "json_tree"]
)
SQLGLOT_NAMES = {"postgresql": "postgres", "spark": "spark"}
ADD_FILE = Remedy(Action.ADD_FILE_AS_TABLE)
_NAMED = re.compile(r"^\s*--\s*name:\s*(\S+)\s*$", re.MULTILINE | re.IGNORECASE)
_SHELL_COMMAND = re.compile(r"\.[a-z][^\n\r]*")


@dataclass(frozen=True)
class Statement:
    """One statement, the line of its source on which it starts, and its `-- name:` if any."""

    text: str
    line: int
    name: str | None


@dataclass(frozen=True)
class Source:
    """A statement, or a part of one, and where it stands."""

    text: str
    origin: tuple[str, ...]
    """Its file, or the keys that lead to it in the job."""
    line: int

    def part(self, start: int, end: int | None = None) -> Source:
        return replace(self, text=self.text[start:end], line=self.line + self.lines_to(start))

    def lines_to(self, offset: int) -> int:
        return self.text.count("\n", 0, offset)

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
    opaque: bool = False
    """Whether macros or settings may give its conditions another meaning than they seem to have."""
    called: set[tuple[str, str]] = field(default_factory=set)
    """The name by which each table or subquery goes, with the table's own."""


def split_statements(text: str, dialect: str = "duckdb") -> Iterator[Statement]:
    """The statements of a text, without the comments around them and their semicolons.

    A command of DuckDB's shell, such as `.mode csv`, ends with its line.
    """
    at, counted, line = 0, 0, 1
    while first := next(found := tokens(text, dialect, at), None):
        if first.text == ";":
            at = first.end
            continue
        line += text.count("\n", counted, first.start)
        named = _NAMED.search(text[at : first.start])
        counted, end, at = first.start, first.end, len(text)
        if command := _SHELL_COMMAND.match(text, first.start):
            end, at, found = command.end(), command.end(), iter(())
        for token in found:
            if token.text == ";":
                at = token.end
                break
            end = token.end
        yield Statement(text[first.start : end], line, named and named[1])


def with_parameters_as(query: str, expressions: Mapping[str, str]) -> str:
    """The query with some parameters, named in lower case, replaced by SQL."""
    return respell(query, lambda name: f"({expressions[name]})" if name in expressions else None)


def as_duckdb(query: str, dialect: str) -> str:
    """Other SQL as near as DuckDB can say it: good for finding names, not for running."""
    import sqlglot

    read, level = SQLGLOT_NAMES[dialect], sqlglot.ErrorLevel.IGNORE
    try:
        return sqlglot.transpile(query, read=read, write="duckdb", unsupported_level=level)[0]
    except (sqlglot.errors.SqlglotError, RecursionError):
        return query


def names_in(database: duckdb.DuckDBPyConnection, query: str) -> Names:
    """Parse one statement. Refuse anything but a SELECT, and a SELECT that reaches for files."""
    return names_of([parse(database, query)])


def names_of(trees: Iterable[Tree], macros: Collection[str] = ()) -> Names:
    """What several parts of one query mention. It may call these table macros."""
    names = Names()
    for tree in trees:
        names.open_pivot |= tree.open_pivot
        for node, local in tree.nodes():
            if node.get("type") == "TABLE_FUNCTION":
                function = node["function"].get("function_name", "").lower()
                if function not in PURE_TABLE_FUNCTIONS and function not in macros:
                    raise BadInput(Message(f"{function}() reads outside the job.", ADD_FILE))
            _note(node, local, names)
    return names


def _note(node: dict[str, Any], local: frozenset[str], names: Names) -> None:
    kind = node.get("type")
    if kind == "BASE_TABLE":
        name, schema = node["table_name"].lower(), node["schema_name"].lower()
        if schema not in ("", "main", "public", "recurring"):
            name = f"{schema}.{name}"
        if name not in local or schema in ("main", "public"):
            names.tables.append(name)
        names.called.add(((node["alias"] or node["table_name"]).lower(), name))
    elif kind == "SUBQUERY" and "class" not in node and node["alias"]:
        names.called.add((node["alias"].lower(), ""))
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
