"""A job's SQL as named tasks that are known to bind."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import duckdb

from tender.errors import BadInput, Place, did_you_mean
from tender.jobs.binding import Binder, Schema, confined_database, explain
from tender.jobs.job import Job
from tender.jobs.kinds import Sql
from tender.jobs.parameters import to_proto
from tender.sql.statements import (
    Names,
    as_duckdb,
    checkable,
    names_in,
    split_statements,
    unknown_table,
)
from tender.v1 import job_pb2
from tender.wire.job_validation import MAX_TASKS, check_name, within
from tender.wire.jobs import in_order

TableLookup = Callable[[str], tuple[Schema, Mapping[str, str]]]
"""Reads a table, and gives its schema and the doubts about its columns."""


@dataclass(frozen=True)
class _Query:
    name: str
    text: str
    origin: tuple[str, ...]
    """Its file, or the keys that lead to it in the job."""
    line: int


def bind_queries(job: Job, look_up: TableLookup) -> job_pb2.Job:
    """The job's SQL tasks with what each reads, and the parameters that they use."""
    queries = _named_queries(job)
    in_workflow = job.work.kind == "workflow"
    tasks = [getattr(step, "name", "") for step in job.work.steps] if in_workflow else []
    known = {name.lower(): name for name in (*job.tables, *tasks)}
    bound = job_pb2.Job()
    with confined_database() as database:
        binder = Binder(database, job.params)
        native = {q.name: q.text if job.dialect == "duckdb" else as_duckdb(q.text) for q in queries}
        mentions = {}
        for query in queries:
            with _complaining(query, binder, Names()):
                mentions[query.name] = names = names_in(database, native[query.name])
                for name in sorted(set(names.tables) - known.keys()):
                    raise unknown_table(name, did_you_mean(name, known.values()))
            reads = sorted({known[name] for name in names.tables})
            bound.tasks.add(name=query.name, reads=reads, sql=job_pb2.SqlWork(query=query.text))
        for name in sorted({n for task in bound.tasks for n in task.reads} & job.tables.keys()):
            schema, doubts = look_up(name)
            _refuse_doubts(name, doubts, mentions.values())
            binder.declare(name, schema)
        by_name = {query.name: query for query in queries}
        for task in in_order(bound.tasks):
            with _complaining(by_name[task.name], binder, mentions[task.name]):
                result = _bind(binder, native[task.name], mentions[task.name], job.dialect)
                if result and in_workflow:
                    binder.declare(task.name, result)
    for name, value in binder.values.items():
        bound.parameters[name].CopyFrom(to_proto(value))
    return bound


def _bind(binder: Binder, query: str, names: Names, dialect: str) -> Schema | None:
    """A query's columns. They cannot be known after a command or an open PIVOT, or beyond
    DuckDB's PostgreSQL."""
    if not all(table in binder.schemas for table in names.tables):
        binder.choose_values(query, names)
        return None
    try:
        schema = binder.bind(checkable(binder.database, query)[0], names)
    except duckdb.Error as error:
        missing = re.search("no column '(.+?)'", explain(error, query, [])[1])
        if names.open_pivot:
            if missing and missing[1].lower() in names.open_pivot:
                raise
        elif missing or dialect == "duckdb":
            raise
        return None
    return None if names.open_pivot else schema


def _refuse_doubts(table: str, doubts: Mapping[str, str], queries: Iterable[Names]) -> None:
    """A doubt about a column matters only to a query that uses the column."""
    for names in (names for names in queries if table.lower() in names.tables):
        for column, message in doubts.items():
            if names.all_columns or names.columns & {column.lower(), table.lower()}:
                raise BadInput(message)


def _named_queries(job: Job) -> list[_Query]:
    queries = []
    for step in job.work.steps:
        if not isinstance(step, Sql):
            continue
        inline = ("sql",) if job.work.kind == "sql" else ("workflow", step.name)
        origin = (step.origin,) if step.origin else tuple(filter(None, (job.origin, *inline)))
        statements = list(split_statements(step.text))
        if not statements or (len(statements) > 1 and job.work.kind == "workflow"):
            cause = f"there are {len(statements)} statements, where one is needed."
            raise BadInput(cause).within(*map(Place, origin))
        for statement in statements:
            name = statement.name if statement.name and job.work.kind == "sql" else step.name
            check_name("query", name)
            queries.append(_Query(name, statement.text, origin, statement.line))
        within("queries", len(queries), MAX_TASKS)
    return _numbered(queries, job) if job.work.kind == "sql" else queries


def _numbered(queries: list[_Query], job: Job) -> list[_Query]:
    """Tell apart queries that share a name with each other, or with a table."""
    uses, seen = Counter(query.name.casefold() for query in queries), Counter[str]()
    tables = {name.casefold() for name in job.tables}
    taken = tables | {name for name, count in uses.items() if count == 1}
    renamed = []
    for query in queries:
        key, name = query.name.casefold(), query.name
        if uses[key] > 1 or key in tables:
            seen[key] += 1
            name = f"{name}_{seen[key] if uses[key] > 1 else 'result'}"
            while name.casefold() in taken:
                name += "_"
            taken.add(name.casefold())
        renamed.append(replace(query, name=name))
    return renamed


@contextmanager
def _complaining(query: _Query, binder: Binder, names: Names) -> Iterator[None]:
    def places(lines_in: int) -> list[Place]:
        line = query.line + lines_in
        inner = Place(query.origin[-1], line if line > 1 or "\n" in query.text else None)
        return [*map(Place, query.origin[:-1]), inner]

    try:
        yield
    except duckdb.Error as error:
        lines_in, complaint = explain(error, query.text, binder.columns(names))
        raise BadInput(complaint).within(*places(lines_in)) from None
    except BadInput as error:
        raise error.within(*places(0)) from None
