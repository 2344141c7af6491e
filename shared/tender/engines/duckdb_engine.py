"""SQL on DuckDB: all of a step's queries in one confined subprocess."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable

from tender.engines.queries import (
    Query,
    TableOrders,
    export_orders,
    run_queries,
    session_orders,
    table_orders,
)
from tender.engines.work import Engine, Work, WorkFailed
from tender.sql import dialects
from tender.v1 import job_pb2
from tender.wire.jobs import CSV_PLAN, outside_reads, query_output

_MISREAD = re.compile("(Parser|Binder|Catalog) Error")
"""In a translated query, these are the translation's fault."""


class DuckDbEngine(Engine):
    """Works on Linux and macOS, and needs no sandbox."""

    name = "duckdb"
    kinds = (job_pb2.WORK_KIND_SQL,)
    startup_seconds = 0.12

    def refusal(self, job: job_pb2.Job) -> str | None:
        return dialects.refusal(job, job_pb2.DIALECT_DUCKDB)

    def run(self, work: Work) -> None:
        job, texts = work.job, dialects.translations(work.job, job_pb2.DIALECT_DUCKDB)
        queries = [
            Query(
                task.name,
                texts[task.name],
                work.output / query_output(task),
                session=session_orders(task.sql),
                export=export_orders(task.sql),
            )
            for task in work.tasks
        ]
        tables = tables_read(work)
        try:
            run_queries(queries, tables, job.parameters, work.limits, work.scratch, work.monitor)
        except WorkFailed as error:
            if not dialects.is_native(job, job_pb2.DIALECT_DUCKDB) and _MISREAD.search(str(error)):
                error.fault = job_pb2.FAULT_AGENT
            raise


def tables_read(work: Work) -> dict[str, TableOrders]:
    """What the work's queries read from outside it, under the names that the job gives them."""
    return tables_named(work, outside_reads(work.tasks))


def tables_named(work: Work, wanted: Iterable[str]) -> dict[str, TableOrders]:
    """The tables and finished tasks with these case-folded names."""
    job = work.job
    names = [t.name for t in job.tables] + [t.name for t in job.tasks] + [f.name for f in job.files]
    spelled = {name.casefold(): name for name in names}
    results = {task.name.casefold() for task in job.tasks if task.HasField("sql")}
    tables = {}
    for name in wanted:
        paths, table = list(work.files_of(name).values()), work.table(name)
        plans = [json.loads(path.read_bytes()) for path in paths if path.name == CSV_PLAN]
        if table is None:
            paths = [path for path in paths if path.suffix.lower() in (".parquet", ".csv")]
            if len({path.suffix.lower() for path in paths}) != 1:
                message = f"'{spelled[name]}' is read as a table, so it must be Parquet or CSV."
                raise WorkFailed(job_pb2.FAULT_CONSUMER, message)
        tables[spelled[name]] = table_orders(paths, table) | {"result": name in results}
        tables[spelled[name]]["plan"] = next(iter(plans), None)
    return tables
