"""How prices recover what idle machines cost. Money is in dollars."""

from __future__ import annotations

from typing import NamedTuple

from tender.fleet.timer import Rental

WINDOW_SECONDS = 86_400
"""Prices follow the use of the latest day."""


class Use(NamedTuple):
    """What one kind of machine has cost within the window."""

    idle: float = 0.0
    work: float = 0.0
    warm_starts: int = 0


def warm_fee(use: Use, rental: Rental) -> float:
    """What a step pays for finding a rented machine warm: its part of the idle time.

    It is never more than the step saves, or nobody would take a machine that is already there.
    """
    return min(use.idle / (use.warm_starts + 1), rental.launch_worth)


def idle_markup(use: Use, greatest: float) -> float:
    """The share that is added to the rate of capacity which costs the same busy or idle.

    It is bounded, or a quiet day would raise prices and make the next one quieter.
    """
    return min(use.idle / use.work, greatest) if use.work else greatest * (use.idle > 0)
