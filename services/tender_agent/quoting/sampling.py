"""Adding independent times, given as equally likely samples, with no randomness.

Each source of delay takes its samples in an order of its own, made from the multiples of an
irrational number. Such orders are all but uncorrelated, and the same at every quote.
"""

from __future__ import annotations

import enum
import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from tender.core.distributions import Floats

_NORMAL_SCORES = np.array([NormalDist().inv_cdf((rank + 0.5) / 64) for rank in range(64)])


class Source(enum.Enum):
    """Something that varies independently of a job's own time."""

    OVERHEAD = (math.sqrt(5) - 1) / 2
    STARTUP = math.sqrt(2) - 1
    INTERRUPTION = math.sqrt(3) - 1
    LOAD = math.sqrt(7) - 2
    CROWD = math.sqrt(11) - 3


def lognormal_samples(median: float, log_spread: float) -> Floats:
    """Equally likely values, rising."""
    return np.asarray(median * np.exp(log_spread * _NORMAL_SCORES))


@lru_cache(maxsize=64)
def levels(count: int, source: Source) -> Floats:
    """`count` evenly spaced numbers between 0 and 1, in the source's order."""
    ranks = ((np.arange(count) + 0.5) * source.value % 1).argsort().argsort()
    return (ranks + 0.5) / count


def spread(samples: Floats, count: int, source: Source) -> Floats:
    """`count` values that cover the samples evenly, in the source's order."""
    return samples[_picks(len(samples), count, source)]


@lru_cache(maxsize=256)
def _picks(size: int, count: int, source: Source) -> NDArray[np.intp]:
    return (levels(count, source) * size).astype(np.intp)
