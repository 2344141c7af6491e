"""The gateway's decision: check the bids, correct them by record, rank them, set the terms."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from tender.core.charges import NANOS
from tender.core.contracts import Bid, Contract, Mechanism
from tender.core.costs import Cost
from tender.core.guarantees import Guarantee, is_guaranteed, price_for_loss, worst_loss
from tender.core.no_result import penalty_factor, waiting_burden
from tender.core.records import Record
from tender.core.rules import Breach, Rule, find_breach, price_limit
from tender.core.utility import Preferences

__all__ = ["Ranked", "Ranking", "mechanism_among", "rank"]

_ROUNDING = 1e-9
_UNSTATED_MARGIN = 0.1
_LEAST_UNSTATED_MARGIN = 0.05
"""The reserve of an auction bid that states none, and how far a budget may press it down."""


@dataclass(frozen=True)
class Ranked:
    """A lawful bid's place. Its utility and chance of delivery are corrected by the record."""

    agent: str
    expected_utility: float
    delivery_probability: float
    objection: str | None
    """Why the consumer would not accept it, or None."""
    terms: Contract
    """What accepting it awards: the bid's own contract, which an auction raises."""
    guarantee: Guarantee | None = None
    """What the agent pays under those terms. `expected_utility` is then the least utility."""
    cost: Cost = field(default_factory=Cost)
    """The parts of what `expected_utility` falls short of a free result at once."""


@dataclass(frozen=True)
class Ranking:
    """The acceptable bids, best first, then the unacceptable ones; and those dropped."""

    quotes: tuple[Ranked, ...]
    dropped: Mapping[str, Breach]

    @property
    def winner(self) -> Ranked | None:
        """The best acceptable bid, if there is one."""
        return self.quotes[0] if self.quotes and self.quotes[0].objection is None else None


@dataclass(frozen=True)
class _Score:
    agent: str
    burden: float
    delivery: float
    price_weight: float
    """`Σ p_i·b_i`: the utility lost when every paid price rises by one."""
    corrected: bool
    paid: float
    waited: float
    """The parts of `burden` that are price and time. The rest is what a late piece takes."""


def mechanism_among(agents: int, wanted: Mechanism) -> Mechanism:
    """How to hold a tender when this many agents are asked. One alone posts its price."""
    return wanted if agents > 1 else Mechanism.POSTED


def rank(
    preferences: Preferences,
    mechanism: Mechanism,
    bids: Mapping[str, Bid],
    records: Mapping[str, Record],
) -> Ranking:
    """Rank each agent's bid. An agent with no record is a newcomer; ties keep the given order.

    In a VCG auction the winner's prices rise until it would only tie with the runner-up, or to
    the budget. A lone acceptable bidder's rise to its reserve, and so do those of every loser.
    `expected_utility` is always that of the bid, before any rise.

    Where a guarantee is asked for, bids that give it rank by their worst loss alone, and every
    other bid is unacceptable.
    """
    if preferences.guarantee is not None:
        return _rank_guaranteed(preferences, mechanism, bids, records)
    dropped = {a: breach for a, bid in bids.items() if (breach := find_breach(bid, preferences))}
    scores = [
        _score(agent, bid, records.get(agent, Record()), preferences)
        for agent, bid in bids.items()
        if agent not in dropped
    ]
    factor = penalty_factor(preferences)
    penalty = _penalty(scores, factor)
    objections = {s.agent: _objection(s, bids[s.agent], preferences.min_on_time) for s in scores}
    losses = {s.agent: s.burden + (1 - s.delivery) * penalty for s in scores}
    scores.sort(key=lambda s: (objections[s.agent] is not None, losses[s.agent]))

    terms = {s.agent: bids[s.agent].contract for s in scores}
    if mechanism is Mechanism.VCG:
        limit = price_limit(preferences)
        rivals = [s for s in scores[1:] if objections[s.agent] is None]
        if rivals:
            winner, others_penalty = scores[0], _penalty(scores[1:], factor)
            tie = min(_tying_burden(winner, rival, others_penalty, factor) for rival in rivals)
            rise = max(0.0, tie - winner.burden) / winner.price_weight
            terms[winner.agent] = terms[winner.agent].raised(rise, limit)
        for unpriced in scores[1:] if rivals else scores:
            reserved = _at_reserve(bids[unpriced.agent], limit)
            if isinstance(reserved, Breach):
                dropped[unpriced.agent] = reserved
            else:
                terms[unpriced.agent] = reserved

    ideal = preferences.pieces[0].constant
    quotes = []
    for s in (s for s in scores if s.agent not in dropped):
        claimed = _score(s.agent, bids[s.agent], Record(), preferences) if s.corrected else s
        loss, claimed_loss = losses[s.agent], claimed.burden + (1 - claimed.delivery) * penalty
        risk = claimed_loss - claimed.paid - claimed.waited
        cost = Cost(claimed.paid, claimed.waited, risk, loss - claimed_loss)
        objection = objections[s.agent]
        quotes.append(
            Ranked(s.agent, ideal - loss, s.delivery, objection, terms[s.agent], cost=cost)
        )
    return Ranking(tuple(quotes), dropped)


