"""Takes a burst of purchases a few at a time.

Tenders held all at once would see the same empty queues, win the same machine and be refused it,
while slowing the contracts whose clocks run. In turn, each sees what those before it have bought.
"""

from __future__ import annotations

import os
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import psutil

from tender.errors import RateLimited

_TENDER_SECONDS = 1.0
_FINISHING_SECONDS = 3.0
"""A turn that takes longer is waiting for some agent, and holds nobody else up."""
_RESTING_CORES = 0.25
_IDLE_SHARE = 0.4
"""So is any tender while this process uses less of a core, and the host is that idle."""


@dataclass(eq=False)
class _Turn:
    is_tender: bool
    ends_at: float = 0.0
    given: threading.Event = field(default_factory=threading.Event)


class Turns:
    """Consumers are served in rotation, so that one's burst costs another about one turn."""

    def __init__(self, at_once: int) -> None:
        self._at_once = at_once
        self._lock = threading.Lock()
        self._taken: set[_Turn] = set()
        self._lines: OrderedDict[str, deque[_Turn]] = OrderedDict()
        self._clocks: tuple[float, float, float] | None = None

    @contextmanager
    def awaited(self, consumer: str, wait_seconds: float) -> Iterator[int]:
        """Wait for a turn, and yield how many others have one or wait for one."""
        turn = _Turn(is_tender=True)
        with self._lock:
            self._lines.setdefault(consumer, deque()).append(turn)
            self._admit()
        turn.given.wait(wait_seconds)
        with self._lock:
            if not turn.given.is_set():
                self._lines[consumer].remove(turn)
                if not self._lines[consumer]:
                    del self._lines[consumer]
                raise RateLimited("The market has too many tenders in line. Try again shortly.")
            others = len(self._taken - {turn}) + sum(map(len, self._lines.values()))
        with self._ending(turn):
            yield others

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Take a turn at once: finishing a purchase goes before starting another."""
        turn = _Turn(is_tender=False, ends_at=time.monotonic() + _FINISHING_SECONDS)
        with self._lock:
            self._taken.add(turn)
        with self._ending(turn):
            yield

    def expire(self) -> None:
        """End the turns that only wait. Call it several times a second."""
        resting = self._has_rested()
        with self._lock:
            if resting:
                self._taken = {turn for turn in self._taken if not turn.is_tender}
            self._admit()

    def _admit(self) -> None:
        now = time.monotonic()
        self._taken = {turn for turn in self._taken if turn.ends_at > now}
        while self._lines and len(self._taken) < self._at_once:
            consumer, line = self._lines.popitem(last=False)
            turn = line.popleft()
            turn.ends_at = now + _TENDER_SECONDS
            self._taken.add(turn)
            turn.given.set()
            if line:
                self._lines[consumer] = line

    @contextmanager
    def _ending(self, turn: _Turn) -> Iterator[None]:
        try:
            yield
        finally:
            with self._lock:
                self._taken.discard(turn)
                self._admit()

    def _has_rested(self) -> bool:
        """Whether processors went spare since the last call, while tenders stood in line."""
        before, self._clocks = self._clocks, _clocks() if self._lines else None
        if before is None or self._clocks is None:
            return False
        passed, used, idle = (now - then for then, now in zip(before, self._clocks, strict=True))
        return used < _RESTING_CORES * passed and idle > _IDLE_SHARE * passed


def _clocks() -> tuple[float, float, float]:
    """Time, this process's share of it, and an average core's idle share."""
    return time.monotonic(), time.process_time(), psutil.cpu_times().idle / (os.cpu_count() or 1)
