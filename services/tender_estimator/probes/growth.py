"""From trials on small tables to the full size.

Time is taken as linear in the rows that the plan handles, W. Unlike times, those are counted
exactly, so it is they that tell a query which grows with the square of its input: W = a·x + b·x².
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from tender_estimator.probes.readings import Reading, largest_rows
from tender_estimator.probes.trials import Trial
from tender_estimator.tasks import Subject

_LINEAR_UP_TO = 1.2
"""Rows handled may grow as this power of the input by chance, as when a small join was empty."""
_CACHE_POWER = 0.07
_CACHE_REACH = 100
"""A row costs more as tables outgrow the processor's caches: by that power of their growth."""
_DISTINCT_SIZES = 1.3
_NOISE_SECONDS = 0.0004
_NOISE_SHARE = 0.06
_SPREAD_PER_LOG_REACH = 0.06
_CURVE_SPREAD = 0.4
_CUT_SPREAD = 1.0
_MOST_SPREAD = 2.5
_SHORTEST_SECONDS = 1e-4


@dataclass(frozen=True)
class Provenance:
    """A reading's `source` and `basis`, and the σ that its tables' unlikeness to the real adds."""

    source: str
    basis: str
    log_spread: float


@dataclass(frozen=True)
class _Curve:
    fixed_seconds: float
    seconds: float
    log_spread: float


def extrapolate(subject: Subject, trials: Sequence[Trial], provenance: Provenance) -> Reading:
    points = _quickest(trials)
    full = 1.0 + max(sum(table.rows for table in subject.tables), *(t.rows for t in trials))
    curve, basis = _fit(points, full) if points else _Curve(0, 0, _MOST_SPREAD), provenance.basis
    size = points[-1][0] if points else 1.0
    for cut in (trial for trial in trials if trial.cut and trial.rows >= size - 1):
        least = cut.seconds * full / (1.0 + cut.rows)
        if curve.seconds < least:
            curve = _Curve(0.0, least * math.exp(_CUT_SPREAD), _CUT_SPREAD)
            basis = f"{provenance.basis} that was cut short"
    reach = _SPREAD_PER_LOG_REACH * math.log(full / size)
    binding_seconds = min((trial.binding_seconds for _, trial in points), default=0.0)
    return Reading(
        provenance.source,
        basis,
        "duckdb",
        fixed_seconds=binding_seconds + curve.fixed_seconds,
        work_seconds=max(curve.seconds - curve.fixed_seconds, _SHORTEST_SECONDS),
        log_spread=min(_MOST_SPREAD, math.hypot(provenance.log_spread, curve.log_spread, reach)),
        memory_bytes=_grown([(x, trial.held_bytes) for x, trial in points], full),
        pinned_bytes=_grown([(x, trial.pinned_bytes) for x, trial in points], full),
        rows=largest_rows(subject),
    )


def _quickest(trials: Sequence[Trial]) -> list[tuple[float, Trial]]:
    """The quickest finished trial of each size, smallest first. Noise only ever adds time."""
    finished = sorted((t for t in trials if not t.cut), key=lambda t: (t.rows, -t.seconds))
    return list({1.0 + trial.rows: trial for trial in finished}.items())


def _fit(points: Sequence[tuple[float, Trial]], full: float) -> _Curve:
    x2, high = points[-1]
    smaller = [point for point in points if point[0] * _DISTINCT_SIZES <= x2]
    if not smaller:
        # Anything from none to all of the time may grow with the input.
        seconds = min(trial.seconds for _, trial in points)
        return _Curve(seconds / 2, seconds * math.sqrt(full / x2), math.log(full / x2) / 3)
    x1, low = smaller[-1]
    if high.own_rows == low.own_rows and high.work == low.work:
        # It reads only results that do not grow with the tables, such as totals.
        return _Curve(min(low.seconds, high.seconds), min(low.seconds, high.seconds), 0.0)
    w1, w2, w = x1, x2, full
    is_curved = (x2 + high.work) / (x1 + low.work) > (x2 / x1) ** _LINEAR_UP_TO
    if is_curved:
        w1, w2 = x1 + low.work, x2 + high.work
        square = (w2 / x2 - w1 / x1) / (x2 - x1)
        w = full * (w2 / x2 + square * (full - x2))
    noise = _NOISE_SECONDS + _NOISE_SHARE * high.seconds
    slope = max(high.seconds - low.seconds, noise / 2) / (w2 - w1)
    cold = min(full / x2, _CACHE_REACH) ** _CACHE_POWER
    seconds = max((high.seconds + slope * (w * cold - w2)), _SHORTEST_SECONDS)
    doubt = math.log1p(noise * max(w - w2, 0) / (w2 - w1) / seconds)
    fixed = max(0.0, high.seconds - slope * w2)
    return _Curve(fixed, seconds, math.hypot(doubt, _CURVE_SPREAD * is_curved * (full > x2)))


def _grown(points: Sequence[tuple[float, float]], full: float) -> float:
    """Follow the line through the first point and the last."""
    if not points:
        return 0.0
    (x1, y1), (x2, y2) = points[0], points[-1]
    return y2 + max(0.0, y2 - y1) / (x2 - x1) * (full - x2) if x2 > x1 else y2 * full / x2
