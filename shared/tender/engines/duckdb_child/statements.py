"""Binds a stranger's query, in its session, and lets no other statement through."""

from __future__ import annotations

import contextlib
import datetime
import decimal
import re
from collections.abc import Iterator, Sequence
from typing import Any

import duckdb

_COPY = re.compile(rb"copy\b", re.IGNORECASE)
_START = re.compile(rb"\w+|.", re.DOTALL)
_WRITES = re.compile(r'"type":"(COPY|INSERT|UPDATE|DELETE|MERGE)\w*_NODE"')
_READERS: dict[str, Any] = {
    "decimal": decimal.Decimal,
    "date": datetime.date.fromisoformat,
    "timestamp": datetime.datetime.fromisoformat,
}


def parameter_value(kind: str, value: Any) -> Any:
    """The Python value of a parameter that came as JSON."""
    return _READERS[kind](value) if kind in _READERS else value


def literal(text: str) -> str:
    """`text` as a SQL string."""
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    """`name` as a SQL name."""
    return '"' + name.replace('"', '""') + '"'


def select(
    database: duckdb.DuckDBPyConnection, sql: str, values: dict[str, Any]
) -> duckdb.DuckDBPyRelation:
    """Bind one query, and refuse any other statement, also inside a WITH."""
    statements = database.extract_statements(sql)
    kind = statements[0].type if len(statements) == 1 else None
    text = sql.encode()
    tokens = [at for at, _ in duckdb.tokenize(sql)]
    ends = [at for at in tokens if text[at : at + 1] == b";"]
    sql = text[: min(ends, default=None)].decode() + "\n"
    if kind == duckdb.StatementType.MULTI and not any(_COPY.match(text, at) for at in tokens):
        # A PIVOT is several statements, with no tree. Only a query also parses as a subquery.
        sql = f"FROM (\n{sql})"
        kind = duckdb.StatementType.SELECT if len(database.extract_statements(sql)) == 1 else None
    # A macro of the session could stand in for a function that is not named in full.
    tree = database.execute("SELECT system.main.json_serialize_sql($1)", [sql]).fetchall()[0][0]
    if kind != duckdb.StatementType.SELECT or _WRITES.search(tree):
        raise duckdb.InvalidInputException("a task must be exactly one SELECT statement.")
    named = {name.casefold() for name in statements[0].named_parameters}
    used = {name: value for name, value in values.items() if name.casefold() in named}
    return database.sql(sql, params=used or None)


@contextlib.contextmanager
def in_session(
    database: duckdb.DuckDBPyConnection, session: dict[str, Any] | None, first: Sequence[str] = ()
) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection for one query: {variables: [[name, query]], settings, definitions}.

    All that it sets and defines ends with it. `first` are statements of our own to begin it with.
    """
    if not session:
        yield database
        return
    with database.cursor() as own:
        for statement in first:
            own.execute(statement)
        for name, cell in session["variables"]:
            own.execute(f"SET VARIABLE {identifier(name)} = ({cell})")
        for name, value in session["settings"]:
            own.execute(f"SET SESSION {identifier(name)} = {literal(value)}")
        for definition in session["definitions"]:
            _define(own, definition)
        yield own


def _define(database: duckdb.DuckDBPyConnection, definition: str) -> None:
    """DuckDB lets no macro write, but the query of an enum could."""
    sql = f"CREATE TEMP {definition}"
    text = sql.encode()
    starts = [at for at, kind in duckdb.tokenize(sql) if kind != duckdb.token_type.comment]
    words = [_START.findall(text[at : at + 9])[0].lower() for at in starts]
    kinds = [statement.type for statement in database.extract_statements(sql)]
    if kinds != [duckdb.StatementType.CREATE] or words[2] not in (b"macro", b"function", b"type"):
        raise duckdb.InvalidInputException("a definition must be exactly one macro or type.")
    if words[2] == b"type" and b"(" in words:
        opened = words.index(b"(")
        if b"enum" in words[:opened] and words[opened + 1] not in (b"'", b")"):
            select(database, f"SELECT {text[starts[opened] :].decode()}", {})
    database.execute(sql)
