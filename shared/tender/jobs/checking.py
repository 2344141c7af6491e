"""Parsing and binding a job's queries, one at a time. It runs under `tender.sql.bounded`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import duckdb

from tender.errors import BadInput, did_you_mean
from tender.jobs.binding import Binder, Schema, confined_database, explain
from tender.jobs.narrowing import Known, Needed, needs
from tender.jobs.parameters import Parameter
from tender.sql.bounded import Parts
from tender.sql.complaints import raise_if_out_of_memory
from tender.sql.statements import Names, Query, as_duckdb, checkable, names_in, unknown_table

Parsed = tuple[Query, str, Names]
"""A query, its text as DuckDB would say it, and what it mentions."""

_spare: list[duckdb.DuckDBPyConnection] = []


def parse(
    queries: Sequence[Query], dialect: str, known: Mapping[str, str]
) -> Parts[dict[str, Parsed]]:
    """Each query by its name. `known` has the job's tables and tasks, by their lower case."""
    parsed = {}
    with _binder({}) as binder:
        for query in queries:
            yield query.places()
            native = query.text if dialect == "duckdb" else as_duckdb(query.text)
            with _complaining(query, binder, Names()):
                names = names_in(binder.database, native)
                for name in sorted(set(names.tables) - known.keys()):
                    raise unknown_table(name, did_you_mean(name, known.values()))
            parsed[query.name] = query, native, names
    return parsed


def bind(
    ordered: Sequence[Parsed],
    dialect: str,
    schemas: Mapping[str, Schema],
    given: Mapping[str, Parameter],
    in_workflow: bool,
    known: Mapping[str, Known],
) -> Parts[tuple[dict[str, Parameter], dict[str, Needed]]]:
    """The value of each parameter that the queries use, and what they need of each table."""
    checked = []
    read = {table for _, _, names in ordered for table in names.tables}
    with _binder(given) as binder:
        for name, schema in schemas.items():
            yield ()
            binder.declare(name, schema)
        for query, native, names in ordered:
            yield query.places()
            with _complaining(query, binder, names):
                text = checkable(binder.database, native)[0]
                fresh = sorted(names.parameters - binder.values.keys())
                for name in fresh:  # Each takes a plan of the whole query.
                    binder.choose_value(name, text, names)
                    yield query.places()
                checked.append((text, names))
                result = _bind(binder, text, names, fresh, dialect)
                if result and in_workflow and query.name.lower() in read:
                    binder.declare(query.name, result)
        yield ()
        needed = needs(binder.database, checked, dialect, schemas, known)
    return binder.values, needed


def _bind(
    binder: Binder, query: str, names: Names, fresh: Sequence[str], dialect: str
) -> Schema | None:
    """A query's columns. They cannot be known after a command or an open PIVOT, or beyond
    DuckDB's PostgreSQL."""
    if not all(table in binder.schemas for table in names.tables):
        return None
    try:
        schema = binder.bind(query, names, fresh)
    except duckdb.Error as error:
        raise_if_out_of_memory(error)
        missing = re.search("no column '(.+?)'", explain(error, query, [])[1])
        if names.open_pivot:
            if missing and missing[1].lower() in names.open_pivot:
                raise
        elif missing or dialect == "duckdb":
            raise
        return None
    return None if names.open_pivot else schema


@contextmanager
def _binder(given: Mapping[str, Parameter]) -> Iterator[Binder]:
    """On the last job's database, if that ended well: opening one takes longer than binding."""
    binder = Binder(_spare.pop() if _spare else confined_database(), given)
    yield binder
    with suppress(duckdb.Error):  # An internal error, though passed over, spoils a database.
        binder.forget()
        _spare.append(binder.database.execute("select 1"))


@contextmanager
def _complaining(query: Query, binder: Binder, names: Names) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        raise_if_out_of_memory(error)
        lines_in, complaint = explain(error, query.text, binder.columns(names))
        raise BadInput(complaint).within(*query.places(lines_in)) from None
    except BadInput as error:
        raise error.within(*query.places()) from None
