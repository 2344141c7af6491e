"""A job's SQL as named tasks that are known to bind."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

from tender.errors import BadInput, Place
from tender.jobs.inputs import Need, NeedsNumbers, Tables
from tender.jobs.job import Job
from tender.jobs.kinds import Sql
from tender.jobs.parameters import plain, to_proto
from tender.sql import bounded
from tender.sql.statements import Names, Query, split_statements
from tender.tables.outline import Outline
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
    read = sorted({n for task in bound.tasks for n in task.reads} & job.tables.keys())
    outlines = {name: tables.look_up(name) for name in read}
    mentions = [names for _, _, names in parsed.values()]
    _refuse_doubts(outlines, mentions, numerals=False)
    _need_floats_for_products(outlines, mentions)
    try:
        values, needed = bounded.call(
            "tender.jobs.checking:bind",
            LIMITS,
            [parsed[task.name] for task in in_order(bound.tasks)],
            job.dialect,
            {name: outline.columns for name, outline in outlines.items()},
            {name: plain(value) for name, value in job.params.items()},
            in_workflow,
            {name: outline.prunable for name, outline in outlines.items()},
        )
    except BadInput as error:
        named = {column for names in mentions for column in names.columns}
        if "VARCHAR" in str(error) and (options := _as_numbers(outlines, named, "VARCHAR")):
            raise NeedsNumbers("the SQL takes text for numbers", options) from None
        raise
    _refuse_doubts(outlines, mentions, numerals=True)
    for name, value in values.items():
        stated = job.params[name]
        bound.parameters[name].CopyFrom(to_proto(value if isinstance(stated, str) else stated))
    return bound, {name: Need(*need) for name, need in needed.items()}


def _refuse_doubts(
    outlines: Mapping[str, Outline], queries: Sequence[Names], *, numerals: bool
) -> None:
    """A doubt about a column matters only to a query that uses the column."""
    for (table, outline), names in product(outlines.items(), queries):
        for column, message in outline.doubts.items() if table.lower() in names.tables else ():
            is_used = names.all_columns or names.columns & {column.lower(), table.lower()}
            if is_used and (column in outline.numerals) == numerals:
                raise BadInput(message)


def _need_floats_for_products(outlines: Mapping[str, Outline], queries: Sequence[Names]) -> None:
    """The product of two long decimals would overflow, and only while the job runs."""
    options: dict[str, str] = {}
    for factors in (factors for names in queries for factors in names.products):
        left, right = (_as_numbers(outlines, columns, "DECIMAL") for columns in factors)
        options |= left | right if left and right else {}
    if options:
        raise NeedsNumbers("the SQL multiplies long decimals, which must be rounded", options)


def _as_numbers(outlines: Mapping[str, Outline], columns: set[str], kind: str) -> dict[str, str]:
    """Table options for those of these columns that are of this type, and could be numbers."""
    return {
        f"{table}.types.{column}": wanted
        for table, outline in outlines.items()
        for column, wanted in outline.numerals.items()
        if column.lower() in columns and dict(outline.columns)[column].startswith(kind)
    }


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
