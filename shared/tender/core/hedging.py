"""Risk-aware pricing for a live tender: the agent's own error bounds, and a sound fallback."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tender.core._premiums import Premiums
from tender.core.demand import Demand
from tender.core.distributions import RunTimes
from tender.core.optimum import Pricing, Problem
from tender.core.quoting import Candidate, Proposal, Request
from tender.core.risk import Risk, closed_form, solve_json, to_json
from tender.core.rules import find_breach
from tender.core.schedules import Shape

__all__ = ["hedge"]

_MAX_SEARCHED_PIECES = 4
"""Beyond this a search takes longer than a quote may."""


def hedge(
    request: Request,
    candidate: Candidate,
    neutral_price: float,
    price_range: tuple[float, float],
    aversion: float,
    shape: Shape,
) -> Proposal:
    """The risk-aware bid for the demand curve whose risk-neutral optimum is `neutral_price`.

    Its expected price is kept inside `price_range`. If the solver gives up, or its prices cannot
    be made lawful, the risk-neutral bid stands: it is lawful and profitable too.
    """
    if request.preferences.guarantee is not None:
        return _loaded(request, candidate, neutral_price, aversion)

    def neutral(why: str) -> Proposal:
        method = f"learned demand; risk-neutral, because {why}"
        return request.propose(candidate, neutral_price, shape, method=method)

    problem, risk, scale = _pose(request, candidate, neutral_price, aversion)
    method, pricing = "closed form", closed_form(problem, risk)
    if pricing is None:
        if len(problem.price_weights) > _MAX_SEARCHED_PIECES:
            return neutral(f"the utility has more than {_MAX_SEARCHED_PIECES} paid pieces")
        answer = (request.solve_risk or solve_json)(to_json(problem, risk))
        if answer is None:
            return neutral("the risk solver gave no answer in time")
        method, pricing = "search", Pricing(**answer)

    price = min(price_range[1], max(price_range[0], pricing.expected_price))
    scale *= price / pricing.expected_price
    steps = [scale * each for each in pricing.prices[: len(problem.price_weights)]]
    method = f"learned demand; risk-aware by {method}"
    proposal = request.propose(
        candidate, price, shape, method=method, steps=steps, risk=pricing.risk
    )
    if find_breach(proposal.bid, request.preferences):
        return neutral("the risk-aware prices would break a market rule")
    if proposal.explanation.expected_price < price_range[0] * (1 - 1e-9):
        return neutral("the budget would cut the risk-aware prices below the least margin")
    return proposal


def _loaded(request: Request, candidate: Candidate, income: float, aversion: float) -> Proposal:
    """A guarantee with `λ / (1 + λ)` added of what it would pay more if every run were slow."""
    neutral = request.propose(candidate, income, method="learned demand")
    bid = neutral.bid
    if bid.promised_seconds is None:
        return neutral
    times = bid.times
    slow = RunTimes(request.errors.greatest_ratio * times.samples, times.failure_probability)
    payout = Premiums(request.preferences, [slow], request.promise).payout(
        np.array([bid.contract.max_price]), np.array([bid.promised_seconds])
    )
    risk = max(0.0, payout.item() - neutral.explanation.expected_payout)
    method = "learned demand; loaded for the payouts of slow runs"
    loaded = income + risk * aversion / (1 + aversion)
    return request.propose(candidate, loaded, method=method, risk=risk)


def _pose(
    request: Request, candidate: Candidate, neutral_price: float, aversion: float
) -> tuple[Problem, Risk, float]:
    """The problem, its risk, and what turns its prices into prices on delivery.

    A worst case that could make the free piece certain would swamp every other term. So the chance
    of meeting a deadline moves only as far as the time errors move the samples, and where it does
    not move at all the problem is posed on the deliveries alone.
    """
    preferences, pieces = request.preferences, request.preferences.pieces
    configuration = request.configuration(candidate.name)
    times, billing = configuration.times, configuration.billing
    cutoff = preferences.cutoff_seconds(times.p95)
    ratios = request.errors.least_ratio, request.errors.greatest_ratio
    shares, means = np.array(times.split([*preferences.starts, cutoff])).T
    delivery, cost = candidate.delivery_probability, candidate.expected_cost

    probabilities = shares / shares.sum()
    weights = [piece.per_price for piece in pieces]
    weight = float(probabilities @ weights)
    margin = weight * (neutral_price - cost)
    utilities = [piece(mean, 0.0) for piece, mean in zip(pieces, means.tolist(), strict=True)]
    time_weights = [piece.per_time for piece in pieces]
    costs, extremes, scale = billing.cost(means), None, 1 / delivery

    on_time = {times.split([0.0, cutoff], ratio)[0][0] for ratio in (*ratios, 1.0)}
    if preferences.hard_deadline_seconds is not None and len(on_time) > 1:
        missed = preferences.late_utility
        if missed is None:
            missed = pieces[-1](cutoff, 0.0) - request.no_result_penalty
        stake = abs(float(probabilities @ utilities) - weight * neutral_price / delivery - missed)
        utilities.append(missed)
        time_weights.append(0.0)
        probabilities = np.append(delivery * probabilities, 1 - delivery)
        costs, scale = np.append(costs, billing.cost(cutoff)), 1.0
        moves = [(1 - times.failure_probability) * end(on_time) - delivery for end in (min, max)]
        chances = np.clip(delivery + np.array(_within_the_curve(moves, stake, margin)), 0, 1)
        extremes = [
            [*(p * row).tolist(), 1 - p] for p in chances.tolist() for row in np.eye(len(pieces))
        ]

    demand = Demand.anchored(float(probabilities @ utilities) - weight * cost, margin)
    costs = costs + cost - probabilities @ costs
    problem = Problem(
        probabilities.tolist(), utilities, time_weights, weights, costs.tolist(), demand
    )
    if preferences.budget is not None:
        problem = replace(problem, budget=preferences.budget / scale)
    errors = [(ratio - 1) * candidate.expected_seconds for ratio in ratios]
    early, late = _within_the_curve(errors, max(time_weights), margin)
    cheap, dear = (
        float(billing.cost(np.minimum(ratio * times.samples, cutoff)).mean()) - cost
        for ratio in ratios
    )
    return problem, Risk(aversion, (early, late), (cheap, dear), extremes), scale


def _within_the_curve(errors: list[float], unit_worth: float, margin: float) -> list[float]:
    """Errors, shrunk together until the larger is worth no more utility than the margin.

    The anchored curve sells half a contract at the neutral price, so a change of one margin in
    utility already makes the sale certain or impossible. Beyond that the worst case would be sales
    that one tender cannot make, and any aversion would ask the greatest price to guard them.
    """
    worth = unit_worth * max(map(abs, errors))
    return errors if worth <= margin else [each * margin / worth for each in errors]
