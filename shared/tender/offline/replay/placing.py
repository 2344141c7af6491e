"""Puts a replay's questions to the live placement code, for machines that take one step each.

That code reads every machine and every waiting step, which is too slow to repeat for each job
once there are thousands. So it is shown a small fleet whole, and of a large one only what can
matter. A test holds the two to the same answers.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from tender.fleet.placement import Claim, Machine, Need, Pool, Room
from tender.fleet.schedule import admit, waits

SHOWN_WHOLE = 24
"""The most machines and waiting steps that the live code is shown."""
_FLUID_QUEUE = 63
"""`waits` takes a queue of this length to drain like a fluid."""

_KIND = "rented"
_POOLS = (Pool("cloud", rented=True),)
_LAUNCH = Need("cloud", (1, 1, 1), _KIND)
_WARM = Need(_KIND, (1, 1, 0), _KIND, borrows=True)


class Step(NamedTuple):
    """A job that has been sold."""

    number: int
    at: float
    seconds: float
    borrows: bool
    """Whether it was sold as a warm start, and so never launches a machine."""


class Running(NamedTuple):
    end: float
    step: Step
    machine: str


def standing(name: str, idle_since: float = 0.0) -> Machine:
    """A machine with room for one step."""
    return Machine(name, _KIND, 1, 1, idle_since=idle_since)


def place(step: Step, idle: dict[str, Machine]) -> str | None:
    """The idle machine that a step gets; "" if it launches one; None if it waits.

    `idle` is in the order in which the machines came free.
    """
    shown = islice(reversed(idle.values()), SHOWN_WHOLE)
    admitted, _ = admit([_claim(step, step.seconds)], Room(_POOLS, (), shown))
    return admitted[0].machine if admitted else None


def wait_seconds(
    now: float, running: Sequence[Running], queue: Sequence[Step], backlog_seconds: float
) -> float:
    """How long a newcomer would wait for one of these busy machines, which end in this order.

    `backlog_seconds` is all that is left of the running and the queued steps.
    """
    if len(running) + len(queue) <= SHOWN_WHOLE:
        holding = [_claim(each.step, each.end - now, each.machine) for each in running]
        waiting = [_claim(step, step.seconds) for step in queue]
        machines = [standing(each.machine) for each in running]
        return waits(_POOLS, holding, waiting, [_WARM], machines)[_WARM]
    if len(queue) >= _FLUID_QUEUE:
        return backlog_seconds / len(running)
    return _first_free([each.end for each in running[: len(queue) + 1]], queue) - now


def _first_free(ends: list[float], queue: Iterable[Step]) -> float:
    for step in queue:
        heapq.heapreplace(ends, ends[0] + step.seconds)
    return ends[0]


def _claim(step: Step, seconds: float, machine: str = "") -> Claim:
    need = _WARM if step.borrows or machine else _LAUNCH
    return Claim(str(step.number), 0, need, seconds, machine=machine)
