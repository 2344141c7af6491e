"""Hadoop streaming jobs in the sandbox, with no Java."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

from tender.engines.sandbox import SHELL, Program, Sandbox, take_all
from tender.engines.work import Engine, Work
from tender.v1 import job_pb2

_OWN = ".tender"


class MapReduceEngine(Engine):
    """One mapper for each split of each input, a sort on disk, and one reducer."""

    name = "mapreduce"
    kinds = (job_pb2.WORK_KIND_MAP_REDUCE,)
    startup_seconds = 0.05

    def __init__(self, sandbox: Sandbox) -> None:
        self._sandbox = sandbox

    def refusal(self, job: job_pb2.Job) -> str | None:
        return self._sandbox.refusal()

    def run(self, work: Work) -> None:
        for task in work.tasks:
            with work.timing(task):
                program = _program(work, task)
                folder = self._sandbox.run(program, work.scratch, work.limits, work.monitor)
                take_all(folder, f"{_OWN}/output", work.output / task.name, task.name)


def _program(work: Work, task: job_pb2.Task) -> Program:
    orders = {
        "shell": SHELL,
        "mapper": task.map_reduce.mapper,
        "reducer": task.map_reduce.reducer,
        "inputs": [file for name in task.map_reduce.inputs for file in work.files_of(name)],
        "threads": work.limits.threads,
        "memory_bytes": work.limits.memory_bytes,
        "output": f"{_OWN}/output",
    }
    written = Path(tempfile.mkdtemp(dir=work.scratch), "orders.json")
    written.write_text(json.dumps(orders))
    own = {
        f"{_OWN}/streaming.py": Path(__file__).with_name("streaming_child.py"),
        f"{_OWN}/orders.json": written,
    }
    files = work.files_read_by(task) | own
    return Program(task.name, ["python3", "-I", "-S", *own], files, packages=work.packages)
