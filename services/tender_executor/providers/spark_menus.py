"""Spares a small job the translation of its SQL for a cluster that it will not get."""

from __future__ import annotations

from collections.abc import Callable

from tender.sql import dialects
from tender.v1 import job_pb2
from tender_executor.providers.interface import LastResort, Menu


def with_sql(
    others: Menu, job: job_pb2.Job, sql: Callable[[], Menu], region: str, least_bytes: int
) -> Menu:
    """A cluster's menu for the job's other tasks, and the one that `sql` makes for its queries."""
    if not any(task.HasField("sql") for task in job.tasks):
        return others
    is_small = sum(table.size_bytes for table in job.tables) < least_bytes
    if is_small and not dialects.is_native(job, job_pb2.DIALECT_SPARK):
        return Menu(others.offers, others.refusals, LastResort(region, sql))
    own = sql()
    return Menu([*others.offers, *own.offers], [*others.refusals, *own.refusals])
