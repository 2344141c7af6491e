"""The machines that an agent could use: their run times, their bills, and many at one look."""

from __future__ import annotations

import math
import struct
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from tender.core.distributions import Floats, RunTimes

__all__ = ["Billing", "Configuration", "Survey", "survey"]

_NO_ROUNDING = 2.0**-80
"""An increment so small that rounding up to it changes nothing."""
_BLOCK_SAMPLES = 32_768
"""Samples worked on at once: few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Billing:
    """`rate × max(minimum, billed time rounded up to the increment) + fixed`.

    The billed time is the consumer's time less `unbilled_seconds`, such as a wait in a queue.
    """

    rate_per_second: float
    minimum_seconds: float = 0.0
    increment_seconds: float = 0.0
    unbilled_seconds: float = 0.0
    fixed: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < math.inf:
                raise ValueError(f"{name} must be a finite number, zero or more")

    def cost(self, seconds: ArrayLike) -> Floats:
        """The bill for a run of each of these lengths."""
        increment = self.increment_seconds or _NO_ROUNDING
        steps = np.ceil((np.asarray(seconds, dtype=np.float64) - self.unbilled_seconds) / increment)
        billed = np.maximum(steps * increment, self.minimum_seconds)
        return np.asarray(self.rate_per_second * billed + self.fixed)


@dataclass(frozen=True)
class Configuration:
    """One way to run a job: how long it takes on the consumer's clock, and how it is billed."""

    name: str
    times: RunTimes
    billing: Billing
    _packed: bytes = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        bill, increment = self.billing, self.billing.increment_seconds or _NO_ROUNDING
        packed = struct.pack(
            "6d",
            bill.unbilled_seconds,
            increment,
            bill.minimum_seconds / increment,
            bill.rate_per_second * increment,
            bill.fixed,
            1 - self.times.failure_probability,
        )
        object.__setattr__(self, "_packed", packed)


def _bills(configurations: Sequence[Configuration], seconds: Floats) -> Floats:
    """`Billing.cost` for a row of times on each configuration."""
    unbilled, increment, least, price, fixed, _ = _unpacked(configurations).T[:, :, None]
    return np.asarray(price * np.maximum(np.ceil((seconds - unbilled) / increment), least) + fixed)


def _unpacked(configurations: Sequence[Configuration]) -> Floats:
    return np.frombuffer(b"".join([each._packed for each in configurations])).reshape(-1, 6)


@dataclass(frozen=True)
class Survey:
    """Many configurations against one utility. The last axis runs over the configurations."""

    shares: Floats
    """Per piece, the share of runs that end in it before the cut-off, failures aside."""
    weighted_seconds: Floats
    """Per piece, `share × mean time`."""
    survival: Floats
    """The chance of not failing outright."""
    cost: Floats
    """The mean bill, with a run stopped at the cut-off."""


def survey(
    configurations: Sequence[Configuration], starts: Sequence[float], cutoffs: Floats
) -> Survey:
    """Reduce every configuration's samples to the pieces that begin at `starts`."""
    count = len(configurations)
    table = _unpacked(configurations)
    samples = [each.times.samples for each in configurations]
    by_size = defaultdict(list)
    for index, each in enumerate(samples):
        by_size[len(each)].append(index)
    means = np.empty((2 * len(starts) + 1, count))
    for size, indices in by_size.items():
        rows = max(1, _BLOCK_SAMPLES // size)
        for first in range(0, len(indices), rows):
            chosen = indices[first : first + rows]
            block = np.concatenate([samples[index] for index in chosen]).reshape(-1, size)
            at = np.array(chosen)
            means[:, at] = _reduce(block, starts, cutoffs[at], table[at]) / size
    shares, seconds = means[0:-1:2], means[1:-1:2]
    shares[1:] -= shares[:-1].copy()
    seconds[1:] -= seconds[:-1].copy()
    return Survey(shares, seconds, table[:, 5], table[:, 3] * means[-1] + table[:, 4])


def _reduce(block: Floats, starts: Sequence[float], cutoffs: Floats, table: Floats) -> Floats:
    """Per row: the count and the sum of the samples before each edge, then the increments billed.

    The block is overwritten.
    """
    sums = []
    ones = np.ones(block.shape[1])
    before = np.empty_like(block)
    edges: list[float | Floats] = [*starts[1:], cutoffs[:, None]]
    for edge in edges:
        np.less(block, edge, out=before)
        sums += [before @ ones, np.vecdot(before, block)]
    np.minimum(block, cutoffs[:, None], out=block)
    block -= table[:, 0:1]
    block /= table[:, 1:2]
    np.ceil(block, out=block)
    np.maximum(block, table[:, 2:3], out=block)
    return np.array([*sums, block @ ones])
