"""What an engine is given, what it reports, and how it fails."""

from __future__ import annotations

import abc
import math
import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from tender.units import format_size
from tender.v1 import job_pb2
from tender.wire.jobs import fills_folder, kind_of, output_names

MAX_OUTPUT_FILES = 10_000

Files = Mapping[str, Path]
"""The files of one table, file or finished task, by their names as results: `TASK/FILE`."""


class WorkFailed(Exception):
    """Work ended without its result. The message is for the consumer to read."""

    def __init__(
        self,
        fault: job_pb2.Fault.ValueType,
        message: str,
        *,
        task: str = "",
        retry: bool = False,
        exhausted: bool = False,
    ) -> None:
        super().__init__(f"{task}: {message}" if task else message)
        self.fault = fault
        self.task = task
        self.retry = retry
        """Whether the same work on the same machine might well succeed."""
        self.exhausted = exhausted
        """Whether the machine had too little memory or disk."""


class Stopped(Exception):
    """Work was stopped from outside: it was cancelled, or its time is up."""


@dataclass(frozen=True)
class Limits:
    """What one step may use."""

    threads: int
    memory_bytes: int
    result_bytes: int = 16 * 2**30
    scratch_bytes: int = 64 * 2**30

    def check_results(self, sizes: Sequence[int]) -> None:
        """Refuse output files of these sizes if they are too many or too much."""
        if len(sizes) > MAX_OUTPUT_FILES:
            message = f"A step put out {len(sizes):,} files; the limit is {MAX_OUTPUT_FILES:,}."
            raise WorkFailed(job_pb2.FAULT_CONSUMER, message)
        if sum(sizes) > self.result_bytes:
            message = f"The results pass the limit of {format_size(self.result_bytes)}."
            raise WorkFailed(job_pb2.FAULT_CONSUMER, message)


class Monitor:
    """Hears of progress, and can stop the work. This one only keeps a time limit."""

    def __init__(self, limit_seconds: float = math.inf) -> None:
        self._ends_at = time.monotonic() + limit_seconds

    @property
    def remaining_seconds(self) -> float:
        return self._ends_at - time.monotonic()

    def check(self) -> None:
        """Raise `Stopped` if the work must end. Engines call it many times a second."""
        if self.remaining_seconds <= 0:
            raise Stopped("the time limit has passed")

    def ready(self) -> None:
        """Start-up is over, and loading begins. The first task's start implies it."""

    def started(self, task: str) -> None:
        """A task has begun."""

    def held(self, task: str, peak_bytes: int) -> None:
        """The most memory that a task held at once, told before it finishes. Zero if unknown."""

    def finished(self, task: str, seconds: float) -> None:
        """A task's outputs are complete."""

    def log(self, task: str, text: str) -> None:
        """A line for the consumer."""

    def silenced(self) -> Monitor:
        """For an engine's own preparations: it stops when this one does, and hears nothing."""
        return _Silenced(self)


class _Silenced(Monitor):
    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor.remaining_seconds)
        self._monitor = monitor

    def check(self) -> None:
        self._monitor.check()


@dataclass(frozen=True)
class Work:
    """Tasks to run in order. Each leaves its files in `output`, under their names as results."""

    job: job_pb2.Job
    tasks: Sequence[job_pb2.Task]
    inputs: Mapping[str, Files]
    """What the tasks read from outside this work, by case-folded name. Never written to."""
    output: Path
    scratch: Path
    limits: Limits
    monitor: Monitor
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    """Names what the work creates on a server, and stays the same if the work is begun again."""
    packages: Path | None = None
    """Where the job's requirements are installed."""

    def files_of(self, name: str) -> Files:
        """The files of an input, or of a task of this work that has finished."""
        if (given := self.inputs.get(name.casefold())) is not None:
            return given
        task = next(task for task in self.job.tasks if task.name.casefold() == name.casefold())
        return outputs_of(task, self.output)

    def files_read_by(self, task: job_pb2.Task) -> dict[str, Path]:
        """The files of all that a task reads."""
        return {file: path for name in task.reads for file, path in self.files_of(name).items()}

    @contextmanager
    def timing(self, task: job_pb2.Task) -> Iterator[None]:
        """Report the block as the task's work."""
        self.monitor.started(task.name)
        started = time.perf_counter()
        yield
        self.monitor.finished(task.name, time.perf_counter() - started)

    def table(self, name: str) -> job_pb2.Table | None:
        """The job's table of this name, if it is one."""
        return next((t for t in self.job.tables if t.name.casefold() == name.casefold()), None)


class Engine(abc.ABC):
    """One way to compute tasks from this host."""

    name: str
    kinds: tuple[job_pb2.WorkKind.ValueType, ...]
    """The tasks that it can run."""
    startup_seconds: float
    """A first guess, until start-ups have been measured."""
    load_bytes_per_second = 0.0
    """Zero when it reads its inputs in place."""
    least_memory_bytes = 0

    def suits(self, job: job_pb2.Job) -> bool:
        """Whether it is worth an offer, or a refusal: by default, if the job has its first kind."""
        return any(kind_of(task) == self.kinds[0] for task in job.tasks)

    @abc.abstractmethod
    def refusal(self, job: job_pb2.Job) -> str | None:
        """Why it cannot run its share of this job, if it cannot."""

    @abc.abstractmethod
    def run(self, work: Work) -> None:
        """Raises `WorkFailed`, or `Stopped` when the monitor says so."""

    def leftovers(self) -> list[str]:
        """The ids of all work, running or killed, that has something outside its folders."""
        return []

    def remove(self, work_id: str) -> None:  # noqa: B027
        """Remove one of the leftovers."""


def outputs_of(task: job_pb2.Task, output: Path) -> Files:
    """The files that a finished task has left in an output folder."""
    if not fills_folder(task):
        return {name: output / name for name in output_names(task)}
    found = sorted(path for path in (output / task.name).rglob("*") if path.is_file())
    return {path.relative_to(output).as_posix(): path for path in found}
