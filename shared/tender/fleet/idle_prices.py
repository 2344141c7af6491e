"""How prices recover what idle machines cost. Money is in dollars."""

from __future__ import annotations

from typing import NamedTuple

from tender.fleet.timer import LEAST_PAYERS, Rental

WINDOW_SECONDS = 86_400
"""Prices follow the use of the latest day."""
_CATCH_UP_SHARE = 0.1
"""A shortfall is spread over this share of the window's number of warm starts."""


class Use(NamedTuple):
    """What one kind of machine has cost within the window."""

    idle: float = 0.0
    work: float = 0.0
    warm_starts: int = 0
    """The steps that were sold with a fee, even one of zero."""
    fees: float | None = None
    """What they were charged by `warm_fee`; None if that is not recorded."""


def warm_fee(use: Use, rental: Rental, *, queued: bool = False) -> float:
    """What a step pays for finding a rented machine warm: its part of the idle time.

    That is the mean idle cost of a warm start. A mean lags when the cost changes, so what fees
    have fallen short by, or overshot, is spread over the next starts; that at most doubles it.

    It is never more than the step saves, or nobody would take a machine that is already there.
    A step that is `queued` for a busy machine saves less. Were it driven to launch, there would be
    more idle machines, fewer steps to pay for them, and a still higher fee.
    """
    mean = use.idle / max(use.warm_starts + 1, LEAST_PAYERS)
    owed = 0.0 if use.fees is None else use.idle - use.fees
    fee = mean + min(mean, owed / max(_CATCH_UP_SHARE * use.warm_starts, LEAST_PAYERS))
    return max(0.0, min(fee, rental.queued_fee_limit if queued else rental.launch_worth))


def idle_markup(use: Use, greatest: float) -> float:
    """The share that is added to the rate of capacity which costs the same busy or idle.

    It is bounded, or a quiet day would raise prices and make the next one quieter. Capacity that
    has had no work at all is offered at its bare rate.
    """
    return min(use.idle / use.work, greatest) if use.work else 0.0
