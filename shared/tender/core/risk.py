"""Risk-aware pricing: the prices that maximise `overall profit − aversion × risk`.

Risk is the most profit that the prices could forgo, against the best prices in hindsight, if
times and costs are wrong within given bounds and the probabilities are wrong too.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict
from itertools import pairwise
from typing import Any

from tender.core._risk_terms import Risk
from tender.core.demand import Demand
from tender.core.optimum import Pricing, Problem

__all__ = ["Risk", "closed_form", "solve", "solve_json", "to_json"]

_MAX_SEARCHED_PIECES = 8


def solve(problem: Problem, risk: Risk) -> Pricing:
    """The risk-aware prices: by the closed form where it holds, and else by search."""
    if (exact := closed_form(problem, risk)) is not None:
        return exact
    if len(problem.costs) > _MAX_SEARCHED_PIECES:
        raise ValueError(
            f"risk with no closed form is limited to a utility of {_MAX_SEARCHED_PIECES} pieces"
        )
    from tender.core.risk_search import search

    return search(problem, risk)


def closed_form(problem: Problem, risk: Risk) -> Pricing | None:
    """The exact answer for a linear utility, or None where it does not hold.

    With `α = s·a`, `β = s·b` and errors in `[Lt, Ut]` and `[Lc, Uc]`:

        m_i = (γ + s·k_i − α·t_i + β·c_i) / 2β       the best price were piece i certain
        h = (α(Ut − Lt) + β(Uc − Lc)) / 4β           d = (β(Uc + Lc) − α(Ut + Lt)) / 4β
        π_i = m_i + sign(d)·min(|d|, λ(h + |d|) / (1 + λ))      risk = β·(h + |π_i − m_i − d|)²

    It holds while no market rule binds, on these prices or on the best ones in hindsight, and
    demand and profit are to be had at every corner of the error box.
    """
    weights, demand = problem.price_weights, problem.demand
    if risk.extremes is not None or len(weights) < len(problem.costs):
        return None
    if len(set(weights)) > 1 or len(set(problem.time_weights)) > 1:
        return None
    beta, time_price = demand.slope * weights[0], problem.time_weights[0] / weights[0]
    (early, late), (cheap, dear) = risk.time_error, risk.cost_error
    width = (time_price * (late - early) + dear - cheap) / 4
    bias = (dear + cheap - time_price * (late + early)) / 4
    shift = math.copysign(
        min(abs(bias), risk.aversion * (width + abs(bias)) / (1 + risk.aversion)), bias
    )
    budget = math.inf if problem.budget is None else problem.budget
    prices = []
    for utility, cost in zip(problem.utilities, problem.costs, strict=True):
        choke = (demand.intercept + demand.slope * utility) / beta
        middle = (choke + cost) / 2
        price = middle + shift
        if choke - time_price * late < max(price, cost + dear):
            return None
        if min(price, middle + bias - width) < 0 or max(price, middle + bias + width) > budget:
            return None
        prices.append(price)
    if any(later > earlier for earlier, later in pairwise(prices)):
        return None
    pricing = problem.evaluate(prices, beta * (width + abs(shift - bias)) ** 2)
    return pricing if pricing.expected_profit > 0 and pricing.overall_profit > 0 else None


def to_json(problem: Problem, risk: Risk) -> dict[str, Any]:
    """The argument of `solve_json`."""
    return {"problem": asdict(problem), "risk": asdict(risk)}


def solve_json(document: Mapping[str, Any]) -> dict[str, Any]:
    """`solve` with plain JSON in and out, for a task queue. Its work is bounded."""
    problem = {**document["problem"], "demand": Demand(**document["problem"]["demand"])}
    return asdict(solve(Problem(**problem), Risk(**document["risk"])))
