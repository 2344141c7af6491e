"""How much memory a task will need, from the peaks of its finished runs."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Literal

from tender.core.estimation import Run
from tender.v1 import job_pb2
from tender_estimator.history import fading
from tender_estimator.history.marks import Marks
from tender_estimator.history.store import OPERATOR, Entry
from tender_estimator.probes.readings import Reading

Kin = Literal["line", "literals", "others"]
"""Whose runs: the asker's own line, that consumer's other lines, or other consumers'."""

HOLDS: dict[Kin, float] = {"line": 7 * fading.DAY, "literals": fading.DAY, "others": fading.HOUR}
"""How long a want of memory keeps its weight, whether it was measured or ended a run."""

_FIXED_BYTES = {"duckdb": 16 * 2**20, "command": 128 * 2**20}
"""What is taken not to grow with the input: read buffers, or an interpreter and its libraries.
Other engines take what they are given, so that their peaks are no need."""
_MOST_PER_INPUT_BYTE = 20.0
"""A peak far above the input's size does not come from the input."""
_MOST_KEPT = 50
_MOST_WEIGHED = 3
_SAME_SIZE = math.log(1.25)
_REACH = 10.0
"""A peak is scaled to an input at most this many times larger or smaller."""
_LOG_SPREAD = 0.1
_SPREAD_PER_LOG_GROWTH = 0.3
_KEEPS_EVERY_VALUE = re.compile(
    r"\b(median|mad|(quantile|percentile)(_cont|_disc)?|list|array_agg|string_agg|listagg"
    r"|group_concat)\s*\(",
    re.IGNORECASE,
)
_PINNED_SHARE, _PINNED_SPREAD = 0.5 / 0.8, 0.6
"""Half the peak of a query with such an aggregate is taken to be unable to spill, give or take
this σ. It has to fit in the 80% of the memory that DuckDB gets."""


@dataclass(frozen=True, slots=True)
class Need:
    """The median memory of the next run, scaled from a peak of `measured_bytes` among `runs`."""

    size_bytes: float
    measured_bytes: float
    runs: Marks
    kin: Kin
    weight: float
    """What is left of it after fading."""
    in_reach: bool
    partly_spills: bool = False

    def pinned(self, task: job_pb2.Task) -> Need | None:
        """The need, if the task fails where it is not met."""
        if not task.HasField("sql"):
            return self
        pins = _KEEPS_EVERY_VALUE.search(task.sql.query)
        return replace(self, partly_spills=True) if pins else None

    def chance_above(self, memory_bytes: float) -> float:
        """That what cannot spill is more than this."""
        share, spread = (_PINNED_SHARE, _PINNED_SPREAD) if self.partly_spills else (1, _LOG_SPREAD)
        growth = math.log(self.size_bytes / self.measured_bytes)
        errors = NormalDist(0, math.hypot(spread, _SPREAD_PER_LOG_GROWTH * growth))
        return round(errors.cdf(math.log(share * self.size_bytes / memory_bytes)), 4)

    def applied_to(self, reading: Reading) -> Reading:
        """In place of a probe's guess, which still says what share cannot spill."""
        if self.kin != "line" or not self.in_reach:
            return reading
        guessed = max(reading.memory_bytes, 1.0)
        memory = self.size_bytes**self.weight * guessed ** (1 - self.weight)
        pinned = memory * reading.pinned_bytes / guessed
        return replace(reading, memory_bytes=memory, pinned_bytes=pinned)


class Peaks:
    """Those of the nearest kin of `asker`, a scope and a variant, among entries latest first."""

    def __init__(self, entries: Sequence[Entry], asker: tuple[str | None, str | None]) -> None:
        of_kin: dict[Kin, list[Run]] = {kin: [] for kin in HOLDS}
        for entry in entries:
            if entry.run.completed and entry.run.peak_memory_gib:
                own: Kin = "line" if entry.variant == asker[1] else "literals"
                of_kin[own if entry.scope in (asker[0], OPERATOR) else "others"].append(entry.run)
        self._kin: Kin = next((kin for kin, runs in of_kin.items() if runs), "line")
        self._runs = of_kin[self._kin][:_MOST_KEPT]

    def need(self, engine: str, input_bytes: float, now: float) -> Need | None:
        """The most that follows from the latest runs of those nearest in the size of the input."""
        if not self._runs or engine not in _FIXED_BYTES:
            return None
        least = min(_distance(run, input_bytes) for run in self._runs)
        near = [run for run in self._runs if _distance(run, input_bytes) <= least + _SAME_SIZE]
        near = near[:_MOST_WEIGHED]
        size_bytes, measured_bytes = max(
            (self._scaled(run, input_bytes, _FIXED_BYTES[engine]), _peak(run)) for run in near
        )
        runs = Marks.of(near)
        weight = fading.weight_of(runs, now, HOLDS[self._kin])
        return Need(size_bytes, measured_bytes, runs, self._kin, weight, least <= math.log(_REACH))

    def _scaled(self, run: Run, input_bytes: float, fixed_bytes: float) -> float:
        """Along the line to a run on another input, if there is one. At most in proportion."""
        peak, size = _peak(run), _size(run)
        slope = min(max(peak - fixed_bytes, 0) / size, _MOST_PER_INPUT_BYTE)
        if others := [each for each in self._runs if _distance(each, size) > 2 * _SAME_SIZE]:
            other = min(others, key=lambda each: _distance(each, input_bytes))
            slope = min(max((_peak(other) - peak) / (_size(other) - size), 0), peak / size)
        return peak + slope * (min(max(input_bytes, size / _REACH), size * _REACH) - size)


def without_peak(entry: Entry) -> Entry:
    """For a model that somebody else's quotes rest on: a program chooses its own peak."""
    if entry.run.peak_memory_gib is None:
        return entry
    return replace(entry, run=replace(entry.run, peak_memory_gib=None))


def _peak(run: Run) -> float:
    return (run.peak_memory_gib or 0.0) * 2**30


def _size(run: Run) -> float:
    return max(run.input_size, 1.0)


def _distance(run: Run, input_bytes: float) -> float:
    return abs(math.log(_size(run) / input_bytes))
