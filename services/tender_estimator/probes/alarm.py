"""Interrupts a statement of the probe that takes more than its share of the time."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOOK_SECONDS = 0.05
_ASLEEP_LOOKS = 20
_ASLEEP_CPU_SECONDS = 0.001
_DEAF_CPU_SECONDS = 0.5
"""DuckDB's binder hears no interrupt. This long after one, the process ends."""


@contextmanager
def alarm(
    interrupt: Callable[[], object], is_late: Callable[[], bool], least_cpu_seconds: float
) -> Iterator[None]:
    """Interrupt once it is late, and has had `least_cpu_seconds` or sleeps.

    A statement that was merely kept waiting by a busy host must not pass for a slow one.
    """
    ended, started = threading.Event(), time.process_time()

    def watch() -> None:
        idle_looks, before, ends_at = 0, started, math.inf
        while not ended.wait(_LOOK_SECONDS):
            now = time.process_time()
            idle_looks, before = (idle_looks + 1) * (now - before < _ASLEEP_CPU_SECONDS), now
            if is_late() and (now - started >= least_cpu_seconds or idle_looks >= _ASLEEP_LOOKS):
                interrupt()
                ends_at = min(ends_at, now + _DEAF_CPU_SECONDS)
            if now > ends_at:
                os._exit(1)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()
