"""How long to keep a rented machine that has nothing to do.

The latest arrivals are replayed under several timers, and the one that would have cost least, in
money and waiting, is taken. docs/replay.md gives the rules.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

MAX_ARRIVALS = 1_000
"""The latest this many are learned from."""
LEAST_PAYERS = 20
"""Idle cost is shared as if among at least this many steps, so that it deters none of the first."""

_MULTIPLES = (0.0, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
"""The timers that are tried, as multiples of the break-even time."""
_HALF_LIFE_SECONDS = 7_200
_LEAST_MEMORY = 80
"""Age never leaves less than this many arrivals' weight, or sparse ones would teach only noise."""
_NEGLIGIBLE_WEIGHT = 0.02
_STOP_CHANCE = 0.5
"""The share charged of what a timer past the break-even time would waste if no more came."""
_STOP_SPAN_SECONDS = 8 * 3_600
"""A short window that outlasts every timer bears only its part of that, out of this long."""
_LONELY_ARRIVALS = 3
_MOST_UNLEARNED = 100


@dataclass(frozen=True)
class Rental:
    """The terms of one kind of machine. Money is in dollars."""

    rate_per_second: float
    startup_seconds: float
    minimum_seconds: float
    time_value_per_second: float
    """What a consumer's wait for a start-up is taken to cost them."""
    longest_timer_seconds: float = 3_600.0

    @property
    def launch_worth(self) -> float:
        """What is saved, in money and waiting, by a step that finds a machine idle."""
        billed_seconds = max(self.startup_seconds, self.minimum_seconds)
        waiting = self.time_value_per_second * self.startup_seconds
        return self.rate_per_second * billed_seconds + waiting

    @property
    def queued_fee_limit(self) -> float:
        """The most that a step pays towards idle time if it must wait for a machine."""
        return self.rate_per_second * self.startup_seconds / 2

    @property
    def break_even_seconds(self) -> float:
        """The idle time that costs what a launch does, or the longest timer if that is less."""
        seconds = self.launch_worth / self.rate_per_second if self.rate_per_second else math.inf
        return min(seconds, self.longest_timer_seconds)


class Arrival(NamedTuple):
    """A finished step."""

    at: float
    """When it wanted a machine, in seconds on any clock."""
    seconds: float
    """How long it held one, start-up aside."""


