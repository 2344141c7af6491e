"""Running SQL on an engine of the other dialect, where that keeps its meaning.

Only what is known to mean the same is translated, so anything else is declined with its name.
"""

from __future__ import annotations

import functools
from typing import TypeAlias

from tender.errors import LimitExceeded, TenderError
from tender.sql import bounded
from tender.sql.dialects.kinds import Columns, Untranslatable, kind_of_type, kind_of_value
from tender.v1 import job_pb2

__all__ = ["Untranslatable", "is_native", "refusal", "translate", "translations"]

MAX_CHARACTERS = 100_000
"""The most SQL that is translated for one job, since a quote waits for it."""
LIMITS = bounded.Limits("translating the SQL", part_seconds=10, total_seconds=10)
_NAMES = {job_pb2.DIALECT_DUCKDB: "DuckDB", job_pb2.DIALECT_POSTGRESQL: "PostgreSQL"}

_Dialect: TypeAlias = job_pb2.Dialect.ValueType


def is_native(job: job_pb2.Job, target: _Dialect) -> bool:
    """Whether the job is written in this dialect."""
    return (job.dialect or job_pb2.DIALECT_DUCKDB) == target


def translations(job: job_pb2.Job, target: _Dialect) -> dict[str, str]:
    """Each SQL task's query in the `target` dialect, by name. Parameters stay as `$name`."""
    queries = {task.name: task.sql.query for task in job.tasks if task.HasField("sql")}
    if is_native(job, target):
        return queries
    if sum(map(len, queries.values())) > MAX_CHARACTERS:
        raise Untranslatable(f"more than {MAX_CHARACTERS:,} characters of SQL are not translated")
    parameters = tuple(sorted((n.lower(), kind_of_value(v)) for n, v in job.parameters.items()))
    tables = tuple(
        (table.name.lower(), tuple((c.name, kind_of_type(c.type)) for c in table.columns))
        for table in job.tables
    )
    tasks = tuple((t.name, t.sql.query, tuple(t.reads)) for t in job.tasks if t.name in queries)
    try:
        result = _translated(tasks, tables, parameters, target) if tasks else {}
    except TenderError as error:
        raise Untranslatable(str(error).rstrip(".")) from None
    if isinstance(result, str):
        raise Untranslatable(result)
    return dict(result)


@functools.lru_cache(maxsize=512)
def _translated(
    tasks: tuple[tuple[str, str, tuple[str, ...]], ...],
    tables: tuple[tuple[str, Columns], ...],
    parameters: Columns,
    target: _Dialect,
) -> dict[str, str] | str:
    """The queries, or why there are none. A refusal is remembered too, as it may be slow."""
    function, to_duckdb = f"{__name__}.translation:in_turn", target == job_pb2.DIALECT_DUCKDB
    try:
        queries, refused = bounded.call(function, LIMITS, tasks, tables, parameters, to_duckdb)
    except LimitExceeded as error:
        return str(error).rstrip(".")
    if refused:
        return f"'{refused[0]}' may not mean the same on {_NAMES[target]}: {refused[1]}"
    return dict(queries)


def translate(job: job_pb2.Job, task: job_pb2.Task, target: _Dialect) -> str:
    """One task's query in the `target` dialect."""
    return task.sql.query if is_native(job, target) else translations(job, target)[task.name]


def refusal(job: job_pb2.Job, target: _Dialect) -> str | None:
    """Why the job's queries cannot run in the `target` dialect, if they cannot."""
    try:
        if not is_native(job, target):
            translations(job, target)
    except Untranslatable as error:
        return str(error)
    return None
