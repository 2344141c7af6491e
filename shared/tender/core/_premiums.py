"""The price and the promised time at which a guarantee pays its way.

With a chance of delivery `p`, an agent's *income* is `p·P − E[refund] − (1 − p)·miss`, by the
payments of `core.guarantees`. Every array here has one number for each configuration.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from tender.core.charges import NANOS
from tender.core.distributions import Floats, RunTimes
from tender.core.rules import MAX_PRICE, MAX_STAKE, price_limit
from tender.core.utility import Preferences

USUAL_PROMISE = 0.9
"""The share of its deliveries that an agent means to make by the promised time."""
_LATEST_PROMISE = 0.8
"""As a share of the deadline. It leaves a job that is due a tenth of its time in which to start."""
_HALVINGS = 50
_DOUBLINGS = math.ceil(math.log2(MAX_PRICE * NANOS))


class Premiums:
    """One consumer's guarantee, against the run times of each configuration."""

    def __init__(self, preferences: Preferences, times: Sequence[RunTimes], share: float) -> None:
        deadline = preferences.hard_deadline_seconds
        if preferences.guarantee is None or deadline is None:
            raise ValueError("these preferences ask for no guarantee")
        self._stated, self.limit = preferences.guarantee, price_limit(preferences)
        ideal = preferences.pieces[0].constant
        pieces = np.array(
            [(ideal - p.constant, p.per_time, p.per_price) for p in preferences.pieces]
        )
        self._drop, self._per_time, self._per_price = pieces.T[:, :, None]
        self._starts = np.array(preferences.starts)[:, None]
        self._ends = np.array([*preferences.starts[1:], deadline])[:, None]

        deliveries = [each.samples[: each.samples.searchsorted(deadline)] for each in times]
        counts = np.array([len(each) for each in deliveries])
        self._chance = np.array([(1 - t.failure_probability) / t.samples.size for t in times])
        self.delivery: Floats = np.minimum(1.0, counts * self._chance)
        self._owner, seconds = np.repeat(np.arange(len(times)), counts), np.concatenate(deliveries)
        drop, per_time, self._weight = pieces[np.digitize(seconds, preferences.starts[1:])].T
        self._waited = drop + per_time * seconds

        self.latest = np.full(len(times), round(_LATEST_PROMISE * deadline, 6))
        kept = [
            d[max(0, math.ceil(share * len(d)) - 1)] if len(d) else deadline for d in deliveries
        ]
        self._usual = self._on_a_millisecond(np.array(kept))

    def worst_loss(self, price: Floats, promised: Floats) -> Floats:
        """`guarantees.worst_loss`."""
        losses = self._loss(np.minimum(self._ends, promised), price)
        in_reach = (self._starts == 0) | (self._starts < promised)
        return np.asarray(np.where(in_reach, losses, -np.inf).max(0))

    def payout(self, price: Floats, promised: Floats) -> Floats:
        """The expected refunds and payments for no result."""
        beyond = (self._waited - self.worst_loss(price, promised)[self._owner]) / self._weight
        refunds = np.maximum(0.0, beyond + price[self._owner])
        refunded = self._chance * np.bincount(self._owner, refunds, minlength=len(price))
        return np.asarray(refunded + (1 - self.delivery) * self._stake(price, promised))

    def promise(self, income: Floats) -> Floats:
        """The usual promise, or else the earliest at which the budget allows this income."""
        fits = self.price(income, self._usual) <= self.limit
        if fits.all():
            return self._usual
        top = np.full_like(income, self.limit)

        def enough(promised: Floats) -> NDArray[np.bool_]:
            return self._earns(income, top, promised) & (self._stake(top, promised) <= MAX_STAKE)

        later = self._on_a_millisecond(_least(enough, self._usual, self.latest))
        return np.where(fits, self._usual, later)

    def price(self, income: Floats, promised: Floats) -> Floats:
        """The price for this income, whatever the budget; infinite if the rules allow none."""
        delivery = np.maximum(self.delivery, 1 / NANOS)
        if (self._per_price == self._per_price[0]).all():
            price = (income + self.payout(np.zeros_like(income), promised)) / delivery
            found = self.delivery > 0
        else:
            # A refund then depends on the price, and a higher price need not earn more.
            high = np.clip(income / delivery, 1 / NANOS, MAX_PRICE)
            for _ in range(_DOUBLINGS):
                found = self._earns(income, high, promised)
                if (found | (high == MAX_PRICE) | (self.delivery == 0)).all():
                    break
                high = np.where(found, high, np.minimum(2 * high, MAX_PRICE))
            price = _least(lambda each: self._earns(income, each, promised), 0 * high, high)
        lawful = found & (price <= MAX_PRICE) & (self._stake(price, promised) <= MAX_STAKE)
        return np.where(lawful, np.maximum(0.0, price), np.inf)

    def _earns(self, income: Floats, price: Floats, promised: Floats) -> NDArray[np.bool_]:
        return self.delivery * price - self.payout(price, promised) >= income

    def _stake(self, price: Floats, promised: Floats) -> Floats:
        beyond = self._loss(self._ends, price) - self.worst_loss(price, promised)
        return np.asarray(self._stated + np.maximum(0.0, beyond / self._per_price).max(0))

    def _loss(self, seconds: Floats, price: Floats) -> Floats:
        return np.asarray(self._drop + self._per_time * seconds + self._per_price * price)

    def _on_a_millisecond(self, seconds: Floats) -> Floats:
        return np.asarray(np.minimum(np.ceil(1000 * seconds) / 1000, self.latest))


def _least(holds: Callable[[Floats], NDArray[np.bool_]], low: Floats, high: Floats) -> Floats:
    """By halving, where a condition starts to hold; `high` if it never does."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        held = holds(middle)
        low, high = np.where(held, low, middle), np.where(held, middle, high)
    return high
