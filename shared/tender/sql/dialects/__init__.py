"""Running SQL on an engine of another dialect, where that keeps its meaning.

Only what is known to mean the same is translated, so anything else is declined with its name.
"""

from __future__ import annotations

import functools
from typing import TypeAlias

from tender.errors import LimitExceeded, TenderError
from tender.sql import bounded
from tender.sql.dialects import spark
from tender.sql.dialects.kinds import Columns, Untranslatable, kind_of_type, kind_of_value
from tender.v1 import job_pb2

__all__ = ["Untranslatable", "is_native", "refusal", "spark_view", "translate", "translations"]

MAX_CHARACTERS = 100_000
"""The most SQL that is translated for one job, since a quote waits for it."""
LIMITS = bounded.Limits("translating the SQL", part_seconds=10, total_seconds=10)
_NAMES = {
    job_pb2.DIALECT_DUCKDB: "DuckDB",
    job_pb2.DIALECT_POSTGRESQL: "PostgreSQL",
    job_pb2.DIALECT_SPARK: "Spark",
}
_TRANSLATORS = {
    (job_pb2.DIALECT_DUCKDB, job_pb2.DIALECT_POSTGRESQL): "translation:to_postgresql",
    (job_pb2.DIALECT_POSTGRESQL, job_pb2.DIALECT_DUCKDB): "translation:to_duckdb",
    (job_pb2.DIALECT_DUCKDB, job_pb2.DIALECT_SPARK): "spark.queries:to_spark",
}

_Dialect: TypeAlias = job_pb2.Dialect.ValueType


def is_native(job: job_pb2.Job, target: _Dialect) -> bool:
    """Whether the job is written in this dialect."""
    return (job.dialect or job_pb2.DIALECT_DUCKDB) == target


def spark_view(name: str) -> str:
    """How Spark's SQL, and `createOrReplaceTempView`, spell the view of a table or a task."""
    return spark.identifier(name)


def translations(job: job_pb2.Job, target: _Dialect) -> dict[str, str]:
    """Each SQL task's query in the `target` dialect, by name. Parameters stay as `$name`."""
    queries = {task.name: task.sql.query for task in job.tasks if task.HasField("sql")}
    if target != job_pb2.DIALECT_DUCKDB:
        for task in job.tasks:
            if needed := _duckdbs_own(task.sql):
                raise Untranslatable(f"'{task.name}' runs only on DuckDB: it has {needed}")
    if is_native(job, target) or not queries:
        return queries
    source = job.dialect or job_pb2.DIALECT_DUCKDB
    if (source, target) not in _TRANSLATORS:
        written = _NAMES.get(source, "an unknown engine")
        raise Untranslatable(f"SQL in the dialect of {written} does not run on {_NAMES[target]}")
    if sum(map(len, queries.values())) > MAX_CHARACTERS:
        raise Untranslatable(f"more than {MAX_CHARACTERS:,} characters of SQL are not translated")
    # Spark is told every type, so it needs them exactly.
    exact = target == job_pb2.DIALECT_SPARK
    of_value, of_type = (_contents, str) if exact else (kind_of_value, kind_of_type)
    parameters = tuple(sorted((n.lower(), of_value(v)) for n, v in job.parameters.items()))
    tables = tuple(
        (table.name.lower(), tuple((c.name, of_type(c.type)) for c in table.columns))
        for table in job.tables
    )
    tasks = tuple((t.name, t.sql.query, tuple(t.reads)) for t in job.tasks if t.name in queries)
    try:
        result = _translated(tasks, tables, parameters, source, target)
    except TenderError as error:
        raise Untranslatable(str(error).rstrip(".")) from None
    if isinstance(result, str):
        raise Untranslatable(result)
    return dict(result)


def _duckdbs_own(work: job_pb2.SqlWork) -> str:
    """What a script gave the query that no other engine has, in words."""
    session = work.session
    found = [f"the setting {setting.name}" for setting in session.settings]
    found += [" ".join(each.partition("(")[0].split()[:2]) for each in session.definitions]
    found += [f"the variable {variable.name}" for variable in session.variables]
    if work.HasField("export"):
        formats = (each.value.strip("'") for each in work.export.options if each.name == "format")
        found.append(f"COPY TO as {next(formats, 'a file').upper()}")
    return ", ".join(found)[:200]


def _contents(value: job_pb2.Value) -> tuple[str, object]:
    case = value.WhichOneof("kind")
    return (case, getattr(value, case)) if case else ("null", None)


@functools.lru_cache(maxsize=512)
def _translated(
    tasks: tuple[tuple[str, str, tuple[str, ...]], ...],
    tables: tuple[tuple[str, Columns], ...],
    parameters: tuple[tuple[str, object], ...],
    source: _Dialect,
    target: _Dialect,
) -> dict[str, str] | str:
    """The queries, or why there are none. A refusal is remembered too, as it may be slow."""
    function = f"{__name__}.translation:in_turn"
    translator = f"{__name__}.{_TRANSLATORS[source, target]}"
    try:
        queries, refused = bounded.call(function, LIMITS, tasks, tables, parameters, translator)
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
        translations(job, target)
    except Untranslatable as error:
        return str(error)
    return None
