"""Makes a scratch PostgreSQL database believe that it holds a job's tables, and asks for plans.

The planner ignores the statistics of an empty table, so each gets one row of nulls. Strangers'
SQL is only explained, and by the role that can do nothing but read those tables.
"""

from __future__ import annotations

import contextlib
import logging
import socket
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import psycopg

from tender.engines.postgresql import column_type, loading, results
from tender.engines.postgresql.session import Session, opened
from tender.engines.work import Limits, Stopped
from tender.sql import dialects
from tender.sql.quoting import identifier
from tender.v1 import job_pb2
from tender_estimator.fingerprints import digest
from tender_estimator.probes.readings import Inquiry
from tender_estimator.tasks import Subject, value_bytes

_log = logging.getLogger(__name__)
_COMMON_VALUES, _HISTOGRAM = 1, 2
_UNIQUE_SHARE = 0.95
_REFERENCE_TABLE = """CREATE TEMPORARY TABLE reference AS
    SELECT i % 100 AS kind, i::numeric(12, 2) AS amount FROM generate_series(1, 40000) i;
    ANALYZE reference; SET seq_page_cost = 0; SET jit = off"""
_REFERENCE = """EXPLAIN (ANALYZE, TIMING false, FORMAT json)
    SELECT kind, sum(amount) FROM reference WHERE amount > 0 GROUP BY kind"""
_COLUMN = """starelid = %(table)s::regclass AND staattnum = %(number)s"""
_COUNTS = f"""UPDATE pg_statistic
    SET stanullfrac = %(nulls)s, stawidth = %(width)s, stadistinct = %(distinct)s WHERE {_COLUMN}"""
_SLOT = f"""UPDATE pg_statistic SET stakind{{0}} = {{0}}, stanumbers{{0}} = %(shares)s::real[],
        staop{{0}} = %(operator)s::regoperator, stacoll{{0}} = attcollation,
        stavalues{{0}} = array_in(%(values)s::text[]::text::cstring, atttypid, -1)
    FROM pg_attribute WHERE attrelid = starelid AND attnum = staattnum AND {_COLUMN}"""


def planned_seconds(inquiry: Inquiry) -> list[tuple[Subject, float]]:
    """The time, in one process, of each task that can be planned."""
    found: list[tuple[Subject, float]] = []
    if inquiry.settings.postgresql_url is None:
        return found
    wait_seconds = str(max(2, int(inquiry.monitor.remaining_seconds / 2)))
    url = inquiry.settings.postgresql_url.get_secret_value()
    # One name for each host's turn at probing, so that what a crash leaves is replaced.
    name = f"tender_probe_{digest(socket.gethostname(), str(inquiry.folder))}"
    limits = Limits(1, inquiry.settings.probe_memory_bytes)
    try:
        url = psycopg.conninfo.make_conninfo(url, connect_timeout=wait_seconds)
        with contextlib.suppress(Stopped), opened(url, name, limits, inquiry.monitor) as session:
            session.wait_for(lambda: found.extend(_plan(session, inquiry)))
    except psycopg.Error as error:
        _log.warning("PostgreSQL's planner is unavailable: %s", type(error).__name__)
    return found


def inject(session: Session, table: job_pb2.Table, indexed: Collection[str]) -> None:
    """Create a table that has these statistics, and the indexes that the engine would give it."""
    name, cursor = identifier(table.name.lower()), psycopg.Cursor[Any](session.owner)
    types = {column.name.lower(): column_type(column.type) or "text" for column in table.columns}
    definition = ", ".join(f"{identifier(column)} {kind}" for column, kind in types.items())
    statements = [f"CREATE UNLOGGED TABLE {name} ({definition})"]
    statements += [f"INSERT INTO {name} DEFAULT VALUES"]
    statements += [f"CREATE INDEX ON {name} ({identifier(c)})" for c in types if c in indexed]
    statements += [f"ANALYZE {name}", f"GRANT SELECT ON {name} TO {identifier(session.role)}"]
    cursor.execute("; ".join(statements).encode())
    rows = max(table.rows, 1)
    cursor.execute(
        "UPDATE pg_class SET relpages = 1, reltuples = %s WHERE oid = %s::regclass", [rows, name]
    )
    for number, column in enumerate(table.columns, 1):
        where = {"table": name, "number": number}
        # A negative count is a share of the rows; zero is unknown.
        distinct = -1.0 if column.distinct > _UNIQUE_SHARE * rows else max(column.distinct, 0)
        counts = {"nulls": column.nulls / rows, "width": round(value_bytes(column))}
        cursor.execute(_COUNTS, where | counts | {"distinct": distinct})
        kind = types[column.name.lower()].partition("(")[0]
        for slot, sign, values, shares in _slots(column):
            given = {"operator": f"{sign}({kind},{kind})", "values": values, "shares": shares}
            # A value or an operator that PostgreSQL does not know only leaves the slot empty.
            with contextlib.suppress(psycopg.DataError, psycopg.errors.UndefinedFunction):
                cursor.execute(_SLOT.format(slot).encode(), where | given)


def _slots(column: job_pb2.Column) -> Iterator[tuple[int, str, list[str], list[float] | None]]:
    if common := column.common_values:
        yield _COMMON_VALUES, "=", [c.value for c in common], [c.frequency for c in common]
    if column.HasField("min") and column.HasField("max") and len(common) < column.distinct:
        yield _HISTOGRAM, "<", [column.min, column.max], None


def _plan(session: Session, inquiry: Inquiry) -> Iterator[tuple[Subject, float]]:
    queries = dict(_translated(inquiry.job, inquiry.subjects))
    indexed = loading.correlated_columns(queries.values())
    for table in inquiry.tables:
        inject(session, table, indexed)
    names = {column.name.lower() for table in inquiry.tables for column in table.columns}
    names.update(table.name.lower() for table in inquiry.tables)
    unit_seconds = _unit_seconds(session)
    for subject, query in queries.items():
        inquiry.monitor.check()
        statement = results.bind(query, inquiry.job.parameters, names)
        with contextlib.suppress(psycopg.DataError, psycopg.ProgrammingError):
            yield subject, explain(session, statement)["Total Cost"] * unit_seconds


def explain(session: Session, statement: results.Statement) -> dict[str, Any]:
    """A plan's top node. Asking for binary results makes the server refuse a second statement."""
    text = f"EXPLAIN (FORMAT json) {statement.text}".encode()
    cursor = psycopg.RawCursor(session.reader).execute(text, statement.values, binary=True)
    return dict(cursor.fetchall()[0][0][0]["Plan"])


def _translated(job: job_pb2.Job, subjects: Sequence[Subject]) -> Iterator[tuple[Subject, str]]:
    with contextlib.suppress(dialects.Untranslatable):
        queries = dialects.translations(job, job_pb2.DIALECT_POSTGRESQL)
        yield from ((subject, queries[subject.task.name]) for subject in subjects)


def _unit_seconds(session: Session) -> float:
    """What a unit of the planner's cost takes on this server, leaving out the reading of pages."""
    session.owner.execute(_REFERENCE_TABLE)
    runs = (session.owner.execute(_REFERENCE).fetchall()[0][0][0] for _ in range(5))
    return float(min(run["Execution Time"] / 1000 / run["Plan"]["Total Cost"] for run in runs))
