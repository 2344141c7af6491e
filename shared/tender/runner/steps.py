"""One step on this machine: fetch its inputs, run an engine, and send back what it made."""

from __future__ import annotations

import logging
import secrets
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Protocol

from tender.capacity import free_bytes
from tender.engines.package_cache import PackageCache
from tender.engines.registry import standard_engines
from tender.engines.work import Limits, Monitor, Stopped, Work, WorkFailed, outputs_of
from tender.engines.workspace import remove_folder, workspace
from tender.runner.cache import InputCache
from tender.runner.packages import received
from tender.store.interface import check_key
from tender.units import format_size
from tender.v1 import host_pb2 as pb
from tender.v1 import job_pb2
from tender.wire.notes import has_room

_log = logging.getLogger(__name__)

_MAX_LINES = 2_000
_MAX_LINE_CHARACTERS = 1_000
_FETCHES_AT_ONCE = 8
_PROBE_SECONDS = 60.0
_LEAST_ROOM_BYTES = 64 * 2**20
_PACKAGES_SHARE = 0.5
"""Of the room for inputs, and beside it."""
_PACKAGES_SECONDS = 30 * 86_400.0
"""Packages stay until their room is needed, and every step's end says so anew."""
_FIRST_NEWS_SECONDS = 0.25
"""A step that is over by then reports only its end."""

Check = Callable[[], None]
"""Raises `Stopped` when the step must end."""


class Line(Protocol):
    """How one step reaches its executor. Each call is patient with a network that falters."""

    news_seconds: float

    def fetch(self, key: str, target: Path, check: Check) -> None: ...

    def store(self, files: Mapping[str, Path], check: Check) -> Sequence[pb.OutputPieces]: ...

    def report(self, status: pb.StepStatus, check: Check) -> None: ...


class Runner:
    """The engines and the caches of one machine. It owns three folders below `folder`."""

    def __init__(self, folder: Path, cache_bytes: int) -> None:
        self.steps_folder, self._cache_folder = folder / "steps", folder / "inputs"
        self.engines = standard_engines()
        self.cache = InputCache(self._cache_folder, cache_bytes)
        self.packages = PackageCache(folder / "packages", int(cache_bytes * _PACKAGES_SHARE))
        self.wipe()

    def wipe(self) -> None:
        """Delete every consumer's data."""
        remove_folder(self.steps_folder)
        remove_folder(self._cache_folder)
        remove_folder(self.packages.folder)

    def trouble(self) -> str | None:
        """Why no step could run here now, as the smallest one finds."""
        job = job_pb2.Job(tasks=[job_pb2.Task(name="probe", sql=job_pb2.SqlWork(query="select 1"))])
        try:
            with workspace(self.steps_folder / secrets.token_hex(8)) as folders:
                limits, monitor = Limits(1, 2**28), Monitor(_PROBE_SECONDS)
                self.engines["duckdb"].run(Work(job, job.tasks, {}, *folders, limits, monitor))
        except OSError as error:  # Its own words name the probe's folder, which is new each time.
            return f"{self.steps_folder}: {error.strerror or error}"
        except (WorkFailed, Stopped) as error:
            return str(error).rstrip(".")
        free = free_bytes(self.steps_folder)
        return f"only {format_size(free)} of its disk is free" if free < _LEAST_ROOM_BYTES else None


