"""Reading and binding a job's SQL, a statement at a time. It runs under `tender.sql.bounded`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress

import duckdb

from tender.errors import BadInput
from tender.jobs.binding import Binder, Schema
from tender.jobs.mistakes import explain, line_of, missing_column
from tender.jobs.narrowing import Known, Needed, needs
from tender.jobs.parameters import Parameter
from tender.jobs.scripts.inserts import appending
from tender.jobs.scripts.interpreter import Interpreter
from tender.jobs.scripts.plan import Plan, Query, Request
from tender.sql.bounded import Parts
from tender.sql.complaints import raise_if_out_of_memory
from tender.sql.confined import confined_database
from tender.sql.statements import Names, Source
from tender.v1 import job_pb2

_spare: list[duckdb.DuckDBPyConnection] = []


def interpret(request: Request) -> Parts[Plan]:
    """The queries that a job's statements come to."""
    with lent_binder({}) as binder, closing(Interpreter(binder.database, request)) as interpreter:
        for source, act in interpreter.actions():
            yield source.places()
            with _complaining(source, binder, Names()):
                act()
    return interpreter.plan


def bind(
    ordered: Sequence[Query],
    dialect: str,
    schemas: Mapping[str, Schema],
    given: Mapping[str, Parameter],
    known: Mapping[str, Known],
) -> Parts[tuple[dict[str, Parameter], dict[str, Needed], dict[str, str]]]:
    """The value of each parameter that the queries use, what they need of each table, and the
    text of those that INSERT."""
    checked, inserts = [], {}
    read = {name for query in ordered for name in query.task.reads}
    with lent_binder(given) as binder:
        for name, schema in schemas.items():
            yield ()
            binder.declare(name, schema)
        for query in ordered:
            yield query.source.places()
            task, names, result = query.task, query.names, None
            with _complaining(query.source, binder, names):
                fresh = sorted(names.parameters - binder.values.keys())
                is_known = all(name.lower() in binder.schemas for name in task.reads)
                with binder.within(task.sql.session if is_known else job_pb2.Session()):
                    for name in fresh:  # Each takes a plan of the whole query.
                        binder.choose_value(name, query.checkable, names)
                        yield query.source.places()
                    if is_known and query.checkable:
                        result = _bind(binder, query, fresh, dialect)
                if query.insert:
                    target = binder.schemas.get(query.insert.table.lower())
                    inserts[task.name] = appending(query.insert, target, task.sql.query, result)
                    result = target
                if result and task.name in read:
                    _refuse_lossy(result if query.is_table else [])
                    binder.declare(task.name, result)
            if query.is_sent:
                checked.append((query.checkable, names))
        yield ()
        needed = needs(binder.database, checked, dialect, schemas, known)
    return binder.values, needed, inserts


def _bind(binder: Binder, query: Query, fresh: Sequence[str], dialect: str) -> Schema | None:
    """A query's columns. They cannot be known after an open PIVOT, beyond what DuckDB follows of
    another dialect, or where they hang on a variable's value."""
    names = query.names
    try:
        schema = binder.bind(query.checkable, names, fresh)
    except duckdb.Error as error:
        raise_if_out_of_memory(error)
        missing = missing_column(error)
        if names.open_pivot:
            if missing and missing.lower() in names.open_pivot:
                raise
        elif missing or (dialect == "duckdb" and not query.task.sql.session.variables):
            raise
        return None
    return None if names.open_pivot else schema


def _refuse_lossy(table: Schema) -> None:
    for name, kind in table:
        if re.search(r"\bUNION\(|\bTIME WITH TIME ZONE", re.sub(r"'.*'|\"[^\"]*\"", "", kind)):
            raise BadInput(
                f"a table here cannot keep '{name}', a {kind[:70]}. Store its parts instead."
            )


@contextmanager
def lent_binder(given: Mapping[str, Parameter]) -> Iterator[Binder]:
    """On the last job's database, if that ended well: opening one takes longer than binding."""
    binder = Binder(_spare.pop() if _spare else confined_database(), given)
    yield binder
    with suppress(duckdb.Error):  # An internal error, though passed over, spoils a database.
        binder.forget()
        _spare.append(binder.database.execute("select 1"))


@contextmanager
def _complaining(query: Source, binder: Binder, names: Names) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        raise_if_out_of_memory(error)
        lines_in, complaint = explain(error, query.text, names, binder.schemas)
        raise BadInput(complaint).within(*query.places(lines_in)) from None
    except BadInput as error:
        if error.message.places:
            raise
        raise error.within(*query.places(line_of(error.message.cause, query.text))) from None
