"""The workers of this process. One is kept between calls, since starting it outlasts most."""

from __future__ import annotations

import atexit
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tender.sql.bounded.process import Process, too_late
from tender.sql.bounded.worker import Limits

_MOST_PROCESSES = 4
_PATIENCE_SECONDS = 0.5
"""Another is started only when none has been lent for so long: a burst of small calls needs one,
and a slow call must not hold up the rest."""


class Pool:
    """Threads may share it."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._all: set[Process] = set()
        self._idle: list[Process] = []
        self._waiting = 0
        self._lent_at = 0.0

    @contextmanager
    def lend(self, module: str, limits: Limits, deadline: float) -> Iterator[Process]:
        """A running worker. It is killed afterwards unless it has answered and is wanted."""
        process = self._take(limits, deadline)
        try:
            if not (process.reusable and process.is_alive()):
                process.reusable = False
                process.stop()
                process.close()
                process.start(module)
            yield process
        finally:
            self._give_back(process)

    def stop(self) -> None:
        """End every worker."""
        for process in list(self._all):
            process.stop()

    def disown(self) -> None:
        """In a forked copy of the process, whose workers are the original's."""
        for process in self._all:
            process.close()
        self._changed, self._all, self._idle, self._waiting = threading.Condition(), set(), [], 0

    def _take(self, limits: Limits, deadline: float) -> Process:
        with self._changed:
            self._waiting += 1
            try:
                while not (self._idle or self._may_grow()):
                    if time.monotonic() > deadline:
                        raise too_late(limits)
                    self._changed.wait(_PATIENCE_SECONDS / 2)
            finally:
                self._waiting -= 1
            process = self._idle.pop() if self._idle else Process()
            self._all.add(process)
            self._lent_at = time.monotonic()
            return process

    def _may_grow(self) -> bool:
        held_up = time.monotonic() > self._lent_at + _PATIENCE_SECONDS
        return not self._all or (held_up and len(self._all) < _MOST_PROCESSES)

    def _give_back(self, process: Process) -> None:
        with self._changed:
            self._changed.notify()
            if process.reusable and len(self._idle) < max(1, self._waiting):
                self._idle.append(process)
                return
            self._all.discard(process)
        process.stop()
        process.close()


POOL = Pool()
atexit.register(POOL.stop)
os.register_at_fork(after_in_child=POOL.disown)
