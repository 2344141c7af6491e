"""The paper's inner problem, the worst loss of given prices, without a numerical search.

For fixed probabilities, the time errors only move the demand at a price of zero, and the cost
errors only move the expected cost: the errors form a rectangle. The loss is convex along each
side except where demand reaches zero, so its maximum is at a corner or at that point. That leaves
the probabilities, which are tried along the line between each two of their extremes.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from tender.core._risk_terms import Risk
from tender.core.distributions import Floats
from tender.core.optimum import Problem, best_profit

__all__ = ["WorstCase"]


class WorstCase:
    """The losses of many price schedules at once, in the cases among which the worst lies."""

    def __init__(self, problem: Problem, risk: Risk, steps: int) -> None:
        count, paid, slope = len(problem.costs), len(problem.price_weights), problem.demand.slope
        extremes = np.eye(count) if risk.extremes is None else np.array(risk.extremes)
        # The worst case can be a limit, with next to no chance of the one piece that pays well.
        extremes = extremes + 1e-20 * 1e-6 ** np.arange(count)[::-1]
        lines = list(combinations(range(len(extremes)), 2)) or [(0, 0)]
        ends = extremes[np.array(lines).T]
        self._paid = ends[..., :paid]
        self._drags = self._paid * (slope * np.array(problem.price_weights))
        self._sums = np.moveaxis(np.array([self._paid, self._drags]).cumsum(-1), (1, -1), (0, 2))
        utilities = problem.utilities - np.outer(risk.time_error, problem.time_weights)
        demands = problem.demand.intercept + slope * ends @ utilities.T
        self._free_demands = np.moveaxis(demands, -1, 1)
        self._costs = (ends @ problem.costs)[:, None] + np.array(risk.cost_error)[:, None]
        self._budget = problem.budget
        self._grid = np.linspace(0, 1, steps + 1)

    def risks(self, prices: Floats) -> Floats:
        """The risk of each row of prices."""
        return np.asarray(self.losses(prices).max(1))

    def losses(self, prices: Floats) -> Floats:
        """For each row of prices, the loss in each case. Each column is nearly smooth in them."""
        revenue, lost = prices @ self._paid.mT, prices @ self._drags.mT
        mixes = self._mixes(self._free_demands[:, :, None] - lost[:, None])
        high, low = _between(self._free_demands[:, :, None], mixes)
        cheap, dear = _between(self._costs[:, :, None], mixes)
        reach, drag = _between(self._sums[:, :, :, None], mixes)
        revenue, lost = _between(revenue, mixes), _between(lost, mixes)

        free_demand = np.array([high, high, low, low, np.clip(lost, low, high)])
        cost = np.array([cheap, dear, cheap, dear, cheap])
        best = best_profit(reach[:, None], drag[:, None], free_demand, cost, self._budget)
        loss = best - (revenue - cost) * np.maximum(0, free_demand - lost)
        cases = np.array([loss[..., 0], loss[..., -1], loss[..., 1:-1].max(-1)])
        return np.moveaxis(cases, 2, 0).reshape(len(prices), -1)

    def _mixes(self, demands: Floats) -> Floats:
        """Per schedule and line: a grid of weights, and the two at which demand reaches zero."""
        first, second = demands
        crossing = first * second < 0
        zeros = np.divide(first, first - second, out=np.full_like(first, 0.5), where=crossing)
        mixes = np.empty((*first.shape[1:], self._grid.size + 2))
        mixes[..., :-3], mixes[..., -1] = self._grid[:-1], 1.0
        mixes[..., -3], mixes[..., -2] = zeros
        return mixes


def _between(ends: Floats, mixes: Floats) -> Floats:
    return np.asarray(ends[0][..., None] * (1 - mixes) + ends[1][..., None] * mixes)
