"""Recalibration for each consumer apart, so that one's odd runs cannot move another's quotes."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from tender.core.estimation import Calibration, Outcome
from tender.core.estimation.prediction import Claim
from tender_estimator.history import fading

_OF_HISTORY = frozenset({"history", "thin history", "other jobs"})
_LEAST_OUTCOMES = 2
"""So few outcomes may all be odd, and correct nothing."""
_RAMP_OUTCOMES = 3
_SHARED_SHIFT = math.log(1.5)
_HISTORY_SHIFT_SPREADS = 2.0
_WIDEST_SPREAD = 1.2
_WIDE_STRETCH = 1.25
"""A stretch learned on narrow claims takes a wide one to that spread at most, or by this much."""
_ODD_SPREADS = 4.0


@dataclass(frozen=True)
class Errors:
    """One source's latest errors, as `Calibration.to_json` gives them, and when the last came."""

    text: str
    at: float


@dataclass(frozen=True)
class Corrections(Calibration):
    """For one consumer: by its own errors and the operator's, and until then a little by all's."""

    own: Mapping[str, Sequence[Errors]] = field(default_factory=dict)
    shared_text: str = "{}"
    now: float = 0.0

    def correction(self, source: str) -> tuple[float, float]:
        if source not in self._corrections:
            self._corrections[source] = self._blended(source)
        return self._corrections[source]

    def corrected(self, claim: Claim) -> Claim:
        """A job's own runs say more than other jobs' errors, which may only nudge them."""
        shift, stretch = self.correction(claim.source)
        spread = claim.log_spread
        if claim.source in _OF_HISTORY:
            shift = _within(shift, _HISTORY_SHIFT_SPREADS * spread)
        widest = max(_WIDEST_SPREAD, _WIDE_STRETCH * spread)
        return Claim(claim.source, claim.log_median + shift, min(spread * stretch, widest))

    def _blended(self, source: str) -> tuple[float, float]:
        records = sorted(self.own.get(source, ()), key=lambda each: each.at)
        misses = [miss for each in records for miss in json.loads(each.text)[source]]
        share, (shift, stretch) = _learned(source, misses)
        if share:
            share *= fading.weight(self.now - records[-1].at, len(misses) * fading.DAY)
        borrowed = 0.0
        if share < 1 and is_shared(source):
            weight, (usual, _) = _learned(source, json.loads(self.shared_text).get(source, []))
            borrowed = weight * _within(usual, _SHARED_SHIFT)
        return share * shift + (1 - share) * borrowed, 1 + share * (stretch - 1)


def _learned(
    source: str, misses: Sequence[tuple[float, float]]
) -> tuple[float, tuple[float, float]]:
    """How far these errors are to be believed, and the correction that they call for."""
    if len(misses) <= _LEAST_OUTCOMES:
        return 0.0, (0.0, 1.0)
    share = min(1.0, (len(misses) - _LEAST_OUTCOMES) / _RAMP_OUTCOMES)
    return share, Calibration({source: tuple(misses)}).correction(source)


def is_shared(source: str) -> bool:
    """Whether its errors say anything of another consumer's jobs."""
    return source not in _OF_HISTORY


def recalibrated(calibration: Calibration, source: str, outcomes: Sequence[Outcome]) -> Calibration:
    """After these outcomes of one source's claims.

    A run that was stopped, or that is far from its job's history, counts as a near miss.
    """
    for outcome in outcomes:
        for claim in outcome.prediction.claims:
            if claim.source != source:
                continue
            seconds, quoted = outcome.seconds, outcome.prediction
            if source in _OF_HISTORY or not outcome.completed:
                error = math.log(seconds) - quoted.log_median
                error = _within(error, _ODD_SPREADS * quoted.log_spread)
                seconds = math.exp(quoted.log_median + error)
            alone = replace(quoted, claims=(claim,))
            calibration = calibration.updated(alone, seconds, completed=outcome.completed)
    return calibration


def _within(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)
