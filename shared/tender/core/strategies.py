"""An agent's strategy: the interface that an operator implements, and the two built in."""

from __future__ import annotations

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tender.core._premiums import USUAL_PROMISE
from tender.core.charges import NANOS
from tender.core.contracts import Mechanism
from tender.core.hedging import hedge
from tender.core.quoting import Candidate, Decline, Proposal, Request
from tender.core.schedules import Shape

__all__ = ["CostPlus", "LearnedDemand", "Strategy", "load_strategy"]

_START_SHARE = 0.5
_JITTER = 0.1
_LEARNING_RATE = 0.1
_TARGET_WIN_RATE = 0.6
"""Above a half, so that two agents cannot both rest near the monopoly price."""
_GREATEST_SAVING_TO_COST = 4


class Strategy(ABC):
    """Chooses a configuration and a price. Only `quote` must be written."""

    allows_trials = False
    """Whether the agent may move a quote for a recurring job to any untried configuration.

    A class that writes its own `quote` must say so itself, since it may have reasons to avoid one.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        deciding = next(c for c in cls.__mro__ if {"quote", "allows_trials"} & vars(c).keys())
        if "allows_trials" not in vars(deciding):
            cls.allows_trials = False

    @abstractmethod
    def quote(self, request: Request) -> Proposal | Decline:
        """Answer a tender. Take any randomness from `request.rng`."""

    def learn(self, won: bool) -> None:  # noqa: B027
        """Hear whether a posted-price quote won. Auctions, being bid at cost, are not reported.

        Nor is a guaranteed quote whose expected payouts are more than its cost.
        """

    def state(self) -> dict[str, Any]:
        """What has been learned, as plain JSON."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:  # noqa: B027
        """Take back what `state` gave. It is empty on a first start."""


class CostPlus(Strategy):
    """The best configuration at its cost plus a fixed share, which in an auction is the reserve."""

    allows_trials = True
    promise = USUAL_PROMISE

    def __init__(
        self, margin: float = 0.1, shape: Shape | str = Shape.STEP, promise: float = USUAL_PROMISE
    ) -> None:
        self.margin = _share("margin", margin)
        self.shape = _shape(shape)
        self.promise = _promise(promise)

    def quote(self, request: Request) -> Proposal | Decline:
        request = _promising(request, self.promise)
        best = request.best(self.margin)
        if isinstance(best, Decline):
            return best
        price = best.expected_cost * (1 + self.margin)
        if request.mechanism is Mechanism.VCG:
            return _at_cost(request, best, price, self.shape)
        return request.propose(best, price, self.shape, method="cost plus")


class LearnedDemand(Strategy):
    """Prices at `C + θ·G`, the optimum of a demand curve anchored at the job, and learns `θ`.

    `G = C + min(what the consumer saves in time against the default configuration, 4C)`. After
    each tender `θ` becomes `θ·exp(0.1·(won − 0.6))`, between the least and the greatest margin.
    A guarantee's expected payouts are passed on as they are, and are no part of `C` or `G`.
    """

    allows_trials = True
    promise = USUAL_PROMISE

    def __init__(
        self,
        least_margin: float = 0.05,
        greatest_margin: float = 1.0,
        risk_aversion: float = 0.0,
        shape: Shape | str = Shape.STEP,
        promise: float = USUAL_PROMISE,
    ) -> None:
        self.least_margin = _share("least_margin", least_margin)
        self.greatest_margin = _share("greatest_margin", greatest_margin)
        if not 0 < self.least_margin <= self.greatest_margin:
            raise ValueError("least_margin must be above zero and at most greatest_margin")
        self.risk_aversion = _share("risk_aversion", risk_aversion)
        self.shape = _shape(shape)
        self.promise = _promise(promise)
        self.margin = self._clipped(_START_SHARE)

    def quote(self, request: Request) -> Proposal | Decline:
        request = _promising(request, self.promise)
        best = request.best(self.least_margin)
        if isinstance(best, Decline):
            return best
        cost = best.expected_cost
        saving = max(0.0, request.default_candidate().waiting_cost - best.waiting_cost)
        gain = max(cost + min(saving, _GREATEST_SAVING_TO_COST * cost), 1 / NANOS)
        if request.mechanism is Mechanism.VCG:
            return _at_cost(request, best, cost + self.margin * gain, self.shape)
        share = self._clipped(self.margin * request.rng.uniform(1 - _JITTER, 1 + _JITTER))
        price = cost + share * gain
        if self.risk_aversion == 0 or cost == 0:
            return request.propose(best, price, self.shape, method="learned demand")
        allowed = cost + self.least_margin * gain, cost + self.greatest_margin * gain
        return hedge(request, best, price, allowed, self.risk_aversion, self.shape)

    def learn(self, won: bool) -> None:
        step = math.exp(_LEARNING_RATE * (won - _TARGET_WIN_RATE))
        self.margin = self._clipped(self.margin * step)

    def state(self) -> dict[str, Any]:
        return {"margin": self.margin}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.margin = self._clipped(_share("margin", state.get("margin", self.margin)))

    def _clipped(self, margin: float) -> float:
        return min(self.greatest_margin, max(self.least_margin, margin))


_BUILT_IN: dict[str, type[Strategy]] = {"learned": LearnedDemand, "cost-plus": CostPlus}


def load_strategy(name: str, options: Mapping[str, Any] | None = None) -> Strategy:
    """Make `learned`, `cost-plus` or an operator's `module:Class`, with keyword options."""
    kind = _BUILT_IN.get(name) or _imported(name)
    try:
        return kind(**(options or {}))
    except (TypeError, ValueError) as error:
        raise ValueError(f"strategy '{name}' cannot be made: {error}") from error


def _imported(name: str) -> type[Strategy]:
    module, _, attribute = name.partition(":")
    if not module or not attribute or module.startswith("."):
        known = ", ".join(_BUILT_IN)
        raise ValueError(f"unknown strategy '{name}': use {known}, module:Class or FILE.py")
    try:
        kind = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise ValueError(f"strategy '{name}' cannot be loaded: {error}") from error
    if not (isinstance(kind, type) and issubclass(kind, Strategy)):
        raise ValueError(f"'{name}' is not a subclass of tender.core.strategies.Strategy")
    return kind


def _promising(request: Request, promise: float) -> Request:
    return request if request.preferences.guarantee is None else replace(request, promise=promise)


def _at_cost(request: Request, best: Candidate, reserve: float, shape: Shape) -> Proposal:
    if request.preferences.budget is not None:
        shape = Shape.STEP  # a slope's top would take the room that the price needs to rise
    cost = best.expected_cost
    return request.propose(best, cost, shape, method="auction bid at cost", reserve=reserve)


def _share(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise ValueError(f"{name} must be a number, zero or more, such as 0.2")
    return float(value)


def _promise(share: float) -> float:
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 <= share <= 1:
        raise ValueError("promise must be a share of deliveries from 0 to 1, such as 0.9")
    return float(share)


def _shape(shape: Shape | str) -> Shape:
    if shape not in tuple(Shape):
        raise ValueError(f"shape must be {' or '.join(Shape)}, not '{shape}'")
    return Shape(shape)
