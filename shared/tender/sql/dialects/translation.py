"""Translates a job's queries in turn. It runs under `tender.sql.bounded`."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from pkgutil import resolve_name
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.optimizer.qualify import qualify

from tender.sql.dialects.kinds import Columns, Untranslatable
from tender.sql.dialects.meaning import PARAMETER, Meaning, Node, arguments_of
from tender.sql.tokens import respell

_MAX_CHARACTERS = 1_000_000
"""A template may repeat its argument, so nesting could make a short query enormous."""
_STORED = str.maketrans("hsn", "dto")
"""What a kind becomes in a result file."""


def in_turn(
    tasks: Iterable[tuple[str, str, Iterable[str]]],
    tables: Iterable[tuple[str, Columns]],
    parameters: tuple[tuple[str, Any], ...],
    translator: str,
) -> tuple[dict[str, str], tuple[str, str] | None]:
    """Each task is a name, a query and what it reads. Also gives the first refused, and why.

    `translator` names a function, such as `to_duckdb`, that gives a query and its columns.
    """
    known, queries, translate = dict(tables), dict[str, str](), resolve_name(translator)
    for task, sql, reads in tasks:
        read = tuple((name, known[name]) for name in map(str.lower, reads) if name in known)
        try:
            queries[task], known[task.lower()] = translate(sql, read, parameters)
        except (Untranslatable, sqlglot.errors.SqlglotError) as error:
            why = re.sub(r"\x1b\[\d+m| but got <Token.*>", "", str(error)).splitlines()[0][:200]
            return queries, (task, why)
        except (RecursionError, LookupError, ValueError, AttributeError):
            why = "it is too deeply nested, or reads columns that are not known before it runs"
            return queries, (task, why)
    return queries, None


def _translated(
    source: str, target: str, sql: str, tables: tuple[tuple[str, Columns], ...], parameters: Columns
) -> tuple[str, Columns]:
    folded = {table: tuple((n.lower(), kind) for n, kind in columns) for table, columns in tables}
    tree = parse(sql, source)
    spellings = {
        name.name.lower(): name.name for name in tree.find_all(exp.Identifier) if name.quoted
    }
    spellings |= {name.lower(): name for _, columns in tables for name, _ in columns}
    tree = _qualified(tree, folded, source)
    meaning = Meaning(tree, folded, dict(parameters), source)
    columns = tuple(
        (spellings.get(name, name), kind.translate(_STORED)) for name, kind in meaning.outputs(tree)
    )
    if target == "duckdb":
        for column, (name, _) in zip(tree.selects, columns, strict=True):
            column.set("alias", exp.to_identifier(name, quoted=True))
    return _rewritten(tree, meaning.templates, target), columns


to_duckdb = functools.partial(_translated, "postgres", "duckdb")
to_postgresql = functools.partial(_translated, "duckdb", "postgres")


def within_bounds(sql: str) -> str:
    """A piece of a translation, unless it has grown too long."""
    if len(sql) > _MAX_CHARACTERS:
        raise Untranslatable("it is too deeply nested")
    return sql


def parse(sql: str, dialect: str) -> Node:
    """The tree of exactly one query."""
    parsed = sqlglot.parse(respell(sql, lambda name: f"{PARAMETER}('{name}')"), read=dialect)
    statements = [each for each in parsed if each and not isinstance(each, exp.Semicolon)]
    if len(statements) != 1 or not isinstance(statements[0], exp.Query):
        raise Untranslatable("it is not one plain SELECT")
    return statements[0]


def _qualified(tree: Node, tables: dict[str, Columns], source: str) -> Node:
    for name in tree.find_all(exp.Identifier):
        name.set("this", name.name.lower())
    if source == "postgres":
        for select in tree.find_all(exp.Select):
            select.set("expressions", [_label(each) for each in select.expressions])
    schema: dict[str, object] = {
        table: {name: "UNKNOWN" for name, _ in columns} for table, columns in tables.items()
    }
    return qualify(tree, dialect=source, schema=schema)


def _label(column: Node) -> Node:
    """Name a column as PostgreSQL would: after its function, or what its cast holds."""
    if isinstance(column, exp.Alias | exp.Column | exp.Star):
        return column
    inner = column
    while isinstance(inner, exp.Cast | exp.Paren | exp.Window | exp.Filter):
        inner = inner.this
    name = inner.name if isinstance(inner, exp.Column) else "?column?"
    if isinstance(inner, exp.Func) and not isinstance(inner, exp.Binary | exp.Anonymous):
        name = re.split(r"\W", inner.sql("postgres"))[0].lower()
    return exp.alias_(column, name, quoted=True, copy=False)


def _rewritten(tree: Node, templates: dict[int, str], target: str) -> str:
    def text(node: Node) -> str:
        return str(
            node.sql(target, comments=False, unsupported_level=sqlglot.errors.ErrorLevel.RAISE)
        )

    for node in reversed(list(tree.walk())):
        if template := templates.get(id(node)):
            if "{self}" in template:
                written = template.replace("{self}::", "({self})::").format(self=text(node))
            else:
                written = template.format(*(f"({text(each)})" for each in arguments_of(node)))
            node.replace(exp.Paren(this=exp.Var(this=within_bounds(written))))
    return text(tree)
