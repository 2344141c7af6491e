"""Trials: running a recurring job on a configuration that might be better, at the agent's cost.

A configuration's *burden* is all that it costs the consumer at cost, in money and time. With `best`
the least expected burden among those tried, and `H` purchases to come, the one to run on has the
least `E[burden] − H·E[max(0, best − burden)]`. Only untried ones get the second term, and in it a
burden is that of a usual run: a lucky run would not come again.

No model of a job's times foresees two things: that it was short of memory wherever it ran, and that
some machine suits it for reasons that nobody listed. Each gives an untried configuration a chance
of being far quicker than is believed.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tender.core.configurations import Configuration, _bills
from tender.core.contracts import Contract, Mechanism
from tender.core.distributions import Floats
from tender.core.no_result import penalty_factor
from tender.core.quoting import Candidate, Proposal, Request
from tender.core.utility import Preferences

if TYPE_CHECKING:
    from tender.core.estimation import Run

_MOST_PURCHASES_AHEAD = 10
_FAR_QUICKER = 3.0
_SHORT_OF_MEMORY = 0.5
"""The chance that all runs so far were short of memory."""
_UNLISTED_REASON = 0.5
"""The chance that one configuration is far quicker anyway. In a long list each has little."""
_AMPLE_MEMORY_SHARE = 0.7
_DISBELIEF = 1.5
_JITTER_SECONDS = 0.25
"""A run can be this much sooner for no reason, so a gain counts only beyond it."""
_MOST_DELIVERY_LOST = 0.05
"""A lower price makes up for a wait, but hardly for a missing result."""
_LEVELS = (np.arange(50) + 0.5) / 50
_LEAST_SECONDS = 1e-6
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Untried:
    """What is believed of the work alone on a configuration that the job has not run on."""

    seconds: Floats
    """Equally likely times, rising."""
    log_noise: float
    """The part of their spread, as a σ of log time, that is variation from run to run."""
    memory_ratio: float = 0.0
    """Its memory over the job's `doubted_memory_gib`."""
    opaque: bool = False
    """Whether the program or the kind of machine is one whose ways are not known."""


@dataclass(frozen=True)
class Trial:
    """A quote to give in place of the strategy's usual one. Amounts are expected dollars."""

    proposal: Proposal
    usual_configuration: str
    usual_margin: float
    """What the usual quote would have earned; in an auction, at its reserve."""
    cost: float
    """How much less this one earns."""
    shortfall: float
    """What the consumer still loses by it at a price of zero."""
    saving: float
    """What each later purchase gains from what the trial shows."""
    purchases_ahead: int


def purchases_ahead(purchases: int) -> int:
    """`H`: a job is taken to be bought as often again as it was before."""
    return min(_MOST_PURCHASES_AHEAD, purchases)


def is_tried(runs: Sequence[Run], input_size: float, believed_seconds: float) -> bool:
    """Whether a configuration with these runs has shown what it can do.

    It has not if its only run was so quick that the model puts it down to luck.
    """
    if len(runs) != 1 or not runs[0].completed:
        return bool(runs)
    growth = input_size / runs[0].input_size if 0 < runs[0].input_size < input_size else 1.0
    return believed_seconds <= _DISBELIEF * growth * runs[0].seconds + _JITTER_SECONDS


def doubted_memory_gib(runs: Iterable[Run]) -> float:
    """The most memory, over all nodes, that a job has had; infinite if a peak showed it ample."""
    return max(
        (
            math.inf
            if 0 < (run.peak_memory_gib or 0) < _AMPLE_MEMORY_SHARE * run.memory_gib
            else run.nodes * run.memory_gib
            for run in runs
            if run.completed
        ),
        default=math.inf,
    )


def worthwhile_trials(
    request: Request,
    usual: Proposal,
    purchases: int,
    tried: Collection[str],
    untried: Mapping[str, Untried],
) -> Iterator[Trial]:
    """The trials that are better than the usual quote, best first. Configurations go by name.

    There are none under a guarantee, which would stake money on times that were never measured.
    """
    ahead = purchases_ahead(purchases)
    if not ahead or not untried or request.preferences.guarantee is not None:
        return
    acceptable = np.flatnonzero(request._acceptable(0.0)).tolist()
    names = [each.name for each in request.configurations]
    known = [at for at in acceptable if names[at] in tried]
    unknown = [at for at in acceptable if names[at] in untried]
    if not known or not unknown:
        return
    _, _, delivery, utility, _ = request._table
    savings = np.zeros(len(names))
    savings[unknown] = delivery[unknown] * _savings(
        request.preferences,
        [request.configurations[at] for at in unknown],
        [untried[names[at]] for at in unknown],
        best=utility[known].max(),
    )
    worth, home = utility + ahead * savings, names.index(usual.configuration)
    better = (savings > 0) & (worth > worth[home])
    better &= delivery >= delivery[home] - _MOST_DELIVERY_LOST
    for at in sorted(np.flatnonzero(better).tolist(), key=lambda at: -worth[at]):
        yield _priced(request, usual, request.candidate(names[at]), savings.item(at), ahead)


