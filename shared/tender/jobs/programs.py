"""Tasks that run the consumer's own programs, and the files that go with them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path

from tender.errors import BadInput, did_you_mean
from tender.jobs.fields import blaming
from tender.jobs.job import Job
from tender.jobs.kinds import RESULT, Command, MapReduce, Spark
from tender.jobs.output_types import spelled_types
from tender.jobs.spark_arguments import spark_work
from tender.tables.sources import SourceFile, find_files
from tender.v1 import job_pb2
from tender.wire.job_validation import MAX_FILES, within

_SCRIPT = re.compile(
    r"(?:^|[|;&]\s*)(?:(?:python[\d.]*|bash|sh|perl|ruby|node|Rscript|awk -f)\s+(?:-u\s+)?)?"
    r"(?:\./)?(\w[\w./-]*\.(?:py|sh|pl|rb|js|R|awk))(?=\s|$)"
)


class Programs:
    """Builds such tasks, and gathers their files under the names by which they find them."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._commands = {s.name: s for s in job.work.steps if isinstance(s, Command)}
        tasks = [getattr(step, "name", "") for step in job.work.steps]
        self._known = {name.casefold(): name for name in (*job.tables, *tasks)}
        self.files: dict[str, SourceFile] = {}
        self.notes: list[str] = []

    def task(self, step: Command | MapReduce | Spark) -> job_pb2.Task:
        """The task for one step."""
        if isinstance(step, Command):
            with blaming(f"workflow: {step.name}"):
                return self._command(step)
        with blaming(self._job.work.kind):
            task = self._map_reduce(step) if isinstance(step, MapReduce) else self._spark(step)
        task.name = RESULT
        while task.name in {name.casefold() for name in task.reads}:
            task.name += "_"
        return task

    def _command(self, step: Command) -> job_pb2.Task:
        reads = []
        for item in step.inputs:
            if item.casefold() in self._known:
                reads.append(self._known[item.casefold()])
            elif re.search(r"[./\\*]", item) or (self._job.work.base / item).exists():
                reads += self._gather([item], step.command)
            else:
                hint = did_you_mean(item, self._known.values())
                raise BadInput(f"the input '{item}' is no table, task or file.{hint}")
        made = [o for name in reads if name in self._commands for o in self._commands[name].outputs]
        self._check_scripts(step.command, [*reads, *made], "inputs")
        table_format = job_pb2.TABLE_FORMAT_PARQUET if step.parquet else job_pb2.TABLE_FORMAT_CSV
        work = job_pb2.CommandWork(
            command=step.command, outputs=step.outputs, table_format=table_format
        )
        work.types_like.extend(self._known.get(name.casefold(), name) for name in step.types.like)
        with blaming("types"):
            for name, kind in spelled_types(step.types.columns):
                work.output_types.add(name=name, value=kind)
        return job_pb2.Task(name=step.name, reads=dict.fromkeys(reads), command=work)

    def _map_reduce(self, step: MapReduce) -> job_pb2.Task:
        inputs = self._gather(step.inputs, "")
        files = self._gather(step.files, f"{step.mapper} {step.reducer}")
        for command in (step.mapper, step.reducer):
            self._check_scripts(command, files, "files")
        work = job_pb2.MapReduceWork(mapper=step.mapper, reducer=step.reducer, inputs=inputs)
        return job_pb2.Task(reads=dict.fromkeys(inputs + files), map_reduce=work)

    def _spark(self, step: Spark) -> job_pb2.Task:
        scripts = self._gather([step.script], "")
        if len(scripts) != 1:
            raise BadInput(f"script names {len(scripts)} files, where one is needed.")
        reads = [*self._job.tables, *scripts, *self._gather(step.files, "")]
        sent = {name: file.path for name, file in self.files.items()}
        work, notes = spark_work(step, scripts[0], sent, self._job.tables, self._job.work.base)
        self.notes += notes
        return job_pb2.Task(reads=dict.fromkeys(reads), spark=work)

    def _gather(self, patterns: Iterable[str], command: str) -> list[str]:
        """A file keeps its path below the job's folder, unless the command calls it by its name."""
        base, names = self._job.work.base, []
        for file in find_files(patterns, base):
            path = Path(os.path.normpath(file.path))
            inside = path.is_relative_to(os.path.normpath(base))
            name = path.relative_to(os.path.normpath(base)).as_posix() if inside else file.relative
            if name not in command and path.name in re.split(r"[\s/'\"]+", command):
                name = path.name
            other = self.files.setdefault(name, file)
            if not other.path.samefile(file.path):
                raise BadInput(f"{other.path} and {file.path} would both be called {name}.")
            names.append(name)
        within("files", len(self.files), MAX_FILES)
        return names

    def _check_scripts(self, command: str, present: list[str], key: str) -> None:
        """A script that is run and not sent would fail, at the consumer's cost."""
        for script in _SCRIPT.findall(command):
            made_here = command.count(script) > 1 or re.search(r"\b(cd|tar|unzip)\s", command)
            if script not in present and not made_here:
                hint = did_you_mean(script, present)
                raise BadInput(f"it runs {script}, which is not among its {key}.{hint}")
