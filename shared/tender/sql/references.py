"""Where a query names things that a script may have defined: tables, functions and variables."""

from __future__ import annotations

import enum
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from tender.sql.conditions import Node
from tender.sql.statements import SQLGLOT_NAMES
from tender.sql.tokens import Kind
from tender.sql.trees import Tree
from tender.sql.words import Path, Words

if TYPE_CHECKING:
    from sqlglot import exp


class Use(enum.Enum):
    TABLE = enum.auto()
    WHOLE_TABLE = enum.auto()
    """After DESCRIBE or SUMMARIZE, where it takes no alias."""
    TABLE_STATEMENT = enum.auto()
    """`TABLE name`, with the keyword."""
    TABLE_FUNCTION = enum.auto()
    FUNCTION = enum.auto()
    COLUMN = enum.auto()
    """Only one of three parts or more, which may begin with a schema."""
    PARAMETER = enum.auto()


@dataclass(frozen=True)
class Reference:
    use: Use
    path: Path
    start: int
    end: int
    """Of the name, but for a column. A call's arguments follow it."""
    has_alias: bool = False
    local: frozenset[str] = field(default_factory=frozenset)
    """The names of the WITH clauses around it."""


def references(tree: Tree, words: Words) -> list[Reference]:
    """In the order of the text."""
    found = {each.start: each for each in _in_tokens(words)}
    for node, local in tree.nodes():
        found |= {each.start: each for each in _of_node(node, local, tree, words)}
    return [found[start] for start in sorted(found)]


def _in_tokens(words: Words) -> Iterator[Reference]:
    """The tree does not say where a call in a chain stands, as in `name.upper().twice()`."""
    words = replace(words)
    while words:
        token = words.next_token()
        if token.kind in (Kind.WORD, Kind.QUOTED_NAME):
            path = words.path()
            if words.peek() == "(":
                yield Reference(Use.FUNCTION, path, token.start, words.end)
            continue
        if token.kind is Kind.PARAMETER:
            yield Reference(Use.PARAMETER, (token.text[1:],), token.start, token.end)
        words.at += 1


def _of_node(node: Node, local: frozenset[str], tree: Tree, words: Words) -> Iterator[Reference]:
    kind, aliased = node.get("type"), bool(node.get("alias"))
    if kind == "BASE_TABLE":
        path = tuple(node["qualified_name"]["path"])
        if path[-1].lower() not in local or (len(path) > 1 and path[0].lower() != "recurring"):
            if (start := tree.start_of(node)) is None:
                yield from _after_keyword(path, local, words)
            else:
                yield Reference(Use.TABLE, path, *_name_at(words, start), aliased, local)
    elif kind == "TABLE_FUNCTION" and (start := tree.start_of(node)) is not None:
        path = tuple(node["function"]["qualified_name"]["path"])
        yield Reference(Use.TABLE_FUNCTION, path, *_name_at(words, start), aliased, local)
    elif (
        len(node.get("column_names", ())) > 2
        and kind == "COLUMN_REF"
        and (start := tree.start_of(node))
    ):
        yield Reference(Use.COLUMN, tuple(node["column_names"]), start, start)


def _name_at(words: Words, offset: int) -> tuple[int, int]:
    name = words.from_offset(offset)
    if name.peek(1) == ":":  # An alias may come first.
        name.at += 2
    if name.peek() == "lateral":
        name.at += 1
    start = name.start
    name.path()
    return start, name.end


def _after_keyword(path: Path, local: frozenset[str], words: Words) -> Iterator[Reference]:
    for token in words.left():
        if (keyword := token.text.lower()) in ("table", "describe", "desc", "summarize", "show"):
            name = words.from_offset(token.end)
            start = name.start
            if name.peek().strip("\"'") == path[0].lower() and name.path() == path:
                use = Use.TABLE_STATEMENT if keyword == "table" else Use.WHOLE_TABLE
                start = token.start if keyword == "table" else start
                yield Reference(use, path, start, name.end, local=local)


def foreign_references(words: Words, dialect: str) -> list[Reference] | None:
    """The same for PostgreSQL's or Spark's SQL, as far as tables go. None if sqlglot is lost."""
    import sqlglot
    from sqlglot import exp

    text = words.source.text
    for token in words.left():
        if token.kind is Kind.PARAMETER:
            text = f"{text[: token.start]}_{text[token.start + 1 :]}"
    try:
        tree = sqlglot.parse_one(text, read=SQLGLOT_NAMES[dialect])
    except (sqlglot.errors.SqlglotError, RecursionError):
        return None
    if not isinstance(tree, exp.Query | exp.Values):
        return None
    found = []
    for node in tree.walk():
        parts = node.parts if isinstance(node, exp.Table | exp.Column) else []
        if not parts or not all(isinstance(p, exp.Identifier) and "start" in p.meta for p in parts):
            continue
        path, start = tuple(part.name for part in parts), parts[0].meta["start"]
        if isinstance(node, exp.Column):
            if len(path) > 2:
                found.append(Reference(Use.COLUMN, path, start, start))
            continue
        if len(path) > 1 or path[0].lower() not in _visible_clauses(node):
            end, local = parts[-1].meta["end"] + 1, _visible_clauses(node)
            found.append(Reference(Use.TABLE, path, start, end, bool(node.alias), local))
    return sorted(found, key=lambda each: each.start)


def _visible_clauses(child: exp.Expr) -> frozenset[str]:
    from sqlglot import exp

    seen = []
    while parent := child.parent:
        if isinstance(parent, exp.With):
            seen += parent.expressions[: (child.index or 0) + parent.recursive]
        elif isinstance(parent, exp.Query) and not isinstance(child, exp.With):
            seen += parent.ctes
        child = parent
    return frozenset(each.alias.lower() for each in seen)
