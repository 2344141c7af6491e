"""Settles the types of a command's CSV while its inputs are at hand, for the SQL that reads it."""

from __future__ import annotations

from tender.engines.duckdb_engine import tables_named
from tender.engines.queries import run_queries
from tender.engines.work import Work, WorkFailed
from tender.v1 import job_pb2
from tender.wire.jobs import CSV_PLAN, declares_types, one_output


def settle_types(work: Work, task: job_pb2.Task) -> None:
    """Leave a plan beside the output. A value that does not fit a declared type fails the task."""
    name, command = task.name.casefold(), task.command
    if not one_output(task, ".csv"):
        return
    is_read = any(t.HasField("sql") and name in map(str.casefold, t.reads) for t in work.job.tasks)
    must_be_table = is_read or declares_types(task)
    typed = [read for read in map(str.casefold, task.reads) if _is_typed(work, read)]
    if not (must_be_table or (typed and name in _feeding_sql(work.job))):
        return
    try:
        tables = tables_named(work, typed)
        spelled = {table.casefold(): table for table in tables}
        survey = {
            "path": str(work.output / task.name / command.outputs[0]),
            "inputs": list(tables),
            "declared": {each.name: each.value for each in command.output_types},
            "like": [spelled.get(each.casefold(), each) for each in command.types_like],
            "output": str(work.output / task.name / CSV_PLAN),
        }
        monitor = work.monitor if is_read else work.monitor.silenced()
        run_queries([], tables, {}, work.limits, work.scratch, monitor, survey)
    except WorkFailed as error:
        # What only another command reads need not be a table at all.
        if must_be_table or error.fault != job_pb2.FAULT_CONSUMER:
            raise WorkFailed(
                error.fault,
                str(error),
                task=task.name,
                retry=error.retry,
                exhausted=error.exhausted,
            ) from None


def _is_typed(work: Work, name: str) -> bool:
    task = next((task for task in work.job.tasks if task.name.casefold() == name), None)
    if task is None:
        return work.table(name) is not None
    files = work.files_of(name)
    if one_output(task, ".parquet"):
        with files[f"{task.name}/{task.command.outputs[0]}"].open("rb") as file:
            return file.read(4) == b"PAR1"
    return task.HasField("sql") or f"{task.name}/{CSV_PLAN}" in files


def _feeding_sql(job: job_pb2.Job) -> set[str]:
    """The case-folded names of all that a query or a declaration rests on, through any commands."""
    names: set[str] = set()
    for task in reversed(job.tasks):
        if task.HasField("sql") or declares_types(task) or task.name.casefold() in names:
            names.update(map(str.casefold, task.reads))
    return names
