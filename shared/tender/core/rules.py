"""The market rules, which the gateway checks on every bid."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

from tender.core.charges import MICROS, NANOS
from tender.core.contracts import Bid
from tender.core.guarantees import Guarantee, is_guaranteed
from tender.core.utility import MAX_SECONDS, Preferences

__all__ = [
    "MAX_INTERVALS",
    "MAX_PRICE",
    "MAX_QUANTILES",
    "MAX_STAKE",
    "Breach",
    "Rule",
    "find_breach",
    "price_limit",
]

MAX_INTERVALS = 64
MAX_QUANTILES = 1000
MAX_PRICE = 1e6
"""Dollars. Up to here a float holds every nano-dollar exactly."""
MAX_STAKE = 2 * MAX_PRICE
_TOP_TO_MEAN_PRICE = 3
_CUTOFF_LEEWAY = 10
_CLAIM_TOLERANCE = 0.02
_TICK_SECONDS = 1 / MICROS


class Rule(StrEnum):
    """The rules, in the order in which they are checked."""

    WELL_FORMED = "well-formed"
    FALLING_PRICE = "falling-price"
    BUDGET = "budget"
    CUTOFF = "cut-off"
    FREE_WHEN_LATE = "free-when-late"
    BREAKPOINTS = "breakpoints"
    CONSISTENT_CLAIMS = "consistent-claims"
    NO_LOTTERY = "no-lottery"
    GUARANTEE = "guarantee"


@dataclass(frozen=True)
class Breach:
    """A broken rule, and how."""

    rule: Rule
    detail: str

    def __str__(self) -> str:
        return f"breaks the {self.rule} rule: {self.detail}"


def find_breach(bid: Bid, preferences: Preferences) -> Breach | None:
    """The first rule that a bid breaks, if any. The bid may hold any numbers at all."""
    of_its_kind = _GUARANTEE_CHECKS if is_guaranteed(bid, preferences) else _CLAIM_CHECKS
    for rule, check in (*_CHECKS, *of_its_kind):
        if detail := check(bid, preferences):
            return Breach(rule, detail)
    return None


def price_limit(preferences: Preferences) -> float:
    """The highest price that the rules allow for this consumer."""
    return MAX_PRICE if preferences.budget is None else min(MAX_PRICE, preferences.budget)


def _well_formed(bid: Bid, _: Preferences) -> str | None:
    intervals = bid.contract.intervals
    if not 2 <= len(intervals) <= MAX_INTERVALS:
        return f"a contract has between 2 and {MAX_INTERVALS} intervals"
    if bid.times.samples.size > MAX_QUANTILES or bid.times.samples[-1] > MAX_SECONDS:
        return f"a bid has at most {MAX_QUANTILES} run times, each at most {MAX_SECONDS:g} s"
    if intervals[0].start != 0 or intervals[-1].end != math.inf:
        return "the intervals must start at zero, and the last has no end"
    for before, after in pairwise(intervals):
        if not before.start + 0.99 * _TICK_SECONDS <= before.end == after.start <= MAX_SECONDS:
            return "each interval must start where the last ended, and last a microsecond or more"
    for each in intervals:
        if not (abs(each.price_at_start) <= MAX_PRICE and math.isfinite(each.price_per_second)):
            return f"a price must be a number, at most ${MAX_PRICE:,.0f}"
        latest = min(each.end, MAX_SECONDS) + _TICK_SECONDS
        if not each.start - _TICK_SECONDS <= each.expected_seconds <= latest:
            return "an interval's expected time must lie inside it"
        if not 0 <= each.probability <= 1:
            return "a probability must be between 0 and 1"
    if bid.reserve is not None and not 0 <= bid.reserve <= MAX_PRICE:
        return f"a reserve must be from zero to ${MAX_PRICE:,.0f}"
    if abs(sum(each.probability for each in intervals) - 1) > 1e-6:
        return "the probabilities must add up to 1"
    return None


def _falling_price(bid: Bid, _: Preferences) -> str | None:
    ceiling = bid.contract.max_price
    slack = 1e-12 * abs(ceiling)
    for each in bid.contract.intervals[:-1]:
        if each.price_per_second > 0 or each.price_at_start > ceiling + slack:
            return f"the price rises at {each.start:g} s"
        ceiling = each.price_at(each.end)
        if ceiling < -slack:
            return f"the price is negative by {each.end:g} s"
    return None


def _budget(bid: Bid, preferences: Preferences) -> str | None:
    top, budget = max(bid.contract.max_price, bid.reserve or 0.0), preferences.budget
    if budget is not None and top > budget:
        return f"the top price of ${top:.9f} is over the budget of ${budget:.9f}"
    return None


def _cutoff(bid: Bid, preferences: Preferences) -> str | None:
    cutoff, due = bid.contract.cutoff_seconds, preferences.cutoff_seconds(bid.times.p95)
    if preferences.hard_deadline_seconds is not None:
        if abs(cutoff - due) > _TICK_SECONDS:
            return f"the cut-off must be the deadline of {due:g} s, not {cutoff:g} s"
    elif not due - 1 <= cutoff <= _CUTOFF_LEEWAY * due:
        return f"the cut-off must be from {due:g} to {_CUTOFF_LEEWAY * due:g} s, not {cutoff:g} s"
    return None


def _free_when_late(bid: Bid, _: Preferences) -> str | None:
    last = bid.contract.intervals[-1]
    if last.price_at_start != 0 or last.price_per_second != 0:
        return f"the price must be zero from {last.start:g} s on"
    return None


def _breakpoints(bid: Bid, preferences: Preferences) -> str | None:
    for start in preferences.starts[1:]:
        if all(abs(each.start - start) > _TICK_SECONDS for each in bid.contract.intervals):
            return f"no interval starts at the consumer's breakpoint of {start:g} s"
    return None


def _consistent_claims(bid: Bid, _: Preferences) -> str | None:
    """The intervals are shown and set the cancellation fee; the run times are what is ranked."""
    contract, survival = bid.contract, 1 - bid.times.failure_probability
    parts = bid.times.split([each.start for each in contract.intervals])
    delivery = seconds = price = 0.0
    for each, (share, mean) in zip(contract.intervals, parts, strict=False):
        probability = share * survival
        if abs(each.probability - probability) > _CLAIM_TOLERANCE:
            return f"the run times give the interval at {each.start:g} s a chance of {share:.0%}"
        delivery += probability
        seconds += probability * mean
        price += probability * each.price_at(mean)
    if abs(contract.delivery_probability - delivery) > _CLAIM_TOLERANCE:
        return f"the run times give a delivery a chance of {delivery:.0%}"
    if delivery > 0 and not _near(contract.expected_seconds, seconds / delivery, _TICK_SECONDS):
        return f"the run times give an expected time of {seconds / delivery:g} s"
    if not _near(contract.expected_price, price, 1 / NANOS):
        return f"the run times give an expected price of ${price:.9f}"
    return None


def _near(claimed: float, implied: float, tick: float) -> bool:
    return math.isclose(claimed, implied, rel_tol=_CLAIM_TOLERANCE, abs_tol=tick)


def _no_lottery(bid: Bid, _: Preferences) -> str | None:
    """Else an agent could claim to be slow, and put any price on the time it really takes."""
    contract = bid.contract
    allowed = _TOP_TO_MEAN_PRICE * contract.expected_price + 2 / NANOS
    if contract.max_price * contract.delivery_probability > allowed:
        return f"the top price is over {_TOP_TO_MEAN_PRICE} times the mean price of a delivery"
    return None


def _guarantee(bid: Bid, preferences: Preferences) -> str | None:
    contract, promised = bid.contract, bid.promised_seconds or 0.0
    if not 0 <= promised <= min(contract.cutoff_seconds, preferences.cutoff_seconds(0)):
        return f"the promised time must be from zero to the deadline, not {promised:g} s"
    last = contract.intervals[-2]
    if last.price_at(last.end) != contract.max_price:
        return "the price must be the same at every time before the deadline"
    if Guarantee.of(preferences, contract.max_price, promised).miss_nanos > MAX_STAKE * NANOS:
        return f"the stake is over ${MAX_STAKE:,.0f}"
    return None


_Checks = tuple[tuple[Rule, Callable[[Bid, Preferences], str | None]], ...]
_CHECKS: _Checks = (
    (Rule.WELL_FORMED, _well_formed),
    (Rule.FALLING_PRICE, _falling_price),
    (Rule.BUDGET, _budget),
    (Rule.CUTOFF, _cutoff),
    (Rule.FREE_WHEN_LATE, _free_when_late),
    (Rule.BREAKPOINTS, _breakpoints),
)
_CLAIM_CHECKS: _Checks = (
    (Rule.CONSISTENT_CLAIMS, _consistent_claims),
    (Rule.NO_LOTTERY, _no_lottery),
)
_GUARANTEE_CHECKS: _Checks = ((Rule.GUARANTEE, _guarantee),)
"""In place of the rules on claims, which neither its rank nor its payments read."""
