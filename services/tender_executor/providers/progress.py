"""An attempt's progress and log lines, gathered in memory and written about once a second."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from tender.engines.work import Monitor
from tender.v1 import job_pb2
from tender.wire.notes import has_room

MAX_RUN_LINES = 2_000
_MAX_LINE_CHARACTERS = 1_000
_ASK_SECONDS = 0.25
_NEWS_SECONDS = (0.25, 1.0)
"""News is written less often as the attempt ages. Each piece travels on to the consumer, at a
cost in processor time that the job would feel."""
_CHECK_SECONDS = 0.05


@dataclass(frozen=True)
class Transfers:
    """What a remote machine says of a step's inputs, and of all that it has now."""

    load_seconds: float
    fetched_bytes: int
    cached_seconds: Mapping[str, float]


@dataclass(frozen=True)
class News:
    """Where the tasks stand, and the (task, text) lines since the last news."""

    tasks: list[job_pb2.TaskProgress]
    lines: list[tuple[str, str]]
    startup_seconds: float | None
    transfers: Transfers | None = None


class Progress(Monitor):
    """What a provider reports to. Telling it the same thing twice is harmless."""

    def __init__(
        self,
        tasks: Iterable[job_pb2.TaskProgress],
        *,
        limit_seconds: float,
        elapsed_seconds: float,
        startup_seconds: float | None,
        guard: Callable[[], None],
        write: Callable[[News | None], None],
    ) -> None:
        """`guard` and `write` raise `Stopped`; `write` gets None when there is nothing new."""
        super().__init__(limit_seconds)
        self._tasks = {task.task: task for task in tasks}
        self._guard, self._write = guard, write
        self._written_at = self._asked_at = time.monotonic()
        self._began_at = self._written_at - elapsed_seconds
        self._startup_seconds = startup_seconds
        self._started_at: dict[str, float] = {}
        self._lines: list[tuple[str, str]] = []
        self._changed = False
        self.transfers: Transfers | None = None

    def check(self) -> None:
        super().check()
        self._guard()
        now, (least, most) = time.monotonic(), _NEWS_SECONDS
        if now - self._asked_at < _ASK_SECONDS:
            return
        self._asked_at = now
        if self._changed and now - self._written_at >= min(
            max(least, self._written_at - self._began_at), most
        ):
            self._write(self.news())
            self.written()
        else:
            self._write(None)

    def sleep(self, seconds: float) -> None:
        """Wait, and raise `Stopped` as soon as the work must end."""
        until = time.monotonic() + seconds
        self.check()
        while (left := until - time.monotonic()) > 0:
            time.sleep(min(left, _CHECK_SECONDS))
            self.check()

    def ready(self) -> None:
        if self._startup_seconds is None:
            self._startup_seconds = time.monotonic() - self._began_at
            self._changed = True

    def account_for(self, seconds: float) -> None:
        """Of the time so far, all but this was start-up: news from afar comes too late to tell."""
        self._startup_seconds = max(time.monotonic() - self._began_at - seconds, 1e-3)

    def started(self, task: str) -> None:
        self.ready()
        if task in self._tasks and task not in self._started_at:
            self._started_at[task] = time.monotonic()
            self._set(task, job_pb2.TASK_STATE_RUNNING, 0)

    def held(self, task: str, peak_bytes: int) -> None:
        if task in self._tasks:
            self._tasks[task].peak_memory_bytes = max(peak_bytes, 0)

    def finished(self, task: str, seconds: float) -> None:
        self.started(task)
        if task in self._tasks:
            self._set(task, job_pb2.TASK_STATE_DONE, seconds)

    def log(self, task: str, text: str) -> None:
        if has_room(text, len(self._lines), MAX_RUN_LINES):
            self._lines.append((task, storable(text)))
            self._changed = True

    def end(self, *, completed: bool) -> None:
        """Close the tasks that were left open. A failed one keeps the time that it had run."""
        for name, task in self._tasks.items():
            seconds = time.monotonic() - self._started_at[name] if name in self._started_at else 0
            if completed and task.state != job_pb2.TASK_STATE_DONE:
                self._set(name, job_pb2.TASK_STATE_DONE, seconds)
            elif task.state == job_pb2.TASK_STATE_RUNNING:
                self._set(name, job_pb2.TASK_STATE_FAILED, seconds)

    def news(self) -> News:
        return News(list(self._tasks.values()), self._lines, self._startup_seconds, self.transfers)

    def written(self) -> None:
        """Forget the lines of the last news."""
        self._lines, self._changed, self._written_at = [], False, time.monotonic()

    def _set(self, task: str, state: job_pb2.TaskState.ValueType, seconds: float) -> None:
        self._tasks[task].state, self._tasks[task].seconds = state, seconds
        self._changed = True


def storable(text: str) -> str:
    """A stranger's text, cut short and without what PostgreSQL cannot hold."""
    return text[:_MAX_LINE_CHARACTERS].replace("\0", "").encode(errors="replace").decode()