class Timer:
    """For one kind of machine. It is asked whenever a step ends, so it learns only now and then."""

    def __init__(self, rental: Rental) -> None:
        self.rental = rental
        self._multiple = 1.0
        self._scores: dict[float, float] = {}
        self._learned_from, self._learned_at, self._may_skip = 0, -math.inf, 0

    def is_stale(self, arrivals_so_far: int, now: float) -> bool:
        """Whether `learn` is worth its time, given how many steps have ever finished."""
        unlearned = abs(arrivals_so_far - self._learned_from)
        is_old = now - self._learned_at > self.rental.break_even_seconds
        return unlearned > (0 if is_old else self._may_skip)

    def learn(self, arrivals: Sequence[Arrival], arrivals_so_far: int, now: float) -> None:
        """From the latest `MAX_ARRIVALS`, in any order."""
        rental, ordered = self.rental, sorted(arrivals)[-MAX_ARRIVALS:]
        lately = now - 4 * rental.break_even_seconds
        recent = sum(at + seconds >= lately for at, seconds in ordered)
        self._may_skip = min(recent // 4, _MOST_UNLEARNED)
        kept = 0.5 ** (abs(now - self._learned_at) / _HALF_LIFE_SECONDS)
        self._learned_from, self._learned_at = arrivals_so_far, now
        if _come_far_apart(ordered, rental):
            self._multiple, self._scores = 0.0, {}
        elif ordered and rental.launch_worth:
            scores, usual = _scores(ordered, rental), 1.0
            if _is_short(ordered, rental):
                scores = {each: scores[each] + kept * self._scores.get(each, 0) for each in scores}
                usual = self._multiple
            self._multiple = min(scores, key=lambda each: (scores[each], abs(each - usual)))
            self._scores = scores

    @property
    def seconds(self) -> float:
        """With nothing learned, as long as costs what a launch does."""
        return _seconds(self._multiple, self.rental)


def affordable_seconds(timer_seconds: float, rental: Rental, budget_left: float) -> float:
    """The timer, cut to what is left of the idle budget after all that other machines may use."""
    if not rental.rate_per_second:
        return timer_seconds if budget_left > 0 else 0.0
    return max(0.0, min(timer_seconds, budget_left / rental.rate_per_second))


class _Trial(NamedTuple):
    """How a timer would have done. Each sum is weighted towards the latest arrivals."""

    cost: float
    launches: float
    expiries: float
    free_at: list[float]
    """For each machine that is left, when its last step ends."""


def _seconds(multiple: float, rental: Rental) -> float:
    return min(multiple * rental.break_even_seconds, rental.longest_timer_seconds)


def _come_far_apart(ordered: Sequence[Arrival], rental: Rental) -> bool:
    """Whether each of the latest few came too late for any timer to pay, whatever went before."""
    latest = ordered[-_LONELY_ARRIVALS - 1 :]
    gaps = (b.at - a.at - a.seconds - rental.startup_seconds for a, b in pairwise(latest))
    wasted = (gap * rental.rate_per_second > rental.launch_worth for gap in gaps)
    return len(latest) > _LONELY_ARRIVALS and all(wasted)


def _is_short(ordered: Sequence[Arrival], rental: Rental) -> bool:
    """Whether steps come so fast that the latest cannot judge a long timer without earlier ones."""
    span = ordered[-1].at - ordered[0].at
    return len(ordered) == MAX_ARRIVALS and span < 4 * _seconds(_MULTIPLES[-1], rental)


def _scores(ordered: Sequence[Arrival], rental: Rental) -> dict[float, float]:
    """For each multiple, in launches' worth: its cost, its doubt, and the risk that work stops.

    The doubt is the standard deviation of the number of launches that it saved.
    """
    weighted, span = _weighted(ordered), ordered[-1].at - ordered[0].at
    # Many machines take long to gather, so a short window is first run once to warm the fleet.
    is_short = _is_short(ordered, rental)
    is_steady = is_short and span > _seconds(_MULTIPLES[-1], rental)
    stop_chance = _STOP_CHANCE * (min(1.0, span / _STOP_SPAN_SECONDS) if is_steady else 1.0)
    trials = {}
    for multiple in _MULTIPLES:
        seconds = _seconds(multiple, rental)
        standing = _try(seconds, weighted, rental, []).free_at if is_short else []
        trials[multiple] = _try(seconds, weighted, rental, [at - span for at in standing])
    scores = {}
    for multiple, trial in trials.items():
        saved = trials[0].launches - trial.launches
        doubt = math.sqrt(saved * trial.expiries / (saved + trial.expiries)) if saved > 0 else 0.0
        excess = max(0.0, _seconds(multiple, rental) - rental.break_even_seconds)
        risk = stop_chance * len(trial.free_at) * excess * rental.rate_per_second
        scores[multiple] = round((trial.cost + risk) / rental.launch_worth + doubt, 6)
    return scores


def _weighted(ordered: Sequence[Arrival]) -> list[tuple[float, float, float]]:
    """Each arrival that still counts, with its weight. The latest has a weight of 1."""
    decays, memory = [], 1.0
    for earlier, later in pairwise(ordered):
        by_age = 0.5 ** ((later.at - earlier.at) / _HALF_LIFE_SECONDS)
        decays.append(max(by_age, min(1.0, _LEAST_MEMORY / memory)))
        memory = memory * decays[-1] + 1
    weight, weighted = 1.0, []
    for arrival, decay in zip(reversed(ordered), [1.0, *reversed(decays)], strict=True):
        if (weight := weight * decay) < _NEGLIGIBLE_WEIGHT:
            break
        weighted.append((*arrival, weight))
    return weighted[::-1]


def _try(
    timer: float, weighted: list[tuple[float, float, float]], rental: Rental, free_at: list[float]
) -> _Trial:
    """Each step takes the machine idle least long, or else waits or launches, whichever is cheaper.

    The clock stops at the last arrival: later ones may be running, and so not yet known.
    """
    rate, time_value = rental.rate_per_second, rental.time_value_per_second
    startup, minimum = rental.startup_seconds, rental.minimum_seconds
    fee_limit = rental.queued_fee_limit
    cost = launches = expiries = idle = 0.0
    for count, (at, seconds, weight) in enumerate(weighted, LEAST_PAYERS):
        if free_at and free_at[0] < at - timer:
            expired = bisect_left(free_at, at - timer)
            del free_at[:expired]
            expiries += weight * expired
            idle += (spent := rate * timer * expired)
            cost += weight * spent
        if idlers := bisect_right(free_at, at):
            idle += (spent := rate * (at - free_at.pop(idlers - 1)))
            start = at
        else:
            billed = startup if startup + seconds > minimum else minimum - seconds
            spent, start = rate * billed + time_value * startup, at + startup
            fee = min(idle / count, fee_limit)
            if free_at and (waiting := time_value * (free_at[0] - at)) + fee < spent:
                spent, start = waiting, free_at.pop(0)
            else:
                launches += weight
        cost += weight * spent
        insort(free_at, start + seconds)
    cost += rate * sum(max(0.0, weighted[-1][0] - at) for at in free_at)
    return _Trial(cost, launches, expiries, free_at)
