"""The time of tasks that run one after another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from statistics import NormalDist

import numpy as np
import numpy.typing as npt

from tender.v1 import estimator_pb2
from tender.wire.basis import Ground, basis_of
from tender_estimator.forecasts import Forecast

_CORRELATION = 0.5
"""Tasks share a machine, its load and the model's blind spots, so they err together."""
_DRAWS = 1000
_PATTERNS = 61
_KINDS = {
    "sample": estimator_pb2.EVIDENCE_KIND_SAMPLE,
    "probe": estimator_pb2.EVIDENCE_KIND_PROBE,
    "planner": estimator_pb2.EVIDENCE_KIND_PLANNER,
    "optimiser": estimator_pb2.EVIDENCE_KIND_OPTIMISER,
    "columns": estimator_pb2.EVIDENCE_KIND_COLUMNS,
    "guess": estimator_pb2.EVIDENCE_KIND_GUESS,
}
"""By the last word of a source's name, as in `minimal probe, duckdb, local`."""


def group_estimate(forecasts: Sequence[Forecast], samples: int) -> estimator_pb2.TimeEstimate:
    """Sum the tasks' times under a Gaussian copula: zᵢ = √ρ·common + √(1 − ρ)·ownᵢ."""
    if len(forecasts) == 1:
        seconds = forecasts[0].prediction.samples(samples)
        grounds = [_ground(forecasts[0], 0.0)]
    else:
        ranks, total, grounds = _ranks(), np.zeros(_DRAWS), []
        for index, forecast in enumerate(forecasts):
            draws = forecast.prediction.samples(_DRAWS)
            total += draws[ranks[index % _PATTERNS]]
            grounds.append(_ground(forecast, float(np.add.reduce(draws)) / _DRAWS))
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
        evidence=grounds[0].kind if len(grounds) == 1 else estimator_pb2.EVIDENCE_KIND_UNSPECIFIED,
        basis=basis_of(grounds, worst.caution),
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


def _ground(forecast: Forecast, mean_seconds: float) -> Ground:
    kind = estimator_pb2.EVIDENCE_KIND_RUNS
    if not forecast.prediction.runs:
        word = forecast.source.partition(",")[0].rpartition(" ")[2]
        kind = _KINDS.get(word, estimator_pb2.EVIDENCE_KIND_UNSPECIFIED)
    return Ground(kind, forecast.prediction.basis, mean_seconds)
