"""Shell commands in the sandbox, and steps that mix them with SQL."""

from __future__ import annotations

import dataclasses
import itertools
import tempfile
from collections import Counter
from pathlib import Path

from tender.engines.command_types import settle_types
from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.queries import Query, run_queries, table_orders
from tender.engines.sandbox import SHELL, Program, Sandbox, take
from tender.engines.work import Engine, Work
from tender.sql.quoting import identifier
from tender.v1 import job_pb2
from tender.wire.jobs import CSV_PLAN


class CommandEngine(Engine):
    """A command finds what it reads in its folder, and only its declared outputs come out."""

    name = "command"
    kinds = (job_pb2.WORK_KIND_COMMAND, job_pb2.WORK_KIND_SQL)
    startup_seconds = 0.05

    def __init__(self, sandbox: Sandbox) -> None:
        self._sandbox = sandbox

    def refusal(self, job: job_pb2.Job) -> str | None:
        return self._sandbox.refusal() or _clash(job) or DuckDbEngine().refusal(job)

    def run(self, work: Work) -> None:
        for is_sql, tasks in itertools.groupby(work.tasks, lambda task: task.HasField("sql")):
            if is_sql:
                DuckDbEngine().run(dataclasses.replace(work, tasks=list(tasks)))
            else:
                for task in tasks:
                    self._run_command(work, task)

    def _run_command(self, work: Work, task: job_pb2.Task) -> None:
        command = task.command
        with work.timing(task):
            files = _files_for(work, task)
            program = Program(task.name, [*SHELL, command.command], files, command.outputs)
            program = dataclasses.replace(program, packages=work.packages)
            folder = self._sandbox.run(program, work.scratch, work.limits, work.monitor)
            for name in command.outputs:
                take(folder, name, work.output / task.name / name, task.name)
            settle_types(work, task)


def _suffix(task: job_pb2.Task) -> str:
    return ".parquet" if task.command.table_format == job_pb2.TABLE_FORMAT_PARQUET else ".csv"


def _tables(job: job_pb2.Job) -> dict[str, str]:
    """The spelling of each table and SQL task, by case-folded name."""
    names = [table.name for table in job.tables] + [t.name for t in job.tasks if t.HasField("sql")]
    return {name.casefold(): name for name in names}


def _clash(job: job_pb2.Job) -> str | None:
    tables = _tables(job)
    outputs = {task.name.casefold(): task.command.outputs for task in job.tasks}
    for task in (task for task in job.tasks if task.HasField("command")):
        names = Counter[str]()
        for read in task.reads:
            key = read.casefold()
            names.update(
                [tables[key] + _suffix(task)] if key in tables else outputs.get(key, [read])
            )
        if twice := [name for name, count in names.items() if count > 1]:
            return f"'{task.name}' would get two files named '{twice[0]}'; rename one"
    return None


def _files_for(work: Work, task: job_pb2.Task) -> dict[str, Path]:
    tables, files, to_convert = _tables(work.job), dict[str, Path](), {}
    own_files = {file.name.casefold() for file in work.job.files}
    for name in (read.casefold() for read in task.reads):
        given = work.files_of(name)
        if name in own_files:
            files |= given
        elif name not in tables:
            files |= {result.partition("/")[2]: path for result, path in given.items()}
            files.pop(CSV_PLAN, None)
        elif list(given) == [tables[name] + _suffix(task)]:
            files |= given
        else:
            to_convert[tables[name]] = table_orders(list(given.values()), work.table(name))
    if to_convert:
        folder = Path(tempfile.mkdtemp(dir=work.scratch))
        queries = [
            Query(
                f"{name} for {task.name}",
                f"FROM {identifier(name)}",
                folder / (name + _suffix(task)),
            )
            for name in to_convert
        ]
        limits = dataclasses.replace(work.limits, result_bytes=work.limits.scratch_bytes)
        run_queries(queries, to_convert, {}, limits, work.scratch, work.monitor.silenced())
        files |= {query.output.name: query.output for query in queries}
    return files