class Step(Monitor):
    """Runs in a thread of its own from its making, and reports as it goes."""

    def __init__(self, runner: Runner, orders: pb.StepOrders, line: Line) -> None:
        super().__init__(orders.limit_seconds)
        self._runner, self._orders, self._line = runner, orders, line
        self._status = pb.StepStatus()
        self._lock = threading.Lock()
        self._stopping, self._worked = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._live, name=orders.attempt_id, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def ends_within(self, seconds: float) -> bool:
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def check(self) -> None:
        super().check()
        if self._stopping.is_set():
            raise Stopped("the step was withdrawn")

    def started(self, task: str) -> None:
        with self._lock:
            self._status.started.append(task)

    def held(self, task: str, peak_bytes: int) -> None:
        with self._lock:
            self._status.peak_memory_bytes[task] = peak_bytes

    def finished(self, task: str, seconds: float) -> None:
        with self._lock:
            self._status.finished[task] = seconds

    def log(self, task: str, text: str) -> None:
        with self._lock:
            if has_room(text, len(self._status.lines), _MAX_LINES):
                self._status.lines.add(task=task, text=_sendable(text))

    def _live(self) -> None:
        news = threading.Thread(target=self._keep_telling, daemon=True)
        news.start()
        try:
            end = self._carry_out()
            self._worked.set()
            news.join()
            self._status.end.CopyFrom(end)
            self._line.report(self._status, self.check)
        except Stopped as reason:
            _log.info("%s is stopped: %s", self._orders.attempt_id, reason)
        finally:
            self._worked.set()

    def _keep_telling(self) -> None:
        told, pause_seconds = None, min(_FIRST_NEWS_SECONDS, self._line.news_seconds)
        while not self._worked.wait(pause_seconds):
            with self._lock:
                status = pb.StepStatus.FromString(self._status.SerializeToString())
            if status != told:
                with suppress(Exception):  # the next news, or the end, says it all again
                    self._line.report(status, self.check)
                    told = status
            pause_seconds = self._line.news_seconds

    def _carry_out(self) -> pb.StepEnd:
        end = pb.StepEnd()
        try:
            self._work(end)
        except Stopped:
            raise
        except WorkFailed as error:
            end.fault, end.message = error.fault, _sendable(str(error))
            end.retry, end.exhausted = error.retry, error.exhausted
        except Exception as error:
            _log.exception("%s failed", self._orders.attempt_id)
            end.fault, end.retry = job_pb2.FAULT_AGENT, True
            end.message = f"The agent's machine failed with {type(error).__name__}."
        end.cached_seconds.update(self._runner.cache.whole_inputs())
        end.cached_seconds.update(dict.fromkeys(self._runner.packages.ids(), _PACKAGES_SECONDS))
        return end

    def _work(self, end: pb.StepEnd) -> None:
        orders, names = self._orders, set(self._orders.tasks)
        folder = self._runner.steps_folder / check_key(orders.attempt_id)
        tasks = [task for task in orders.job.tasks if task.name in names]
        limits = Limits(
            orders.threads, orders.memory_bytes, orders.result_bytes, orders.scratch_bytes
        )
        with (
            workspace(folder) as (output, scratch),
            received(orders.packages, self._runner.packages, self._line.fetch, self.check) as own,
        ):
            inputs = self._load(folder / "input", end)
            work = Work(orders.job, tasks, inputs, output, scratch, limits, self, packages=own)
            self._runner.engines[orders.engine].run(work)
            began = time.monotonic()
            end.pieces.extend(self._line.store(_outputs(work), self.check))
            end.store_seconds = time.monotonic() - began

    def _load(self, folder: Path, end: pb.StepEnd) -> dict[str, dict[str, Path]]:
        began, cache = time.monotonic(), self._runner.cache

        def provide(key: str, target: Path, keep_seconds: float) -> int:
            self.check()
            target.parent.mkdir(parents=True, exist_ok=True)
            fetch = partial(self._line.fetch, key, target, self.check)
            fetched = cache.provide(key, target, keep_seconds, fetch, self.check)
            return target.stat().st_size if fetched else 0

        inputs: dict[str, dict[str, Path]] = {}
        wanted = []
        for place, each in enumerate(self._orders.inputs):
            # A table's files are numbered in the order of its rows, whatever their folders.
            files = sorted(each.keys, key=lambda file: (file.rpartition("/")[2], file))
            paths = {file: folder / str(place) / check_key(file) for file in files}
            keep_seconds = self._orders.keep_seconds if each.label else 0
            wanted += [(key, paths[file], keep_seconds) for file, key in each.keys.items()]
            inputs[each.name] = paths
        with ThreadPoolExecutor(_FETCHES_AT_ONCE) as pool:
            end.fetched_bytes = sum(pool.map(lambda each: provide(*each), wanted))
        for each in self._orders.inputs:
            if each.label:
                cache.label(each.label, tuple(each.keys.values()))
        end.load_seconds = time.monotonic() - began
        return inputs


def _outputs(work: Work) -> dict[str, Path]:
    """Refused here, or they would be sent only to be refused."""
    files = {n: path for task in work.tasks for n, path in outputs_of(task, work.output).items()}
    work.limits.check_results([path.stat().st_size for path in files.values()])
    return files


def _sendable(text: str) -> str:
    return text[:_MAX_LINE_CHARACTERS].encode(errors="replace").decode()
