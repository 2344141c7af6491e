"""One step on PostgreSQL: load what it reads, run its queries, and assign any fault."""

from __future__ import annotations

import functools
import logging

import duckdb
import psycopg

from tender.engines.duckdb_engine import tables_read
from tender.engines.postgresql import loading, results
from tender.engines.postgresql.session import Session, opened
from tender.engines.queries import Query, run_queries, table_orders
from tender.engines.work import Work, WorkFailed
from tender.sql import dialects
from tender.tables.footers import read_footer
from tender.v1 import job_pb2
from tender.wire.jobs import output_names

_log = logging.getLogger(__name__)

_SERVERS_CLASSES = ("08", "40", "53", "55", "57", "58", "F0", "XX")
"""SQLSTATE classes that tell of the server, and not of the query."""
_SAME_IN_DUCKDB = ("22012", "21000")
"""Errors that a translated query would have met at home too: division by zero, too many rows."""


def run_step(url: str, name: str, work: Work) -> None:
    """Raises `WorkFailed` or `Stopped`."""
    try:
        with opened(url, name, work.limits, work.monitor) as session:
            work.monitor.ready()
            _Step(session, work).run()
    except psycopg.Error as error:
        _log.warning("PostgreSQL failed: %s", error)
        raise _failure(error, "", consumers=False) from error


class _Step:
    def __init__(self, session: Session, work: Work) -> None:
        self._session, self._work = session, work
        self._native = dialects.is_native(work.job, job_pb2.DIALECT_POSTGRESQL)
        self._queries = dialects.translations(work.job, job_pb2.DIALECT_POSTGRESQL)
        self._result_bytes = 0

    def run(self) -> None:
        work, tables = self._work, tables_read(self._work)
        keys = loading.correlated_columns(self._queries[task.name] for task in work.tasks)
        shapes = {} if self._native else _duckdb_shapes(work)
        if tables:
            loading.load(self._session, work, tables, keys)
        for at, task in enumerate(work.tasks):
            with work.timing(task):
                self._query(task, shapes.get(task.name))
            later = (name.casefold() for each in work.tasks[at + 1 :] for name in each.reads)
            if task.name.casefold() in later:
                written = table_orders(list(work.files_of(task.name).values()))
                loading.load(self._session, work, {task.name: written}, keys)

    def _query(self, task: job_pb2.Task, shape: list[results.Column] | None) -> None:
        work, spool = self._work, self._work.scratch / f"{task.name}.spool"
        read = [*task.reads, *(c for name in task.reads for c, _ in loading.columns_of(work, name))]
        spellings = {name.lower(): name for name in read}
        statement = results.bind(self._queries[task.name], work.job.parameters, set(spellings))
        left_bytes = work.limits.result_bytes - self._result_bytes
        fetch = functools.partial(results.fetch, self._session.reader, statement, spool, left_bytes)
        try:
            columns = self._session.wait_for(fetch)
        except psycopg.Error as error:
            work.monitor.check()
            consumers = self._native or error.sqlstate in _SAME_IN_DUCKDB
            raise _failure(error, task.name, consumers=consumers) from error
        target = work.output / output_names(task)[0]
        columns = shape or [(spellings.get(name, name), kind) for name, kind in columns]
        try:
            results.convert(spool, columns, target, work.limits)
        except (duckdb.ConversionException, duckdb.IOException) as error:
            unfit = isinstance(error, duckdb.ConversionException) or "not support" in str(error)
            fault = job_pb2.FAULT_CONSUMER if self._native and unfit else job_pb2.FAULT_AGENT
            message = f"its result cannot be written. {str(error).splitlines()[0]}"
            raise WorkFailed(fault, message, task=task.name) from error
        self._result_bytes += target.stat().st_size


def _duckdb_shapes(work: Work) -> dict[str, list[results.Column]]:
    """The names and types that DuckDB gives each result, which a translation has to keep."""
    queries = [
        Query(task.name, task.sql.query, work.scratch / f"{task.name}.shape", empty=True)
        for task in work.tasks
    ]
    tables, quiet = tables_read(work), work.monitor.silenced()
    run_queries(queries, tables, work.job.parameters, work.limits, work.scratch, quiet)
    return {query.name: list(read_footer(query.output).columns) for query in queries}


def _failure(error: psycopg.Error, task: str, *, consumers: bool) -> WorkFailed:
    """Only the server's primary message is passed on: the rest may name the operator's host."""
    state = (error.sqlstate or "08")[:2]
    message = f"PostgreSQL: {error.diag.message_primary or 'the connection failed'}."
    if state in _SERVERS_CLASSES or not consumers:
        retry, exhausted = state in ("08", "40", "57"), state == "53"
        return WorkFailed(job_pb2.FAULT_AGENT, message, task=task, retry=retry, exhausted=exhausted)
    return WorkFailed(job_pb2.FAULT_CONSUMER, message, task=task)
