"""A job's SQL as named tasks that are known to bind."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from tender.errors import BadInput, Place
from tender.jobs.inputs import Need, Tables
from tender.jobs.job import Job
from tender.jobs.kinds import Sql
from tender.jobs.parameters import plain, to_proto
from tender.sql import bounded
from tender.sql.statements import Names, Query, split_statements
from tender.v1 import job_pb2
from tender.wire.job_validation import MAX_TASKS, check_name, within
from tender.wire.jobs import in_order

LIMITS = bounded.Limits(
    "checking the SQL",
    part_seconds=10,
    total_seconds=60,
    advice="Look for aliases that each use the last several times, or for a huge constant.",
)


def bind_queries(job: Job, tables: Tables) -> tuple[job_pb2.Job, dict[str, Need]]:
    """The job's SQL tasks, the parameters that they use, and what they need of each table."""
    queries = _named_queries(job)
    in_workflow = job.work.kind == "workflow"
    tasks = [getattr(step, "name", "") for step in job.work.steps] if in_workflow else []
    known = {name.lower(): name for name in (*job.tables, *tasks)}
    # Two calls, so that no worker is held while a large table is read.
    parsed: dict[str, tuple[Query, str, Names]] = bounded.call(
        "tender.jobs.checking:parse", LIMITS, queries, job.dialect, known
    )
    bound = job_pb2.Job()
    for query, _, names in parsed.values():
        reads = sorted({known[name] for name in names.tables})
        bound.tasks.add(name=query.name, reads=reads, sql=job_pb2.SqlWork(query=query.text))
    schemas, prunable = {}, {}
    for name in sorted({n for task in bound.tasks for n in task.reads} & job.tables.keys()):
        outline = tables.look_up(name)
        schemas[name], prunable[name] = outline.columns, outline.prunable
        _refuse_doubts(name, outline.doubts, (names for _, _, names in parsed.values()))
    ordered = [parsed[task.name] for task in in_order(bound.tasks)]
    given = {name: plain(value) for name, value in job.params.items()}
    values, needed = bounded.call(
        "tender.jobs.checking:bind",
        LIMITS,
        ordered,
        job.dialect,
        schemas,
        given,
        in_workflow,
        prunable,
    )
    for name, value in values.items():
        stated = job.params[name]
        bound.parameters[name].CopyFrom(to_proto(value if isinstance(stated, str) else stated))
    return bound, {name: Need(*need) for name, need in needed.items()}


def _refuse_doubts(table: str, doubts: Mapping[str, str], queries: Iterable[Names]) -> None:
    """A doubt about a column matters only to a query that uses the column."""
    for names in (names for names in queries if table.lower() in names.tables):
        for column, message in doubts.items():
            if names.all_columns or names.columns & {column.lower(), table.lower()}:
                raise BadInput(message)


def _named_queries(job: Job) -> list[Query]:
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
            queries.append(Query(name, statement.text, origin, statement.line))
        within("queries", len(queries), MAX_TASKS)
    return _numbered(queries, job) if job.work.kind == "sql" else queries


def _numbered(queries: list[Query], job: Job) -> list[Query]:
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
