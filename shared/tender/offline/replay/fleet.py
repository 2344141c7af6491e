"""An agent's rented machines on a simulated clock: what its executor does, without the I/O."""

from __future__ import annotations

import heapq
import math
from bisect import insort
from collections import deque
from typing import NamedTuple

from tender.fleet.placement import Machine
from tender.fleet.timer import MAX_ARRIVALS, Arrival, Timer, affordable_seconds
from tender.offline.replay.assumptions import Assumptions
from tender.offline.replay.books import Books
from tender.offline.replay.placing import Running, Step, place, standing, wait_seconds


class Snapshot(NamedTuple):
    """The fleet just after something happened. A machine that is starting is busy."""

    at: float
    busy: int
    idle: int
    timer_seconds: float


class Fleet:
    """Call `advance` to a job's arrival, then `start` it; at the end, `advance` for ever."""

    def __init__(self, assumed: Assumptions) -> None:
        self.books = Books()
        self.bill = 0.0
        """What the machines that have ended cost, in dollars."""
        self.launches = 0
        self.elapsed: dict[int, float] = {}
        """For each finished step by its number, the seconds from its arrival to its end."""
        self.history: list[Snapshot] = []
        self._assumed, self._timer, self._now = assumed, Timer(assumed.rental), 0.0
        self._arrivals = deque[Arrival](maxlen=MAX_ARRIVALS)
        self._running: list[Running] = []
        self._queue = deque[Step]()
        self._idle: dict[str, Machine] = {}
        self._kept_until: dict[str, float] = {}
        self._expiries: list[tuple[float, str]] = []
        self._first_steps: dict[str, tuple[float, float]] = {}
        """For each machine, when it was launched and when its first step ended."""
        self._backlog_seconds = self._kept_seconds = 0.0

    @property
    def has_idle(self) -> bool:
        return bool(self._idle)

    def wait_seconds(self) -> float | None:
        """Until a standing machine would take a newcomer; None if there is no machine."""
        if self._idle or not self._running:
            return 0.0 if self._idle else None
        return max(0.0, wait_seconds(self._now, self._running, self._queue, self._backlog_seconds))

    def start(self, step: Step) -> None:
        """Run it on an idle machine or a new one, or queue it."""
        self._backlog_seconds += step.seconds
        if not self._dispatch(step):
            self._queue.append(step)
        self._note()

    def advance(self, until: float) -> None:
        """End the steps and the idle machines whose time comes by then."""
        while self._running or self._expiries:
            end = self._running[0].end if self._running else math.inf
            expiry = self._expiries[0][0] if self._expiries else math.inf
            if min(end, expiry) > until:
                break
            if end <= expiry:
                self._tick(end)
                self._finish(self._running.pop(0))
            elif self._kept_until.get(name := heapq.heappop(self._expiries)[1]) == expiry:
                self._tick(expiry)
                self._end(name)
        if until < math.inf:
            self._tick(until)

    def _tick(self, now: float) -> None:
        passed, self._now = now - self._now, now
        self._backlog_seconds -= passed * len(self._running)
        if self._idle:
            self._kept_seconds -= passed * len(self._idle)
            self.books.add_idle(now, passed * len(self._idle) * self._assumed.rate_per_second)

    def _dispatch(self, step: Step) -> bool:
        if (name := place(step, self._idle)) is None:
            return False
        if name:
            self._take(name)
            end = self._now + step.seconds
        else:
            self.launches += 1
            self._backlog_seconds += self._assumed.startup_seconds
            name, end = str(self.launches), self._now + self._assumed.startup_seconds + step.seconds
            self._first_steps[name] = self._now, end
        insort(self._running, Running(end, step, name))
        return True

    def _finish(self, ended: Running) -> None:
        now, step, name = ended
        self.elapsed[step.number] = now - step.at
        self._arrivals.append(Arrival(step.at, step.seconds))
        if self._assumed.timer_seconds is None and self._timer.is_stale(len(self.elapsed), now):
            self._timer.learn(self._arrivals, len(self.elapsed), now)
        self._idle[name], self._kept_until[name] = standing(name, now), now
        if self._queue and self._dispatch(self._queue[0]):
            self._queue.popleft()
        else:
            self._keep(name)
        self._note()

    def _keep(self, name: str) -> None:
        rental, left = self._timer.rental, math.inf
        if (budget := self._assumed.idle_budget) is not None:
            promised = self._kept_seconds * rental.rate_per_second
            left = budget - self.books.use(self._now).idle - promised
        seconds = affordable_seconds(self._timer_seconds, rental, left)
        self._kept_seconds += seconds
        self._kept_until[name] = self._now + seconds
        heapq.heappush(self._expiries, (self._now + seconds, name))

    def _take(self, name: str) -> None:
        del self._idle[name]
        self._kept_seconds -= self._kept_until.pop(name) - self._now

    def _end(self, name: str) -> None:
        self._take(name)
        rate, minimum = self._assumed.rate_per_second, self._assumed.minimum_seconds
        launched, first_end = self._first_steps.pop(name)
        self.bill += rate * max(self._now - launched, minimum)
        # The first step bore the whole minimum, so what else fell within it cost nothing.
        if (prepaid := min(launched + minimum, self._now) - first_end) > 0:
            self.books.add_idle(self._now, -rate * prepaid)
        self._note()

    @property
    def _timer_seconds(self) -> float:
        fixed = self._assumed.timer_seconds
        return self._timer.seconds if fixed is None else fixed

    def _note(self) -> None:
        busy, idle = len(self._running), len(self._idle)
        self.history.append(Snapshot(self._now, busy, idle, self._timer_seconds))
