"""Goes on probing after the answer, with what the host can spare, for the job's next quote.

It never holds the lock that quotes wait for. It has a lock of its own, so that a host has one such
probe at a time, and it stands still while any estimator of the host probes for a quote.
"""

from __future__ import annotations

import logging
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from tender.engines.work import Monitor, Stopped
from tender_estimator.probes.turns import Turns

if TYPE_CHECKING:
    import psutil

_log = logging.getLogger(__name__)
_MOST_JOBS = 8
_MOST_JOBS_OF_A_CONSUMER = 2
_KEPT_SECONDS = 600.0
"""A job, which holds a consumer's SQL and values, is dropped this long after its quote."""
_SETTLING_SECONDS = 1.0
"""By then the other agents have quoted, and a command that only wanted the quotes has ended."""
_LOOK_SECONDS = 0.05
_STOPPING_SECONDS = 0.25
_NICENESS = 15
"""Beside a busy process this gets a thirtieth of a core. At 19 a busy host would never finish."""


class Allowance(Monitor):
    """Counts the CPU time of this thread and its subprocesses, and makes them give way."""

    def __init__(
        self, cpu_seconds: float, ends_at: float, stopping: threading.Event, turns: Turns
    ) -> None:
        super().__init__(ends_at - time.monotonic())
        self._limit_seconds = cpu_seconds + time.thread_time()
        self._stopping, self._turns = stopping, turns
        self._child: psutil.Process | None = None
        self._child_seconds = 0.0

    @property
    def remaining_seconds(self) -> float:
        if self.is_over():
            return 0.0
        return self._limit_seconds - time.thread_time() - self._child_seconds

    def adopt(self, pid: int) -> None:
        """Take charge of a subprocess that has just started. The one before it has ended."""
        import psutil

        self._limit_seconds -= self._child_seconds
        self._child, self._child_seconds = None, 0.0
        with suppress(OSError, psutil.Error):
            self._child = psutil.Process(pid)
            os.setpriority(os.PRIO_PROCESS, pid, _NICENESS)
            # Linux may share the processors out by session first, and this one has its own.
            Path(f"/proc/{pid}/autogroup").write_text(str(_NICENESS))

    def check(self) -> None:
        if self._turns.is_taken():
            self._give_way()
        with self._with_child() as child:
            if child and child.is_running():
                self._child_seconds = sum(child.cpu_times()[:2])
        super().check()

    def _give_way(self) -> None:
        # Only Linux can end a stopped process whose parent is killed: see `orphans`.
        with self._with_child() as child:
            if child and sys.platform == "linux":
                child.suspend()
        while self._turns.is_taken() and not self.is_over():
            self._stopping.wait(_LOOK_SECONDS)
        with self._with_child() as child:
            if child:
                child.resume()

    @contextmanager
    def _with_child(self) -> Iterator[psutil.Process | None]:
        import psutil

        with suppress(psutil.Error):
            yield self._child

    def is_over(self) -> bool:
        """Whether the estimator stops, or the job may be kept no longer."""
        return self._stopping.is_set() or super().remaining_seconds <= 0


Work = Callable[[Allowance, Path], None]
"""Probes within the allowance, in a scratch folder that it makes."""


@dataclass(frozen=True)
class _Job:
    scope: str
    work: Work
    at: float = field(default_factory=time.monotonic)


class Backlog:
    """The jobs that wait, and a thread that lives as long as there are any."""

    def __init__(self, folder: Path, turns: Turns, cpu_seconds: float) -> None:
        self._lock_path, self._scratch = folder / "background.lock", folder / "background-scratch"
        self._turns, self._cpu_seconds = turns, cpu_seconds
        self._jobs: dict[str, _Job] = {}
        self._changing, self._stopping = threading.Lock(), threading.Event()
        self._thread: threading.Thread | None = None
        self._is_probing = False

    @property
    def is_stopping(self) -> bool:
        return self._stopping.is_set()

    def add(self, key: str, scope: str, work: Work) -> None:
        """Unless the job waits already, or there is no room for it."""
        with self._changing:
            own = sum(job.scope == scope for job in self._jobs.values())
            is_full = len(self._jobs) >= _MOST_JOBS or own >= _MOST_JOBS_OF_A_CONSUMER
            if is_full or key in self._jobs or self._stopping.is_set():
                return
            self._jobs[key] = _Job(scope, work)
            if self._thread is None:
                self._thread = threading.Thread(
                    target=self._work, name="estimator-probes", daemon=True
                )
                self._thread.start()

    def stop(self) -> None:
        """The subprocess is killed within a look. On a busy host it may take long to go."""
        self._stopping.set()
        if thread := self._thread:
            thread.join(_STOPPING_SECONDS)
        if self._is_probing:
            shutil.rmtree(self._scratch, ignore_errors=True)

    def forget(self) -> None:
        """Delete what a probe that was killed left behind."""
        if self._scratch.exists():
            with suppress(Timeout), FileLock(self._lock_path, blocking=False):
                shutil.rmtree(self._scratch, ignore_errors=True)

    def _work(self) -> None:
        while key := self._next():
            try:
                self._probe(self._jobs[key])
            except Timeout:
                continue
            except Stopped:
                pass
            except Exception as error:  # Its words may quote the consumer's values.
                _log.warning("Cannot probe in the background: %s", type(error).__name__)
            with self._changing:
                del self._jobs[key]

    def _next(self) -> str | None:
        is_stopping = self._stopping.wait(_SETTLING_SECONDS)
        with self._changing:
            oldest = time.monotonic() - _KEPT_SECONDS
            self._jobs = {k: j for k, j in self._jobs.items() if j.at > oldest and not is_stopping}
            if not self._jobs:
                self._thread = None
            return next(iter(self._jobs), None)

    def _probe(self, job: _Job) -> None:
        with FileLock(self._lock_path, blocking=False):
            ends_at = job.at + _KEPT_SECONDS
            allowance = Allowance(self._cpu_seconds, ends_at, self._stopping, self._turns)
            self._is_probing = True
            try:
                allowance.check()
                job.work(allowance, self._scratch)
            finally:
                shutil.rmtree(self._scratch, ignore_errors=True)
                self._is_probing = False
