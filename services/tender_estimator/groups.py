"""The time of tasks that run one after another."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache
from statistics import NormalDist

import numpy as np
import numpy.typing as npt

from tender.v1 import estimator_pb2
from tender_estimator.forecasts import Forecast

_CORRELATION = 0.5
"""Tasks share a machine, its load and the model's blind spots, so they err together."""
_DRAWS = 1000
_PATTERNS = 61
_NAMED_BASES = 3


def group_estimate(forecasts: Sequence[Forecast], samples: int) -> estimator_pb2.TimeEstimate:
    """Sum the tasks' times under a Gaussian copula: zᵢ = √ρ·common + √(1 − ρ)·ownᵢ."""
    if len(forecasts) == 1:
        seconds = forecasts[0].prediction.samples(samples)
    else:
        ranks, total = _ranks(), np.zeros(_DRAWS)
        for index, forecast in enumerate(forecasts):
            total += forecast.prediction.samples(_DRAWS)[ranks[index % _PATTERNS]]
        seconds = np.quantile(total, (np.arange(samples) + 0.5) / samples)
    failures = [forecast.risk.own for forecast in forecasts]
    apart = 1 - math.prod(1 - failure for failure in failures)
    own = _CORRELATION * max(failures) + (1 - _CORRELATION) * apart
    # One relative's failure may be held against every task of a group, and is still one failure.
    hearsay = max(forecast.risk.hearsay for forecast in forecasts)
    worst = max(forecasts, key=lambda each: (bool(each.caution), each.risk.own))
    return estimator_pb2.TimeEstimate(
        seconds=seconds.tolist(),
        failure_probability=max(own, hearsay),
        basis="; ".join(filter(None, (_basis(forecasts), worst.caution))),
        caution=worst.caution,
        tried=all(each.tried for each in forecasts),
        log_noise=_log_noise(forecasts),
        purchases=min(each.purchases for each in forecasts),
        memory_ratio=max(each.memory_ratio for each in forecasts),
        opaque=any(each.opaque for each in forecasts),
    )


def _log_noise(forecasts: Sequence[Forecast]) -> float:
    """That of the sum, whose parts have the same correlation as in the times."""
    if len(forecasts) == 1:
        return forecasts[0].prediction.log_noise
    medians = [each.prediction.quantile(0.5) for each in forecasts]
    parts = [m * each.prediction.log_noise for m, each in zip(medians, forecasts, strict=True)]
    variance = _CORRELATION * sum(parts) ** 2 + (1 - _CORRELATION) * math.hypot(*parts) ** 2
    return math.sqrt(variance) / sum(medians)


@cache
def _ranks() -> npt.NDArray[np.intp]:
    """For each task and draw, which of the task's equally likely times it takes."""
    common = np.array([NormalDist().inv_cdf((draw + 0.5) / _DRAWS) for draw in range(_DRAWS)])
    own = np.random.default_rng(0).standard_normal((_PATTERNS, _DRAWS))
    scores = math.sqrt(_CORRELATION) * common + math.sqrt(1 - _CORRELATION) * own
    return np.argsort(np.argsort(scores))


def _basis(forecasts: Sequence[Forecast]) -> str:
    bases = Counter(forecast.prediction.basis for forecast in forecasts).most_common()
    if len(bases) == 1:
        return bases[0][0]
    parts = [f"{count} of {len(forecasts)} tasks: {basis}" for basis, count in bases[:_NAMED_BASES]]
    if others := sum(count for _, count in bases[_NAMED_BASES:]):
        parts.append(f"{others} more on other evidence")
    return ". ".join(parts)
