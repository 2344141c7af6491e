"""What idle machines have cost and fees have brought in, hour by hour, as an executor keeps it."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

from tender.fleet.idle_prices import WINDOW_SECONDS, Use

_HOUR_SECONDS = 3_600


@dataclass
class _Hour:
    start: float
    idle: float = 0.0
    fees: float = 0.0
    warm_starts: int = 0


class Books:
    """Money is in dollars, and entries come in order of time."""

    def __init__(self) -> None:
        self.idle = 0.0
        self.fees = 0.0
        self._hours = deque[_Hour]()

    def add_idle(self, now: float, cost: float) -> None:
        self.idle += cost
        self._hour(now).idle += cost

    def add_warm_start(self, now: float, fee: float) -> None:
        self.fees += fee
        hour = self._hour(now)
        hour.fees += fee
        hour.warm_starts += 1

    def use(self, now: float) -> Use:
        """By whole hours, so over up to an hour more than the window."""
        hours = self._hours
        while hours and hours[0].start + _HOUR_SECONDS <= now - WINDOW_SECONDS:
            hours.popleft()
        return Use(
            idle=max(0.0, sum(hour.idle for hour in hours)),
            warm_starts=sum(hour.warm_starts for hour in hours),
            fees=sum(hour.fees for hour in hours),
        )

    def _hour(self, now: float) -> _Hour:
        start = now // _HOUR_SECONDS * _HOUR_SECONDS
        if not self._hours or self._hours[-1].start < start:
            self._hours.append(_Hour(start))
        return self._hours[-1]
