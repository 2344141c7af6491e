"""The table that a call names: `query_table('orders')`, or `read_csv('orders.csv', ...)`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tender.errors import BadInput
from tender.jobs.named_files import FileRead
from tender.jobs.scripts.catalog import Entry, Schema
from tender.jobs.scripts.drafts import spelled
from tender.jobs.scripts.files import is_file_name
from tender.jobs.scripts.scope import Scope, selecting
from tender.sql.statements import Source
from tender.sql.tokens import Kind
from tender.sql.words import Words


def value(scope: Scope, argument: Words, function: str) -> object:
    """A name that stands bare is text, as it is to DuckDB."""
    if all(t.kind in (Kind.WORD, Kind.QUOTED_NAME) or t.text == "." for t in argument.left()):
        return ".".join(replace(argument).path())
    return scope.constant(replace(argument).rest(), f"what {function}() reads")


def entry(
    scope: Scope,
    function: str,
    options: Sequence[Words],
    schema: Schema | None,
    source: Source,
    named: object,
) -> Entry:
    """`named` is the value of the first argument."""
    if function == "query_table":
        name = str(named)
        path = (name,) if is_file_name(name) else Words.of(replace(source, text=name)).path()
        return scope.entry(path, schema, source)
    paths = named if isinstance(named, list) else [named]
    if not paths or not all(isinstance(path, str) for path in paths):
        raise BadInput(f"{function}() takes a file's name, or a list of them.")
    given = tuple(_option(scope, replace(each)) for each in options)
    return scope.file(FileRead(function, tuple(map(str, paths)), given), source)


def _option(scope: Scope, words: Words) -> tuple[str, str]:
    name = words.name().lower()
    if not words.take_any(": =", "= >", "="):
        raise words.unexpected(f"a value for {name}")
    query = scope.draft("", selecting(words.rest()))
    if query.context.definitions or not scope.session.at_home(query.text, query.context):
        raise BadInput(f"the option {name} must be a constant, with no macro or type in it.")
    return name, spelled(query.text).removeprefix("SELECT ")
