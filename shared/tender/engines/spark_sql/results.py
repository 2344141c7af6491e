"""Hears the driver, and makes one file of the parts in which Spark wrote each result."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Sequence
from pathlib import Path

from tender.engines.queries import Query, run_queries, table_orders
from tender.engines.work import Work, WorkFailed
from tender.sql import dialects
from tender.sql.quoting import identifier
from tender.tables.footers import read_footer
from tender.v1 import job_pb2
from tender.wire.jobs import query_output

_log = logging.getLogger(__name__)

_Column = tuple[str, str]
"""A name and a type."""


class Report:
    """What the driver has said of a job's queries."""

    def __init__(self, job: job_pb2.Job, mark: str) -> None:
        self._mark = mark
        self._native = dialects.is_native(job, job_pb2.DIALECT_SPARK)
        self.task = ""
        self.seconds: dict[str, float] = {}
        self.columns: dict[str, list[_Column]] = {}
        self.failure: WorkFailed | None = None

    def hear(self, line: str) -> None:
        if not line.startswith(self._mark):
            return
        event = json.loads(line.removeprefix(self._mark))
        kind, self.task = event["event"], event["task"]
        if kind == "column":
            self.columns.setdefault(self.task, []).append((event["name"], event["type"]))
        elif kind == "finished":
            self.seconds[self.task] = event["seconds"]
        elif kind == "failed":
            fault = event["fault"]
            consumers = fault == "query" and self._native
            if not consumers:
                _log.warning("Spark failed: %s", event["detail"])
            self.failure = WorkFailed(
                job_pb2.FAULT_CONSUMER if consumers else job_pb2.FAULT_AGENT,
                event["message"],
                task=self.task,
                retry=fault == "agent",
                exhausted=fault == "exhausted",
            )

    def check(self, tasks: Sequence[job_pb2.Task]) -> None:
        """Raise `WorkFailed` unless each of these has finished."""
        if self.failure:
            raise self.failure
        if left := [task.name for task in tasks if task.name not in self.seconds]:
            message = "Spark ended before the query did."
            raise WorkFailed(job_pb2.FAULT_AGENT, message, task=left[0], retry=True)


def join_parts(work: Work, report: Report, folder: Path) -> None:
    """Write each `TASK.parquet` from the driver's output folder.

    A translated query's columns get the names and types that DuckDB would have given them.
    """
    is_native = dialects.is_native(work.job, job_pb2.DIALECT_SPARK)
    tables, queries = {}, []
    try:
        shapes = {} if is_native else _duckdb_shapes(work)
        for place, task in enumerate(work.tasks):
            parts = sorted((folder / str(place)).glob("part-*.parquet"), key=_number)
            tables[source := f"parts of {task.name}"] = table_orders(parts)
            cells = _cells(report.columns[task.name], shapes.get(task.name))
            sql = f"SELECT {', '.join(cells)} FROM {identifier(source)}"
            queries.append(Query(task.name, sql, work.output / query_output(task)))
        run_queries(queries, tables, {}, work.limits, work.scratch, work.monitor.silenced())
    except WorkFailed as error:
        if "pass the limit" not in str(error):
            error.fault = job_pb2.FAULT_AGENT
        raise


def _number(part: Path) -> tuple[int, str]:
    return int(part.name.split("-")[1]), part.name


def _cells(columns: Sequence[_Column], shape: Sequence[_Column] | None) -> list[str]:
    if shape is not None and len(shape) != len(columns):
        raise WorkFailed(job_pb2.FAULT_AGENT, "Spark gave other columns than DuckDB would.")
    cells = []
    for place, (name, kind) in enumerate(columns):
        cell = f"c{place}"
        if re.match("interval (year|month)", kind):  # Spark stores these as plain numbers.
            cell = f"to_months({cell})"
        elif kind.startswith("interval "):
            day = 86_400_000_000
            cell = f"to_days(({cell} // {day})::INTEGER) + to_microseconds({cell} % {day})"
        if shape:
            name, cell = shape[place][0], f"({cell})::{shape[place][1]}"
        cells.append(f"{cell} AS {identifier(name)}")
    return cells


def _duckdb_shapes(work: Work) -> dict[str, Sequence[_Column]]:
    """From the job's tables with no rows, since on EMR the real ones never come to this host."""
    needed, tasks = {task.name.casefold() for task in work.tasks}, list[tuple[str, str]]()
    for task in reversed(work.job.tasks):
        if task.name.casefold() in needed:
            needed.update(name.casefold() for name in task.reads)
            tasks.insert(0, (task.name, task.sql.query))
    tables = [(t.name, _no_rows(t)) for t in work.job.tables if t.name.casefold() in needed]
    queries = [
        Query(name, sql, work.scratch / f"{place}.shape", empty=True)
        for place, (name, sql) in enumerate([*tables, *tasks])
    ]
    quiet = work.monitor.silenced()
    run_queries(queries, {}, work.job.parameters, work.limits, work.scratch, quiet)
    own = {task.name for task in work.tasks}
    return {query.name: read_footer(query.output).columns for query in queries if query.name in own}


def _no_rows(table: job_pb2.Table) -> str:
    return "SELECT " + ", ".join(f"NULL::{c.type} AS {identifier(c.name)}" for c in table.columns)