def _savings(
    preferences: Preferences,
    configurations: Sequence[Configuration],
    beliefs: Sequence[Untried],
    best: float,
) -> Floats:
    """For each configuration, the mean of what its usual run gains over the utility `best`."""
    work = _quantiles([each.seconds for each in beliefs])
    delay = (_quantiles([each.times.samples for each in configurations]) - work).mean(1)
    logs = np.log(np.maximum(work, _LEAST_SECONDS))
    centre, variance = logs.mean(1, keepdims=True), logs.var(1, keepdims=True)
    noise = np.minimum(variance, np.array([[each.log_noise**2] for each in beliefs]))
    lasting = np.sqrt(1 - noise / np.maximum(variance, _ROUNDING))
    usual = np.exp(centre + lasting * (logs - centre) + noise / 2)
    pieces = np.array([(p.constant, p.per_time, p.per_price) for p in preferences.pieces]).T

    def gain(work: Floats) -> Floats:
        seconds = work + delay[:, None] + _JITTER_SECONDS
        constant, per_time, per_price = pieces[:, np.digitize(seconds, preferences.starts[1:])]
        utility = constant - per_time * seconds - per_price * _bills(configurations, seconds)
        in_time = seconds < (preferences.hard_deadline_seconds or math.inf)
        return np.asarray((in_time * np.maximum(0, utility - best)).mean(1))

    # If a job needs more than it has had, a share 1 − 1/r of such needs is met by r times as much.
    relief = _SHORT_OF_MEMORY * (1 - 1 / np.maximum(1, [each.memory_ratio for each in beliefs]))
    unlisted = _UNLISTED_REASON / (len(beliefs) + 1) * np.array([each.opaque for each in beliefs])
    as_believed = (1 - relief) * (1 - unlisted)
    return np.asarray(as_believed * gain(usual) + (1 - as_believed) * gain(usual / _FAR_QUICKER))


def _quantiles(rising: Sequence[Floats]) -> Floats:
    places = {size: (_LEVELS * size).astype(np.intp) for size in set(map(len, rising))}
    return np.array([each[places[len(each)]] for each in rising])


def _priced(
    request: Request, usual: Proposal, candidate: Candidate, saving: float, ahead: int
) -> Trial:
    """At the price that leaves the consumer's expected utility as it was, and the margin at most.

    In an auction the bid matches the usual bid, and the reserve the usual reserve.
    """
    preferences, home = request.preferences, request.candidate(usual.configuration)
    weight = _price_weight(preferences, request.propose(candidate, 0.0).bid.contract)
    less_likely = max(0.0, home.delivery_probability - candidate.delivery_probability)

    def matching(terms: Contract) -> float:
        utility, rate = preferences.valuation, _price_weight(preferences, terms)
        burden = rate * home.waiting_cost + sum(
            each.probability
            * utility.piece_at(each.start).per_price
            * each.price_at(each.expected_seconds)
            for each in terms.intervals[:-1]
        )
        no_result = penalty_factor(preferences) * max(0.0, burden) / home.delivery_probability
        fair = (burden - less_likely * no_result) / weight - candidate.waiting_cost
        return min(fair, candidate.expected_cost + terms.expected_price - home.expected_cost)

    bid = reserved = usual.bid.contract
    if request.mechanism is Mechanism.VCG and usual.bid.reserve is not None:
        reserved = bid.raised(max(0.0, usual.bid.reserve - bid.max_price))
    fair = matching(bid)
    price, reserve = max(0.0, fair), max(0.0, matching(reserved))
    method = f"a trial, matched to {usual.explanation.method or 'its own strategy'}"
    proposal = request.propose(candidate, price, method=method, reserve=reserve)
    # The consumer's budget may have held the price down.
    price = proposal.explanation.expected_price
    if preferences.budget is not None:
        reserve = min(reserve, preferences.budget * candidate.delivery_probability)
    discount = max(bid.expected_price - price, reserved.expected_price - reserve)
    return Trial(
        proposal,
        usual.configuration,
        usual_margin=reserved.expected_price - home.expected_cost,
        cost=max(0.0, discount + candidate.expected_cost - home.expected_cost),
        shortfall=max(0.0, -fair),
        saving=saving / weight,
        purchases_ahead=ahead,
    )


def _price_weight(preferences: Preferences, terms: Contract) -> float:
    """The utility that a dollar of expected price takes."""
    paid, utility = terms.intervals[:-1], preferences.valuation
    total = sum(each.probability * utility.piece_at(each.start).per_price for each in paid)
    return total / terms.delivery_probability
