"""What a strategy is asked, what it may answer, and the sums that every strategy needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tender.core._premiums import USUAL_PROMISE, Premiums
from tender.core.charges import NANOS
from tender.core.configurations import Configuration, survey
from tender.core.contracts import Bid, Mechanism
from tender.core.distributions import Floats, RunTimes
from tender.core.error_bounds import ErrorBounds
from tender.core.no_result import penalty_factor, waiting_burden
from tender.core.rules import MAX_PRICE, MAX_QUANTILES, MAX_STAKE, price_limit
from tender.core.schedules import Shape, make_bid
from tender.core.utility import Preferences

__all__ = ["Candidate", "Decline", "Explanation", "Proposal", "Request", "RiskSolver"]

RiskSolver = Callable[[dict[str, Any]], dict[str, Any] | None]
"""Runs `tender.core.risk.solve_json` somewhere, plain JSON in and out. None means it gave up."""

_EXPLAINED = 10
_ROUNDING = 1e-9
_UNSTATED_MARGIN = 0.1


@dataclass(frozen=True)
class Candidate:
    """What one configuration would mean for this consumer, were it sold at cost."""

    name: str
    expected_seconds: float
    """The mean time of a run, counted up to the cut-off."""
    expected_cost: float
    delivery_probability: float
    utility_at_cost: float
    """Under a guarantee, the least utility, at the price that covers the cost and the payouts."""
    waiting_cost: float
    """What the wait alone costs the consumer, in dollars."""
    expected_payout: float = 0.0
    """A guarantee's expected refunds and payments for no result. It is no part of the cost."""
    promised_seconds: float | None = None


@dataclass(frozen=True)
class Explanation:
    """Why this quote, for the operator. `dataclasses.asdict` makes it plain JSON."""

    considered: tuple[Candidate, ...]
    """The ten configurations of best utility at cost, and the chosen one."""
    expected_cost: float
    expected_price: float
    margin: float
    """`(expected price − expected payout) / expected cost − 1`."""
    risk: float | None
    """The solver's worst loss of overall profit, before margins clip its prices; if weighed."""
    method: str
    expected_payout: float = 0.0
    """What the bid's guarantee is expected to pay. The expected price includes it."""


@dataclass(frozen=True)
class Proposal:
    """A strategy's yes: the configuration to run on, the bid, and the reasons."""

    configuration: str
    bid: Bid
    explanation: Explanation

    @property
    def instructive(self) -> bool:
        """Whether to tell the strategy if it won: not if payouts, more than a margin, decide it."""
        return self.explanation.expected_payout <= self.explanation.expected_cost


@dataclass(frozen=True)
class Decline:
    """A strategy's no. The consumer sees the reason."""

    reason: str


