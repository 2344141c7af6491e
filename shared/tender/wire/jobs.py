"""Reading a job message: its tasks' order and kinds, what they read and what they leave."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter

from tender.errors import BadInput
from tender.v1 import job_pb2
from tender.wire.sql_work import is_partitioned

CSV_PLAN = ".tender-types"
"""Beside a command's CSV, how SQL must read it. No command and no consumer gets this file."""


def in_order(tasks: Iterable[job_pb2.Task]) -> list[job_pb2.Task]:
    """Each task after those that it reads, and otherwise in the order given."""
    listed = list(tasks)
    position = {task.name: i for i, task in enumerate(listed)}
    sorter = TopologicalSorter(
        {i: [position[n] for n in task.reads if n in position] for i, task in enumerate(listed)}
    )
    try:
        sorter.prepare()
    except CycleError as cycle:
        names = [listed[i].name for i in reversed(cycle.args[1])]
        shown = names if len(names) <= 12 else [*names[:6], "…", *names[-5:]]
        raise BadInput(f"the workflow has a cycle: {' reads '.join(shown)}.") from None
    ready: list[int] = []
    ordered = []
    while sorter.is_active():
        for i in sorter.get_ready():
            heapq.heappush(ready, i)
        ordered.append(listed[ready[0]])
        sorter.done(heapq.heappop(ready))
    return ordered


def kind_of(task: job_pb2.Task) -> job_pb2.WorkKind.ValueType:
    """Which case of `Task.work` a task is."""
    return job_pb2.WorkKind.Value(f"WORK_KIND_{(task.WhichOneof('work') or 'unspecified').upper()}")


def outside_reads(tasks: Sequence[job_pb2.Task]) -> list[str]:
    """The case-folded names that tasks read and do not make themselves."""
    own = {task.name.casefold() for task in tasks}
    read = dict.fromkeys(name.casefold() for task in tasks for name in task.reads)
    return [name for name in read if name not in own]


def input_sizes(job: job_pb2.Job) -> dict[str, int]:
    """The bytes of each table and file, by its name as written."""
    sizes = {table.name: table.size_bytes for table in job.tables}
    return sizes | {file.name: file.size_bytes for file in job.files}


def sizes_of(job: job_pb2.Job) -> dict[str, int]:
    """Bytes by folded name. A task's output is taken to be as large as its largest input."""
    sizes = {name.casefold(): max(0, size) for name, size in input_sizes(job).items()}
    for task in job.tasks:
        read = (sizes.get(name.casefold(), 0) for name in task.reads)
        sizes[task.name.casefold()] = max(read, default=0)
    return sizes


def fills_folder(task: job_pb2.Task) -> bool:
    """Whether its outputs are in the folder `TASK/`, as all are but a query's own Parquet."""
    return not task.HasField("sql") or task.sql.HasField("export")


def query_output(task: job_pb2.Task) -> str:
    """The file that a SQL task writes, or the folder of its partitions."""
    return f"{task.name}/{task.sql.export.file}" if fills_folder(task) else f"{task.name}.parquet"


def output_names(task: job_pb2.Task) -> list[str]:
    """The files that a task must leave: `TASK.parquet`, or `TASK/FILE` for a command or an export.

    MapReduce, Spark and a partitioned export name none: they fill `TASK/` as they please.
    """
    if task.HasField("sql"):
        return [] if is_partitioned(task.sql.export) else [query_output(task)]
    return [f"{task.name}/{file}" for file in task.command.outputs]


def one_output(task: job_pb2.Task, suffix: str | tuple[str, ...]) -> bool:
    """Whether the task is a command with exactly one output, whose name ends so."""
    return len(task.command.outputs) == 1 and task.command.outputs[0].lower().endswith(suffix)


def declares_types(task: job_pb2.Task) -> bool:
    """Whether the task is a command that states any types of its output."""
    return bool(task.command.output_types or task.command.types_like)


def result_name(task: job_pb2.Task, output: str) -> str:
    """What the consumer knows an output as. An export goes by its own name, without `TASK/`."""
    return output.removeprefix(f"{task.name}/") if task.sql.HasField("export") else output


def export_names(job: job_pb2.Job) -> list[str]:
    """The results that COPY writes: `FILE`, or `FILE/` for a folder of partitions."""
    exports = (t.sql.export for t in job.tasks if t.delivered and t.sql.HasField("export"))
    return [export.file + "/" * is_partitioned(export) for export in exports]
