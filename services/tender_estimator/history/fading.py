"""How evidence against a job loses its weight with the clock.

A job that is declined does not run, so nothing but time can correct what is held against it.
"""

from __future__ import annotations

import numpy as np

from tender_estimator.history.marks import Marks

HOUR = 3600.0
DAY = 24 * HOUR
UNPROVEN = 0.4
"""The most that unproven evidence may weigh: too little to fail the default `min_on_time`."""

_LONGEST_HOLD = 60 * DAY
_FIRST_PAUSE = HOUR / 4
_DOUBLINGS_TO_A_DAY = 7


def weight(age_seconds: float, hold_seconds: float) -> float:
    """1 while the evidence holds, and then (hold / age)²."""
    hold_seconds = min(hold_seconds, _LONGEST_HOLD)
    return (hold_seconds / max(age_seconds, hold_seconds)) ** 2


def weight_of(runs: Marks, now: float, first_hold_seconds: float) -> float:
    """What was seen n times holds n² times as long, and for twice the span that it was seen over.

    So a weekly job's history is still whole when it next runs.
    """
    first, last = float(runs.at.min()), float(runs.at.max())
    if now - last <= first_hold_seconds:
        return 1.0
    return weight(now - last, first_hold_seconds * occasions(runs) ** 2 + 2 * (last - first))


def pause_left(setbacks: Marks, now: float) -> float:
    """The seconds until a job is tried again: 15 minutes, an hour, 4 hours… and at most a day."""
    pause = _FIRST_PAUSE * 2.0 ** min(2 * (occasions(setbacks) - 1), _DOUBLINGS_TO_A_DAY)
    return max(0.0, float(setbacks.at.max()) + min(pause, DAY) - now)


def occasions(runs: Marks) -> int:
    """Runs that overlap count once, since one sleep of a laptop holds them all up.

    Those of one request were recorded at the same instant, and each of them counts.
    """
    order = np.argsort(runs.at)
    gaps = np.diff(runs.at[order])
    return 1 + int(((gaps == 0) | (gaps >= runs.seconds[order][1:])).sum())
