"""The paper's contract: intervals of time, each with a probability and a linear price."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING

from tender.core.utility import Utility

if TYPE_CHECKING:
    from tender.core.distributions import RunTimes

__all__ = ["Bid", "Contract", "Interval", "Mechanism"]


class Mechanism(StrEnum):
    """How a tender is decided and paid."""

    POSTED = "posted"
    VCG = "vcg"


@dataclass(frozen=True)
class Interval:
    """The times in `[start, end)`: how likely they are, their mean, and what they cost."""

    start: float
    end: float
    probability: float
    expected_seconds: float
    price_at_start: float
    price_per_second: float = 0.0

    def price_at(self, seconds: float) -> float:
        """`price_at_start + price_per_second·(t − start)`."""
        if self.price_per_second == 0:
            return self.price_at_start
        return self.price_at_start + self.price_per_second * (seconds - self.start)


@dataclass(frozen=True)
class Contract:
    """A price for every completion time. Making one checks nothing: see `tender.core.rules`.

    In a live contract the last interval starts at the cut-off, is free, and holds the whole
    chance of no result: lateness and outright failure.
    """

    intervals: tuple[Interval, ...]

    @property
    def cutoff_seconds(self) -> float:
        """When a live contract's work is stopped."""
        return self.intervals[-1].start

    @property
    def max_price(self) -> float:
        """The price at time zero: the most that can be charged, and what escrow holds."""
        return self.intervals[0].price_at_start

    @property
    def delivery_probability(self) -> float:
        """The claimed chance of a result before the cut-off."""
        return min(1.0, sum(each.probability for each in self.intervals[:-1]))

    @property
    def expected_price(self) -> float:
        """`Σ p_i·π_i(t_i)`."""
        return sum(i.probability * i.price_at(i.expected_seconds) for i in self.intervals)

    @property
    def expected_seconds(self) -> float:
        """The mean time of a delivery; the cut-off if there can be none."""
        delivery = self.delivery_probability
        if delivery == 0:
            return self.cutoff_seconds
        return sum(i.probability * i.expected_seconds for i in self.intervals[:-1]) / delivery

    def expected_utility(self, utility: Utility) -> float:
        """The paper's `Σ p_i·u_i(t_i, π_i(t_i))`, with no market rule and no record applied."""
        return sum(
            i.probability
            * utility.piece_at(i.start)(i.expected_seconds, i.price_at(i.expected_seconds))
            for i in self.intervals
        )

    def raised(self, amount: float, budget: float | None = None) -> Contract:
        """Every price before the cut-off raised by one amount, as far as the budget allows."""
        limit = math.inf if budget is None else budget
        amount = min(amount, limit - self.max_price)
        paid = (
            replace(each, price_at_start=min(limit, each.price_at_start + amount))
            for each in self.intervals[:-1]
        )
        return Contract((*paid, self.intervals[-1]))


@dataclass(frozen=True)
class Bid:
    """What an agent answers: a contract, and the run times from which its claims follow."""

    contract: Contract
    times: RunTimes
    reserve: float | None = None
    """In an auction, the top price to which the contract rises when no rival sets its price."""
    promised_seconds: float | None = None
    """Gives the guarantee that the consumer asks for, with refunds from this time on."""