@dataclass(frozen=True)
class Request:
    """One tender as a strategy sees it, in the simulator and in a live agent alike."""

    preferences: Preferences
    configurations: Sequence[Configuration]
    rng: np.random.Generator
    mechanism: Mechanism = Mechanism.POSTED
    default: str | None = None
    """The configuration that a consumer going direct would take; else that of the lowest rate."""
    errors: ErrorBounds = field(default_factory=ErrorBounds)
    solve_risk: RiskSolver | None = None
    """Where to solve a risk problem that has no closed form; else it is solved in this thread."""
    promise: float = USUAL_PROMISE
    """Under a guarantee, the share of deliveries that should come by the promised time."""

    def __post_init__(self) -> None:
        """A bid holds a bounded number of run times, and must be priced on the very same ones."""
        if not 0 <= self.promise <= 1:
            raise ValueError("promise must be between 0 and 1")
        quotable = [
            each
            if each.times.samples.size <= MAX_QUANTILES
            else replace(each, times=each.times.thinned(MAX_QUANTILES))
            for each in self.configurations
        ]
        object.__setattr__(self, "configurations", quotable)

    def best(self, least_margin: float = 0.0) -> Candidate | Decline:
        """The configuration of best utility at cost that the consumer could accept and pay for."""
        if not self.configurations:
            return Decline("no configuration can run this job")
        _, _, delivery, utility, _ = self._table
        if not self._likely.any():
            return Decline(
                f"its best chance of delivering in time is {100 * delivery.max():.3g}%, "
                f"and min_on_time is {100 * self.preferences.min_on_time:.3g}%"
            )
        acceptable = self._acceptable(least_margin)
        if not acceptable.any():
            budget, least = self.preferences.budget, self._least_prices(least_margin).min()
            if budget is None or least == math.inf:
                return Decline(
                    "no price and stake that the market allows would pay for the guarantee"
                )
            return Decline(
                f"the budget of {_dollars(budget)} is below its least price, {_dollars(least)}"
            )
        return self._candidate(int(np.where(acceptable, utility, -np.inf).argmax()))

    def candidate(self, name: str) -> Candidate:
        """The configuration of this name, appraised."""
        return self._candidate(self._index(name))

    def configuration(self, name: str) -> Configuration:
        """The configuration of this name."""
        return self.configurations[self._index(name)]

    def default_candidate(self) -> Candidate:
        """The configuration that a consumer going direct would take, appraised."""
        named = [each for each in self.configurations if each.name == self.default]
        plain = min(named or self.configurations, key=lambda each: each.billing.rate_per_second)
        return self.candidate(plain.name)

    def propose(
        self,
        candidate: Candidate,
        expected_price: float,
        shape: Shape = Shape.STEP,
        *,
        method: str = "",
        steps: Sequence[float] | None = None,
        risk: float | None = None,
        reserve: float | None = None,
    ) -> Proposal:
        """A lawful bid with this expected price, or as near to it as the budget allows.

        `steps` gives a price for each piece before the cut-off, in place of one for all.
        `reserve` is the expected price to ask in an auction where no rival sets one. Without it,
        a bid above cost is its own reserve, and the market adds a margin to any other.

        Under a guarantee both amounts are what the agent keeps: the expected payouts are added. The
        price is flat, and the promise later if the budget needs it. Where the budget would not even
        cover the payouts, the bid gives no guarantee.
        """
        times = self.configuration(candidate.name).times
        delivery = candidate.delivery_probability
        on_delivery = expected_price / delivery if delivery > 0 else 0.0
        bid = make_bid(self.preferences, times, steps or on_delivery, shape)
        cost, payout = candidate.expected_cost, 0.0
        if self.mechanism is not Mechanism.VCG:
            reserve = None
        elif reserve is None and expected_price > cost * (1 + _ROUNDING):
            reserve = expected_price
        if reserve is not None:
            bid = self._reserved(bid, reserve - expected_price, delivery)
        if self.preferences.guarantee is not None:
            if reserve is None and self.mechanism is Mechanism.VCG:
                reserve = cost * (1 + _UNSTATED_MARGIN)
            income = bid.contract.expected_price if steps else expected_price
            bid, payout = self._guaranteed(times, income, reserve) or (bid, payout)
        order = np.argsort(-self._table[3], kind="stable")[:_EXPLAINED].tolist()
        considered = tuple(self._candidate(index) for index in order)
        if candidate not in considered:
            considered += (candidate,)
        price = bid.contract.expected_price
        margin = (price - payout) / cost - 1 if cost > 0 else 0.0
        explanation = Explanation(considered, cost, price, margin, risk, method, payout)
        return Proposal(candidate.name, bid, explanation)

    @property
    def no_result_penalty(self) -> float:
        """`V`, taken over this agent's own configurations at cost."""
        return self._appraisal[1]

    @property
    def _table(self) -> Floats:
        return self._appraisal[0] if self.preferences.guarantee is None else self._at_cost[:5]

    @property
    def _likely(self) -> NDArray[np.bool_]:
        delivery: Floats = self._table[2]
        return (delivery > 0) & (delivery >= self.preferences.min_on_time - _ROUNDING)

    def _acceptable(self, least_margin: float) -> NDArray[np.bool_]:
        """Which configurations meet `min_on_time` and fit in the budget."""
        likely, preferences = self._likely, self.preferences
        limit = preferences.budget if preferences.guarantee is None else price_limit(preferences)
        if limit is not None:
            likely[likely] = self._least_prices(least_margin) <= limit
        return likely

    def _least_prices(self, least_margin: float) -> Floats:
        """On delivery, for each configuration that meets `min_on_time`."""
        _, cost, delivery, _, _ = self._table
        likely, income = self._likely, cost * (1 + least_margin)
        if self.preferences.guarantee is None:
            return np.asarray(income[likely] / delivery[likely])
        return self._premiums.price(income, self._premiums.latest)[likely]

    @cached_property
    def _premiums(self) -> Premiums:
        return Premiums(
            self.preferences, [each.times for each in self.configurations], self.promise
        )

    @cached_property
    def _at_cost(self) -> Floats:
        """The rows of `_appraisal` under a guarantee, and those of the payout and the promise."""
        seconds, cost, delivery, _, waiting = self._appraisal[0]
        promised = self._premiums.promise(cost)
        price = np.minimum(self._premiums.price(cost, promised), MAX_PRICE)
        utility = self.preferences.pieces[0].constant - self._premiums.worst_loss(price, promised)
        payout = np.minimum(self._premiums.payout(price, promised), MAX_STAKE)
        return np.array([seconds, cost, delivery, utility, waiting, payout, promised])

    def _guaranteed(
        self, times: RunTimes, income: float, reserve: float | None
    ) -> tuple[Bid, float] | None:
        """The bid that leaves this much after its expected payout, and that payout."""
        premiums = Premiums(self.preferences, [times], self.promise)
        asked = np.array([0.0, income, max(income, reserve or 0.0)])[:, None]
        promised = premiums.promise(asked[-1])
        bare, price, top = (premiums.price(each, promised).item() for each in asked)
        if bare > premiums.limit:
            return None
        bid = make_bid(self.preferences, times, min(price, premiums.limit))
        bid = replace(bid, promised_seconds=promised.item())
        if reserve is not None:
            bid = self._reserved(bid, top - bid.contract.max_price, 1.0)
        return bid, premiums.payout(np.array([bid.contract.max_price]), promised).item()

    @cached_property
    def _appraisal(self) -> tuple[Floats, float]:
        """A row for each number of `Candidate`, with a column per configuration; and `V`."""
        preferences, pieces = self.preferences, self.preferences.pieces
        if (deadline := preferences.hard_deadline_seconds) is not None:
            cutoffs = np.full(len(self.configurations), deadline, dtype=np.float64)
        else:
            cutoffs = np.array(
                [preferences.cutoff_seconds(each.times.p95) for each in self.configurations]
            )
        seen = survey(self.configurations, preferences.starts, cutoffs)
        on_time = seen.shares.sum(0)
        delivery = np.minimum(1.0, on_time * seen.survival)
        parts = zip(seen.shares, seen.weighted_seconds, strict=True)
        waiting = waiting_burden(preferences, parts, seen.survival, cutoffs)
        weights = np.array([piece.per_price for piece in pieces]) @ seen.shares
        weight = np.divide(weights, on_time, out=np.ones_like(weights), where=on_time > 0)
        burden = waiting + weight * seen.cost
        possible = delivery > 0
        least = (burden[possible] / delivery[possible]).min(initial=math.inf)
        penalty = penalty_factor(preferences) * max(0.0, float(least) if least < math.inf else 0.0)
        utility = pieces[0].constant - burden - (1 - delivery) * penalty
        seconds = seen.weighted_seconds.sum(0) + (1 - on_time) * cutoffs
        return np.array([seconds, seen.cost, delivery, utility, waiting / weight]), penalty

    def _reserved(self, bid: Bid, margin: float, delivery: float) -> Bid:
        """The bid with a reserve that adds this to its expected price, within the budget."""
        rise = min(MAX_PRICE, max(0.0, margin) / delivery) if delivery > 0 else 0.0
        top = bid.contract.max_price + math.ceil(rise * NANOS) / NANOS
        budget = self.preferences.budget
        return replace(bid, reserve=min(top, MAX_PRICE, math.inf if budget is None else budget))

    def _candidate(self, index: int) -> Candidate:
        table = self._table if self.preferences.guarantee is None else self._at_cost
        return Candidate(self.configurations[index].name, *table[:, index].tolist())

    def _index(self, name: str) -> int:
        for index, each in enumerate(self.configurations):
            if each.name == name:
                return index
        raise ValueError(f"there is no configuration named '{name}'")


def _dollars(amount: float) -> str:
    return "$" + np.format_float_positional(amount, precision=3, fractional=False, trim="-")
