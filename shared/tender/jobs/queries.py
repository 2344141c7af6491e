"""A job's SQL as named tasks that are known to bind."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from tender.errors import BadInput, Place
from tender.jobs.inputs import Need, NeedsNumbers, Tables, small_tables
from tender.jobs.job import Job
from tender.jobs.kinds import Sql
from tender.jobs.named_files import FileRead
from tender.jobs.parameters import plain, to_proto
from tender.jobs.scripts.plan import Plan, Request, Step
from tender.sql import bounded
from tender.sql.statements import Names, Source
from tender.tables.outline import Outline
from tender.v1 import job_pb2
from tender.wire.jobs import in_order

LIMITS = bounded.Limits(
    "checking the SQL",
    part_seconds=10,
    total_seconds=60,
    advice="Look for aliases that each use the last several times, or for a huge constant.",
)


@dataclass(frozen=True)
class Bound:
    job: job_pb2.Job
    """The SQL tasks, and the parameters that they use."""
    needs: dict[str, Need]
    files: dict[str, tuple[FileRead, list[Place]]]
    notes: list[str]


def bind_queries(job: Job, tables: Tables) -> Bound:
    """Two calls, so that no worker is held while a large table is read."""
    plan: Plan = bounded.call("tender.jobs.checking:interpret", LIMITS, _request(job))
    for name, (file, places) in plan.files.items():
        tables.add_file(name, file, places)
    read = {name for query in plan.queries for name in query.task.reads} & job.tables.keys()
    outlines = {name: tables.look_up(name) for name in sorted(read)}
    queries = {query.task.name: query for query in plan.queries}
    mentions = [query.names for query in plan.queries if query.is_sent]
    _refuse_doubts(outlines, mentions, numerals=False)
    _need_floats_for_products(outlines, mentions)
    try:
        values, needed, inserts = bounded.call(
            "tender.jobs.checking:bind",
            LIMITS,
            [queries[task.name] for task in in_order(query.task for query in plan.queries)],
            job.dialect,
            {name: outline.columns for name, outline in outlines.items()},
            {name: plain(value) for name, value in job.params.items()},
            {name: outline.prunable for name, outline in outlines.items()},
        )
    except BadInput as error:
        named = {column for names in mentions for column in names.columns}
        if "VARCHAR" in str(error) and (options := _as_numbers(outlines, named, "VARCHAR")):
            raise NeedsNumbers("the SQL takes text for numbers", options) from None
        raise
    _refuse_doubts(outlines, mentions, numerals=True)
    for name, text in inserts.items():
        queries[name].task.sql.query = text
    bound = job_pb2.Job(tasks=[query.task for query in plan.queries if query.is_sent])
    for name, value in values.items():
        stated = job.params[name]
        bound.parameters[name].CopyFrom(to_proto(value if isinstance(stated, str) else stated))
    needs = {name: Need(*need) for name, need in needed.items()}
    return Bound(bound, needs, plan.files, plan.notes)


def _request(job: Job) -> Request:
    steps, kind = [], job.work.kind
    for step in (step for step in job.work.steps if isinstance(step, Sql)):
        inline = ("workflow", step.name) if kind == "workflow" else (kind,)
        origin = (step.origin,) if step.origin else tuple(filter(None, (job.origin, *inline)))
        steps.append(Step(step.name, Source(step.text, origin, 1)))
    tasks = [getattr(step, "name", "") for step in job.work.steps] if kind == "workflow" else []
    tables = [name for name, table in job.tables.items() if not table.is_named_by_sql]
    reads_files, small = job.files_in is not None, small_tables(job)
    return Request(steps, tables, tasks, list(job.params), job.dialect, reads_files, small)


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
