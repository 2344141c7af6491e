"""A utility from critical points: the most that a result is worth at a few times."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise

from tender.core.utility import MAX_PIECES, Piece, Utility
from tender.errors import BadInput
from tender.jobs.preferences.stated import StatedPreferences
from tender.money import to_nanos
from tender.units import MAX_SECONDS, format_duration

MAX_POINTS = MAX_PIECES - 1
MAX_WORTH = 1e6


def from_points(
    points: Iterable[tuple[float, float]], *, useless_after: bool = True
) -> StatedPreferences:
    """Preferences from `(seconds, dollars)` points, which straight lines join.

    `U(t, π) = worth(t) − π`, where the worth is level before the first point, and two points at one
    time make a step. After the last point a result is useless and free, or keeps its worth. The
    highest worth is the budget.
    """
    given = list(points)
    if not 1 <= len(given) <= MAX_POINTS:
        raise BadInput(f"give between 1 and {MAX_POINTS} points.")
    if not all(0 <= t <= MAX_SECONDS and 0 <= w <= MAX_WORTH for t, w in given):
        raise BadInput("a point needs a time from 0 to 366 days and a worth from $0 to $1,000,000.")
    curve = sorted(((round(t, 3), w) for t, w in given), key=lambda point: (point[0], -point[1]))
    if curve[0][1] == 0 or (useless_after and curve[-1][0] == 0):
        raise BadInput(
            "at these points no result is ever worth anything. Raise one, or move it later."
        )
    pieces = []
    for (start, high), (end, low) in pairwise([(0.0, curve[0][1]), *curve]):
        if low > high:
            raise BadInput(
                f"a result at {format_duration(end)} cannot be worth more than an earlier one."
            )
        if end > start:
            slope = (high - low) / (end - start)
            pieces.append(Piece(end, high + slope * start, slope))
    pieces.append(Piece(per_price=0) if useless_after else Piece(math.inf, curve[-1][1]))
    return StatedPreferences(budget=to_nanos(curve[0][1]), utility=Utility(tuple(pieces)))
