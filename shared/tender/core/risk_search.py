"""Risk-aware prices where no closed form holds: deadlines, budgets and uneven pieces.

The objective is not concave, so a coarse scan picks the starts. From each, SLSQP maximises
`profit − λ·r` with one constraint `r ≥ loss` for each case of `WorstCase`, which turns the ridges
of the maximum into smooth constraints. The work is bounded by counts, not by a clock, so the
same problem always gets the same answer.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from tender.core._risk_terms import Risk
from tender.core.distributions import Floats
from tender.core.optimum import Pricing, Problem, optimal_prices
from tender.core.worst_case import WorstCase

__all__ = ["search"]

_SCANNED = 96
_SCANNED_AT_ONCE_PIECES = 4
"""With more pieces than this, schedules are scanned one by one, to bound the memory."""
_STARTS = 2
_ITERATIONS = 40
_NUDGE = 1e-7


def search(problem: Problem, risk: Risk) -> Pricing:
    """The best lawful, profitable prices found. They are never worse than the risk-neutral ones."""
    paid = len(problem.price_weights)
    neutral = np.array(optimal_prices(problem).prices[:paid])
    space = _Space(problem, risk, neutral)
    found = [neutral]
    if risk.aversion > 0:
        scanned = space.lawful(space.scan(neutral))
        rough = WorstCase(problem, risk, steps=2)
        chunks = np.array_split(scanned, len(scanned) if paid > _SCANNED_AT_ONCE_PIECES else 1)
        values = space.profits(scanned) - risk.aversion * np.concatenate(
            [rough.risks(chunk) for chunk in chunks]
        )
        starts = scanned[np.argsort(-values, stable=True)[:_STARTS]]
        found += [*starts, *(space.climb(start) for start in starts)]
    exact = WorstCase(problem, risk, steps=64)
    priced = (
        problem.evaluate(prices.tolist(), max(0.0, exact.risks(prices[None]).item()))
        for prices in space.lawful(np.array(found))
    )
    return max(priced, key=risk.objective)


class _Space:
    """The lawful prices of one problem, and the way uphill among them."""

    def __init__(self, problem: Problem, risk: Risk, neutral: Floats) -> None:
        demand, paid = problem.demand, len(neutral)
        self._aversion = risk.aversion
        self._worst = WorstCase(problem, risk, steps=32)
        self._shares = np.array(problem.probabilities[:paid])
        self._drags = demand.slope * self._shares * problem.price_weights
        self._cost = problem.expected_cost
        self._least_revenue = min(self._cost * (1 + 1e-9) or 1e-9, float(neutral @ self._shares))
        self._budget = math.inf if problem.budget is None else problem.budget
        demands = demand.intercept + demand.slope * np.array(problem.utilities)
        self._free_demand = float(demands @ problem.probabilities)
        soonest = demands - demand.slope * min(0, risk.time_error[0]) * np.array(
            problem.time_weights
        )
        choke = soonest.max() / (demand.slope * min(problem.price_weights))
        self._least_flat = min(self._budget, self._least_revenue / self._shares.sum())
        self._span = min(self._budget, max(choke, 2 * self._least_flat))
        self._unit = max(self._worst.risks(neutral[None]).item(), self.profits(neutral).item())
        self._unit = self._unit or 1.0

    def profits(self, prices: Floats) -> Floats:
        """The overall profit of each row of prices, if the estimates are right."""
        demand = np.maximum(0, self._free_demand - prices @ self._drags)
        return np.asarray((prices @ self._shares - self._cost) * demand)

    def lawful(self, prices: Floats) -> Floats:
        """Each row made to fall, to fit the budget and, by mixing in a flat price, to profit."""
        prices = np.minimum.accumulate(np.clip(np.nan_to_num(prices), 0, self._budget), axis=1)
        revenue, flat = prices @ self._shares, min(self._budget, 2 * self._least_flat)
        room = np.maximum(flat * self._shares.sum() - revenue, 1e-300)
        mix = np.minimum(np.maximum(0, self._least_revenue - revenue), room) / room
        return np.asarray(np.minimum(prices + mix[:, None] * (flat - prices), self._budget))

    def scan(self, neutral: Floats) -> Floats:
        """The neutral prices, flat ones, and an even scatter of falling ones."""
        flat = np.linspace(0, 1, 24)[:, None] * np.ones_like(neutral)
        return np.vstack([neutral, self._span * flat, self._span * _scatter(len(neutral))])

    def climb(self, start: Floats) -> Floats:
        """A local optimum. The variables are the prices and `r`, each scaled to about one."""
        paid = len(start)
        weight = self._aversion / (1 + self._aversion)
        linear = np.vstack([(np.eye(paid) - np.eye(paid, k=1))[:-1], self._shares])
        floors = np.append(np.zeros(paid - 1), self._least_revenue / self._span)
        nudges = np.vstack([np.zeros(paid), _NUDGE * np.eye(paid)])

        @lru_cache(maxsize=1)
        def around(point: bytes) -> tuple[Floats, Floats]:
            """The profit, then every loss; and their slopes."""
            prices = self._span * (np.frombuffer(point)[:-1] + nudges)
            rows = np.column_stack([self.profits(prices), self._worst.losses(prices)]) / self._unit
            return rows[0], (rows[1:] - rows[0]).T / _NUDGE

        def objective(point: Floats) -> tuple[float, Floats]:
            values, slopes = around(point.tobytes())
            value = weight * point[-1] - (1 - weight) * values[0]
            return value, np.append(-(1 - weight) * slopes[0], weight)

        def slack(point: Floats) -> Floats:
            losses = around(point.tobytes())[0][1:]
            return np.concatenate([point[-1] - losses, linear @ point[:-1] - floors])

        def slack_slopes(point: Floats) -> Floats:
            by_price = np.vstack([-around(point.tobytes())[1][1:], linear])
            return np.column_stack([by_price, np.arange(len(by_price)) < len(by_price) - paid])

        top = None if self._budget == math.inf else self._budget / self._span
        # scipy's stubs allow a constraint only one row.
        result = minimize(  # type: ignore[call-overload]
            objective,
            np.append(start / self._span, self._worst.risks(start[None]) / self._unit),
            jac=True,
            method="SLSQP",
            bounds=[(0, top)] * paid + [(0, None)],
            constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
            options={"maxiter": _ITERATIONS, "ftol": 1e-9},
        )
        return np.asarray(self._span * result.x[:-1])


@lru_cache
def _scatter(dimensions: int) -> Floats:
    """Falling rows in the unit cube, from a Kronecker sequence."""
    primes = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53])
    points = np.outer(np.arange(1, _SCANNED + 1), np.sqrt(primes[:dimensions])) % 1
    return np.sort(points, axis=1)[:, ::-1]
