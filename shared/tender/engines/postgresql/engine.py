"""The engine's face, which imports no driver until there is work."""

from __future__ import annotations

from tender.engines.postgresql.types import column_type
from tender.engines.work import Engine, Work
from tender.sql import dialects
from tender.v1 import job_pb2

_MAX_NAME_BYTES = 63
_MAX_COLUMNS = 1_600


def refusal(job: job_pb2.Job) -> str | None:
    """Why PostgreSQL cannot run the job's SQL with its meaning, if it cannot. It asks no server."""
    read = {name.casefold() for task in job.tasks if task.HasField("sql") for name in task.reads}
    for table in (table for table in job.tables if table.name.casefold() in read):
        if len(table.columns) > _MAX_COLUMNS:
            return f"'{table.name}' has more than PostgreSQL's {_MAX_COLUMNS:,} columns"
        for column in table.columns:
            if column_type(column.type) is None:
                return f"PostgreSQL has no type for {table.name}.{column.name} ({column.type[:60]})"
            if len(column.name.encode()) > _MAX_NAME_BYTES:
                return f"the name '{column.name[:70]}' is too long for PostgreSQL"
    for task in job.tasks:
        if task.name.casefold() in read and not task.HasField("sql"):
            return f"the columns of '{task.name}' are not known before it runs"
    return dialects.refusal(job, job_pb2.DIALECT_POSTGRESQL)


class PostgresEngine(Engine):
    """Needs PostgreSQL 14 or later, and a role with CREATEDB and CREATEROLE."""

    name = "postgresql"
    kinds = (job_pb2.WORK_KIND_SQL,)
    startup_seconds = 0.3
    load_bytes_per_second = 5e6

    def __init__(self, url: str) -> None:
        self._url = url

    def refusal(self, job: job_pb2.Job) -> str | None:
        return refusal(job)

    def run(self, work: Work) -> None:
        from tender.engines.postgresql import session, step

        step.run_step(self._url, session.PREFIX + work.id, work)

    def leftovers(self) -> list[str]:
        from tender.engines.postgresql import session

        return [name.removeprefix(session.PREFIX) for name in session.names(self._url)]

    def remove(self, work_id: str) -> None:
        from tender.engines.postgresql import session

        session.drop(self._url, session.PREFIX + work_id)
