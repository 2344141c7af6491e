"""An agent's record: how far what happened has strayed from what its quotes claimed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tender.core.distributions import Floats, RunTimes

__all__ = ["HALF_LIFE_SECONDS", "HALF_LIFE_TENDERS", "Record"]

HALF_LIFE_TENDERS = 50
HALF_LIFE_SECONDS = 86_400

_NOISE_DEVIATIONS = 3
_LEAST_CONTRACTS = 13
"""A shorter record is filled up with contracts that went as claimed, so one weighs a 13th."""
_GREATEST_RATIO = 8
_GREATEST_SCORE = math.log(_GREATEST_RATIO)
_CONTRACTS_OF_ONE_CONSUMER = 20
_LEAST_CLAIM_SECONDS = 1e-3
_GRACE_SECONDS = 1.0
_SHORT_SECONDS = 5.0
"""Below this, a time says more about scheduling than about the claim."""


@dataclass(frozen=True)
class Record:
    """Sums over an agent's contracts, all of them decaying. Records add, and scale by a weight.

    The empty record is a newcomer's, whose claims are taken at face value.
    """

    contracts: float = 0.0
    overrun: float = 0.0
    """Each delivery's score, about `log(measured / claimed)`, less what its quote expected."""
    failures: float = 0.0
    """Contracts with no result, by the agent's failure or the cut-off."""
    admitted: float = 0.0
    """The failures that the quotes expected."""
    overrun_variance: float = 0.0
    failure_variance: float = 0.0
    """The variances of `overrun` and `failures`, were every quote true."""
    ratio_excess: float = 0.0
    """`Σ(measured / claimed − 1)`, for people to read. The ranking does not use it."""

    @property
    def time_factor(self) -> float:
        """`exp(overrun past the noise / n)²`. Squared, so that a lie costs more than it gains."""
        mean = self._past_noise(self.overrun, self.overrun_variance)
        return math.exp(2 * min(mean, _GREATEST_SCORE))

    @property
    def reliability(self) -> float:
        """`1 − unadmitted failures past the noise / n`, which multiplies the chance of delivery."""
        clustering = min(1.0, 4 * self.failure_variance)  # a count of rare events has a long tail
        surplus = self.failures - self.admitted - max(0.0, clustering)
        return 1 - self._past_noise(surplus, self.failure_variance)

    @property
    def time_ratio(self) -> float:
        """The mean of measured over claimed time, each ratio counting as 8 at most."""
        deliveries = self.contracts - self.failures
        return 1 + self.ratio_excess / deliveries if deliveries > 1e-9 else 1.0

    @property
    def share_for_others(self) -> float:
        """The weight that one consumer's record has for the others, from 0 to 1.

        It can then do no more harm than one failure and one very late delivery, excuse no more
        than that, and stand for no more than 20 contracts.
        """
        return 1 / max(
            1,
            abs(self.failures - self.admitted),
            abs(self.overrun) / _GREATEST_SCORE,
            self.failure_variance,
            self.overrun_variance,
            self.contracts / _CONTRACTS_OF_ONE_CONSUMER,
        )

    def __add__(self, other: Record) -> Record:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Record(*[mine + theirs for mine, theirs in pairs])

    def __mul__(self, weight: float) -> Record:
        return Record(*[each * weight for each in vars(self).values()])

    def decayed(self, tenders: int = 1, seconds: float = 0.0) -> Record:
        """The record after quoting in this many more tenders, won or lost, over this long."""
        return self * math.pow(0.5, tenders / HALF_LIFE_TENDERS + seconds / HALF_LIFE_SECONDS)

    def after_contract(
        self, quoted: RunTimes, cutoff_seconds: float, seconds: float, *, delivered: bool
    ) -> Record:
        """The record after a result, a failure of the agent's or the cut-off, at `seconds`.

        Whether a cut-off of under five seconds is met is not judged: only outright failure is.
        """
        in_time = quoted.samples[quoted.samples < cutoff_seconds]
        chance = 1 - quoted.failure_probability
        if cutoff_seconds >= _SHORT_SECONDS:
            chance *= in_time.size / quoted.samples.size
        elif seconds >= cutoff_seconds:
            return self
        ending = Record(
            contracts=1,
            failures=float(not delivered),
            admitted=1 - chance,
            failure_variance=chance * (1 - chance),
        )
        if delivered:
            ending += _timing(in_time if in_time.size else quoted.samples, seconds)
        return self + ending

    def after_delivery(self, claimed_seconds: float, measured_seconds: float) -> Record:
        """The record after a result, for a quote that was certain of it and of its time."""
        quoted = RunTimes([claimed_seconds])
        return self.after_contract(quoted, math.inf, measured_seconds, delivered=True)

    def after_failure(self) -> Record:
        """The record after no result, for a quote that was certain of one."""
        return self + Record(contracts=1, failures=1)

    def _past_noise(self, surplus: float, variance: float) -> float:
        """The surplus for each contract that chance cannot explain."""
        noise = _NOISE_DEVIATIONS * math.sqrt(max(0.0, variance))
        return max(0.0, surplus - noise) / max(self.contracts + 1, _LEAST_CONTRACTS)


def _timing(quoted: Floats, seconds: float) -> Record:
    """One measured time against the sorted times that were quoted for a delivery."""
    median = quoted.item(quoted.size // 2)
    off = np.append(quoted, seconds) - median
    off -= off.clip(-_GRACE_SECONDS, _GRACE_SECONDS)
    scores = np.log1p(off / (median + _SHORT_SECONDS)).clip(-_GREATEST_SCORE, _GREATEST_SCORE)
    surprise = float(scores[-1] - scores[:-1].mean())
    ratio = seconds / max(float(quoted.mean()), _LEAST_CLAIM_SECONDS)
    return Record(
        overrun=max(-_GREATEST_SCORE, min(surprise, _GREATEST_SCORE)),
        overrun_variance=float(scores[:-1].var()),
        ratio_excess=min(ratio, _GREATEST_RATIO) - 1,
    )
