"""Either-or questions that find a consumer's deadline and what their time is worth.

Five answers tell 32 cases apart, so ten find one of 32 deadlines and one of 32 time values. Each
is a round figure at most 1.5 times its neighbour, and the question between two neighbours is put
where both are within 20% of anything on their side of it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from tender.errors import BadInput
from tender.jobs.preferences.stated import StatedPreferences
from tender.money import NANOS_PER_DOLLAR, format_money, to_dollars
from tender.units import format_duration, parse_duration

QUESTIONS = 10

_SPELLED_DEADLINES = (
    "7s 10s 15s 20s 30s 45s 1m 90s 2m 3m 4m 5m 7m 10m 15m 20m 30m 45m 1h 90m 2h 3h 4h 6h 8h 12h "
    "18h 1d 36h 2d 3d"
)
_DEADLINES_SECONDS = [round(parse_duration(spelled)) for spelled in _SPELLED_DEADLINES.split()]
_ROUND_SECONDS = (3_600, 1_800, 300, 60, 30, 5, 1, Fraction(1, 2))
_TIME_VALUES_NANOS_PER_MINUTE = [
    step * 10**power for power in range(4, 10) for step in (10, 15, 20, 30, 40, 50, 70)
][5:37]
_ROUND_NANOS = tuple(step * 10**power for power in range(9, 2, -1) for step in (5, 1))
_SOON_AND_LATER_SECONDS = ((300, 900), (60, 360), (30, 90), (10, 40), (2, 8), (1, 4))
_TOKEN_NANOS = NANOS_PER_DOLLAR // 100


@dataclass(frozen=True)
class Option:
    """A result after so many seconds (None: no result) for a price."""

    seconds: float | None
    price_nanos: int

    def __str__(self) -> str:
        if self.seconds is None:
            return "No result: by then it would be of no use"
        return (
            f"The result in {format_duration(self.seconds)}, for {format_money(self.price_nanos)}"
        )


@dataclass(frozen=True)
class Question:
    """Which of two options would the consumer rather have? `number` counts from 1."""

    number: int
    a: Option
    b: Option


def next_step(answers: Sequence[str]) -> Question | StatedPreferences:
    """The next question, or after the last one the preferences. It keeps no state."""
    if len(answers) > QUESTIONS or not set(answers) <= {"a", "b"}:
        raise BadInput(f"the answers must be at most {QUESTIONS} letters, each a or b.")
    number, half = len(answers) + 1, QUESTIONS // 2
    index = _bisect(answers[:half])
    if number <= half:
        wait = _between(_DEADLINES_SECONDS, index, _ROUND_SECONDS)
        return Question(number, Option(float(wait), _TOKEN_NANOS), Option(None, 0))
    deadline = float(_DEADLINES_SECONDS[index]) if index < len(_DEADLINES_SECONDS) else None
    index = _bisect(answers[half:])
    if number > QUESTIONS:
        return StatedPreferences(to_dollars(_TIME_VALUES_NANOS_PER_MINUTE[index]) / 60, deadline)
    soon, later = next(p for p in _SOON_AND_LATER_SECONDS if p[1] < 0.8 * (deadline or math.inf))
    per_minute = _between(_TIME_VALUES_NANOS_PER_MINUTE, index, _ROUND_NANOS)
    extra = round(per_minute * (later - soon) / 60)
    base = 10 ** (len(str(extra)) - 1)
    return Question(number, Option(soon, base + extra), Option(later, base))


def _bisect(answers: Sequence[str]) -> int:
    """The case that five answers choose (`a` is higher). With fewer, the case to ask above."""
    bits = "".join("1" if answer == "a" else "0" for answer in answers)
    return int(f"{bits}01111"[: QUESTIONS // 2], 2)


def _between(cases: Sequence[int], index: int, steps: Sequence[Fraction | int]) -> Fraction:
    """The roundest figure that parts a case from the next, leaving each within 20% of its side."""
    highest = cases[index] / Fraction(4, 5)
    lowest = cases[index + 1] / Fraction(6, 5) if index + 1 < len(cases) else cases[index] + 1
    rounded = (math.floor(highest / step) * Fraction(step) for step in steps)
    above = cases[index + 1] if index + 1 < len(cases) else math.inf
    return next((f for f in rounded if lowest <= f < above), (cases[index] + highest) / 2)
