"""Measures a tree of processes: to hold it to its limits, and to note its peak memory."""

from __future__ import annotations

import contextlib
import os
import re
import time
from pathlib import Path

import psutil

from tender.engines.work import Limits, WorkFailed
from tender.units import format_size
from tender.v1 import job_pb2

MAX_PROCESSES = 256
MAX_FILES = 200_000
_PAUSE_SECONDS = 0.2
_DUTY = 0.05
"""The most of one core that measuring may take."""
_NEW_PEAK = 1.1
"""The slower measure is taken only if it might raise the peak this many times."""
_HIGH_WATER = re.compile(rb"^VmHWM:\s*(\d+) kB", re.MULTILINE)


class Usage:
    """Kernel limits hold for each process alone; this one holds for them together."""

    def __init__(self, folder: Path, limits: Limits, task: str) -> None:
        self._folder = folder
        self._limits = limits
        self._task = task
        self._process: psutil.Process | None = None
        self._next_at = self._next_exact_at = time.monotonic() + _PAUSE_SECONDS
        self.peak_bytes = 0
        """The most memory seen. Zero for a program that ended before the first look."""

    def follow(self, pid: int) -> None:
        self._process = psutil.Process(pid)

    def check(self) -> None:
        """Raise `WorkFailed` past a limit. Most calls return at once."""
        if time.monotonic() >= self._next_at:
            started = time.thread_time()
            tree, resident_bytes = self._check_processes()
            self._check_disk()
            pause = max(_PAUSE_SECONDS, (time.thread_time() - started) / _DUTY)
            self._next_at = time.monotonic() + pause
            self._note_peak(tree, resident_bytes)

    def out_of_memory(self) -> WorkFailed:
        message = f"it needs more than the machine's {format_size(self._limits.memory_bytes)}."
        return WorkFailed(job_pb2.FAULT_AGENT, message, task=self._task, exhausted=True)

    def out_of_disk(self) -> WorkFailed:
        size = format_size(self._limits.scratch_bytes)
        message = f"it needs more than the machine's {size} of disk."
        return WorkFailed(job_pb2.FAULT_AGENT, message, task=self._task, exhausted=True)

    def _note_peak(self, tree: list[psutil.Process], resident_bytes: int) -> None:
        """It has a share of time of its own, so that the limits are checked no less often."""
        self.peak_bytes = max([self.peak_bytes, *map(_high_water_bytes, tree)])
        if resident_bytes > _NEW_PEAK * self.peak_bytes and time.monotonic() >= self._next_exact_at:
            started = time.thread_time()
            self.peak_bytes = max(self.peak_bytes, _memory_bytes(tree, exact=True))
            self._next_exact_at = time.monotonic() + (time.thread_time() - started) / _DUTY

    def _check_processes(self) -> tuple[list[psutil.Process], int]:
        """Returns the processes, and the sum of their resident sizes."""
        tree = []
        with contextlib.suppress(psutil.Error):
            tree = self._process.children(recursive=True) if self._process else []
        if len(tree) > MAX_PROCESSES:
            raise self._too_much(f"{MAX_PROCESSES} processes")
        # Forks share pages, which only the slower measure counts once.
        limit, resident_bytes = self._limits.memory_bytes, _memory_bytes(tree, exact=False)
        if resident_bytes > limit and _memory_bytes(tree, exact=True) > limit:
            raise self.out_of_memory()
        return tree, resident_bytes

    def _check_disk(self) -> None:
        size_bytes = count = 0
        folders = [str(self._folder)]
        while folders:
            with contextlib.suppress(OSError), os.scandir(folders.pop()) as entries:
                for entry in entries:
                    count += 1
                    size_bytes += entry.stat(follow_symlinks=False).st_blocks * 512
                    if entry.is_dir(follow_symlinks=False):
                        folders.append(entry.path)
            if count > MAX_FILES:
                raise self._too_much(f"{MAX_FILES:,} files")
        if size_bytes > self._limits.scratch_bytes:
            raise self.out_of_disk()

    def _too_much(self, limit: str) -> WorkFailed:
        return WorkFailed(
            job_pb2.FAULT_CONSUMER, f"it passed the limit of {limit}.", task=self._task
        )


def _high_water_bytes(process: psutil.Process) -> int:
    """Linux remembers each process's peak, so one between two looks is not missed."""
    try:
        found = _HIGH_WATER.search(Path(f"/proc/{process.pid}/status").read_bytes())
    except OSError:
        return 0
    return 1024 * int(found[1]) if found else 0


def _memory_bytes(processes: list[psutil.Process], *, exact: bool) -> int:
    total = 0
    for process in processes:
        size_bytes = 0
        with contextlib.suppress(psutil.Error):
            size_bytes = process.memory_info().rss
            if exact:
                size_bytes = getattr(process.memory_full_info(), "pss", size_bytes)
        total += size_bytes
    return total