def _rank_guaranteed(
    preferences: Preferences,
    mechanism: Mechanism,
    bids: Mapping[str, Bid],
    records: Mapping[str, Record],
) -> Ranking:
    plain = {agent: bid for agent, bid in bids.items() if not is_guaranteed(bid, preferences)}
    others = rank(replace(preferences, guarantee=None), mechanism, plain, records)
    offers = {agent: bid for agent, bid in bids.items() if agent not in plain}
    dropped = {a: breach for a, bid in offers.items() if (breach := find_breach(bid, preferences))}
    losses = {
        agent: worst_loss(preferences, bid.contract.max_price, bid.promised_seconds or 0.0)
        for agent, bid in offers.items()
        if agent not in dropped
    }
    order, limit, quotes = sorted(losses, key=losses.__getitem__), price_limit(preferences), []
    for agent in order:
        bid = bids[agent]
        terms: Contract | Breach = bid.contract
        price, promised = bid.contract.max_price, bid.promised_seconds or 0.0
        if mechanism is Mechanism.VCG and agent == order[0] and len(order) > 1:
            tie = price_for_loss(preferences, losses[order[1]], promised)
            terms = bid.contract.raised(max(0.0, tie - price), limit)
        elif mechanism is Mechanism.VCG:
            terms = _at_reserve(bid, limit, price)
        if isinstance(terms, Breach):
            dropped[agent] = terms
            continue
        shown = _score(agent, bid, records.get(agent, Record()), preferences).delivery
        # Refunds must go with the price that is charged, which is in whole nano-dollars.
        guarantee = Guarantee.of(preferences, round(terms.max_price * NANOS) / NANOS, promised)
        utility = preferences.pieces[0].constant - losses[agent]
        waited = worst_loss(preferences, 0.0, promised)
        cost = Cost(losses[agent] - waited, waited)
        quotes.append(Ranked(agent, utility, shown, None, terms, guarantee, cost))
    quotes += [replace(each, objection="it offers no guarantee") for each in others.quotes]
    return Ranking(tuple(quotes), {**others.dropped, **dropped})


def _at_reserve(bid: Bid, limit: float, cost: float | None = None) -> Contract | Breach:
    """The terms of an auction bid whose price no rival sets.

    A reserve bears on no rank and on no price that a rival sets, so the bid stays truthful.
    """
    contract = bid.contract
    if bid.reserve is not None:
        return contract.raised(max(0.0, bid.reserve - contract.max_price), limit)
    if cost is None:
        delivery = contract.delivery_probability
        cost = contract.expected_price / delivery if delivery > 0 else contract.max_price
    if contract.max_price + _LEAST_UNSTATED_MARGIN * cost > limit:
        margin = f"{_LEAST_UNSTATED_MARGIN:.0%}"
        return Breach(Rule.BUDGET, f"the budget leaves less than {margin} over a bid at cost")
    return contract.raised(_UNSTATED_MARGIN * cost, limit)


def _score(agent: str, bid: Bid, record: Record, preferences: Preferences) -> _Score:
    intervals = bid.contract.intervals
    reliability, stretch = record.reliability, record.time_factor
    survival = (1 - bid.times.failure_probability) * reliability
    parts = bid.times.split([each.start for each in intervals], stretch)
    shares, seconds = [0.0] * len(preferences.pieces), [0.0] * len(preferences.pieces)
    paid = weight = 0.0
    for each, (share, mean) in zip(intervals, parts, strict=False):
        index = bisect_right(preferences.starts, (each.start + each.end) / 2) - 1
        shares[index] += share
        seconds[index] += share * mean
        part_weight = survival * share * preferences.pieces[index].per_price
        weight += part_weight
        paid += part_weight * each.price_at(mean)
    waiting = waiting_burden(
        preferences, zip(shares, seconds, strict=True), survival, bid.contract.cutoff_seconds
    )
    delivery, waited = min(1.0, survival * sum(shares)), waiting
    if preferences.late_utility is not None:
        waited -= (1 - delivery) * (preferences.pieces[0].constant - preferences.late_utility)
    corrected = reliability < 1 or stretch > 1
    return _Score(agent, waiting + paid, delivery, weight, corrected, paid, waited)


def _penalty(scores: Sequence[_Score], factor: float) -> float:
    least = min((s.burden / s.delivery for s in scores if s.delivery > 0), default=0.0)
    return factor * max(0.0, least)


def _objection(score: _Score, bid: Bid, min_on_time: float) -> str | None:
    if score.delivery <= 0:
        objection = "it has no chance of delivering in time"
    elif score.delivery < min_on_time - _ROUNDING:
        objection = (
            f"its chance of delivering in time is {100 * score.delivery:.4g}%, "
            f"and min_on_time is {100 * min_on_time:.4g}%"
        )
    else:
        return None
    claimed = bid.contract.delivery_probability
    if score.corrected and claimed > 0 and claimed >= min_on_time:
        return f"{objection} (it claims {100 * claimed:.4g}%, which its record lowers)"
    return objection


def _tying_burden(winner: _Score, rival: _Score, others_penalty: float, factor: float) -> float:
    """The burden `X` at which the winner would tie: `X + (p_rival − p)·V(X) = X_rival`.

    `V` itself depends on the winner's bid. Solving for the tie, rather than reading the gap at the
    bid that was made, keeps the payment independent of that bid, and so the auction truthful.
    """
    gap = rival.delivery - winner.delivery
    tie = rival.burden - gap * others_penalty
    if gap > 0 and rival.burden > 0:
        return max(tie, rival.burden / (1 + factor * gap / winner.delivery))
    return tie
