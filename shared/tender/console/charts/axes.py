"""Axes that read well for millionths of a dollar and for dollars, for milliseconds and for days."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tender.units import format_duration_spaced

_MOST_STEPS = 5
_LOG_FROM_RATIO = 40
"""Values further apart than this would leave the least of them unreadable on a linear axis."""
_DECIMAL_STEPS = [step * 10.0**power for power in range(-9, 11) for step in (1, 2, 5)]
_CLOCK_STEPS = [
    *(step for step in _DECIMAL_STEPS if 0.001 <= step <= 10),
    *(15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(3_600 * hours for hours in (1, 2, 6, 12)),
    *(86_400 * step for step in _DECIMAL_STEPS if step >= 1),
]
_CLOCK_DECADES = [0.001, 0.01, 0.1, 1, 10, 60, 600, 3_600, 36_000]
_CLOCK_DECADES += [86_400 * 10**power for power in range(1, 6)]
_MONEY_DECADES = _DECIMAL_STEPS[::3]


@dataclass(frozen=True)
class Axis:
    """From its first mark to its last, as 0 to 100."""

    marks: Sequence[float]
    label: Callable[[float], str]
    title: str
    is_log: bool

    def at(self, value: float) -> float:
        """A value's place. One below the axis is put at its start."""
        low, high = self.marks[0], self.marks[-1]
        value = max(value, low)
        if self.is_log:
            return 100 * math.log(value / low) / math.log(high / low)
        return 100 * (value - low) / (high - low)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        every = math.ceil((len(self.marks) - 1) / _MOST_STEPS)
        return [(self.at(mark), self.label(mark)) for mark in self.marks[::every]]


def time_axis(seconds: Sequence[float]) -> Axis:
    marks, is_log = _marks(seconds, _CLOCK_STEPS, _CLOCK_DECADES)
    return Axis(marks, _clock, "Time to the result" + " (log scale)" * is_log, is_log)


def price_axis(dollars: Sequence[float]) -> Axis:
    """In the unit that keeps its labels short."""
    marks, is_log = _marks(dollars, _DECIMAL_STEPS, _MONEY_DECADES)
    units = ((0.05, 1, "dollars"), (0.001, 0.01, "cents"), (0, 1e-6, "millionths of a dollar"))
    unit, name = next((unit, name) for least, unit, name in units if marks[-1] > least)

    def label(value: float) -> str:
        return f"{value / unit:,.9f}".rstrip("0").rstrip(".")

    return Axis(marks, label, f"Price, in {name}" + " (log scale)" * is_log, is_log)


def _marks(
    values: Sequence[float], steps: Sequence[float], decades: Sequence[float]
) -> tuple[Sequence[float], bool]:
    positive = [max(value, decades[0]) for value in values if value > 0] or [decades[0]]
    low, high = min(positive), 1.03 * max(positive)
    if high > _LOG_FROM_RATIO * low:
        first = max(i for i, mark in enumerate(decades) if mark <= low)
        last = next((i for i, mark in enumerate(decades) if mark >= high), len(decades) - 1)
        return decades[first : last + 1], True
    step = next((step for step in steps if step * _MOST_STEPS >= high), steps[-1])
    return [step * i for i in range(math.ceil(high / step) + 1)], False


def _clock(seconds: float) -> str:
    """One unit to a label, so that six of them fit on a narrow screen."""
    if not seconds:
        return "0"
    if 60 < seconds < 120:
        return f"{seconds:g}\N{NO-BREAK SPACE}s"
    if 120 < seconds < 7_200 and seconds % 3_600:
        return f"{seconds / 60:g}\N{NO-BREAK SPACE}min"
    return (
        f"{seconds / 3_600:g}\N{NO-BREAK SPACE}h"
        if 7_200 < seconds < 259_200
        else format_duration_spaced(seconds)
    )
