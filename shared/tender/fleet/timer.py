"""How long to keep a rented machine that has nothing to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

MAX_ARRIVALS = 1_000
"""The latest this many are learned from."""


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

    def is_stale(self, arrivals_so_far: int, now: float) -> bool:
        """Whether `learn` is worth its time, given how many steps have ever finished."""
        return False

    def learn(self, arrivals: Sequence[Arrival], arrivals_so_far: int, now: float) -> None:
        """From the latest `MAX_ARRIVALS`, in any order."""

    @property
    def seconds(self) -> float:
        """With nothing learned, as long as costs what a launch does."""
        rental = self.rental
        return min(rental.launch_worth / rental.rate_per_second, rental.longest_timer_seconds)


def affordable_seconds(timer_seconds: float, rental: Rental, budget_left: float) -> float:
    """The timer, cut to what is left of the idle budget after all that other machines may use."""
    return max(0.0, min(timer_seconds, budget_left / rental.rate_per_second))
