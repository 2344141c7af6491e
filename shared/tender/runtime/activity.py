"""Whether this process is at work for somebody, so that an embedded market knows when to exit."""

from __future__ import annotations

import math
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from tender.errors import RateLimited


class Activity:
    """Counts, and can limit, the pieces of work under way, by whom they are for."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open: Counter[str] = Counter()
        self._total = 0
        self._last = time.monotonic()

    @contextmanager
    def of(
        self, who: str = "", at_most: float = math.inf, in_all: float = math.inf
    ) -> Iterator[None]:
        """Count the block as work. Refuses past `at_most` for `who`, or `in_all` for all named."""
        with self._lock:
            if self._open[who] >= at_most:
                raise RateLimited(f"'{who}' already has the limit of {at_most} calls in progress.")
            if self._total - self._open[""] >= in_all:
                raise RateLimited(f"The limit of {in_all:,} calls in progress is reached.")
            self._open[who] += 1
            self._total += 1
        try:
            yield
        finally:
            with self._lock:
                self._open[who] -= 1
                self._total -= 1
                if not self._open[who]:
                    del self._open[who]
                self._last = time.monotonic()

    def idle_seconds(self) -> float:
        return 0.0 if self._open else time.monotonic() - self._last


PROCESS = Activity()
"""Calls from people, and claimed rows. Heartbeats and empty sweeps do not count."""
