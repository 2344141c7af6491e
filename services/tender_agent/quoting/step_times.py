"""From the time of the work alone to the time and the cost of a step on an offer."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tender.core.configurations import Billing
from tender.core.distributions import Floats
from tender.v1 import estimator_pb2, executor_pb2, job_pb2
from tender.wire.billing import billing_from_proto
from tender_agent.quoting.sampling import Source, levels, spread

_SECONDS_PER_HOUR = 3_600


@dataclass(frozen=True)
class WorkEstimate:
    """The estimator's word on some tasks on one configuration."""

    seconds: Floats
    failure_probability: float
    basis: str
    caution: str = ""
    parts: tuple[estimator_pb2.TimeEstimate, ...] = ()
    """The estimator's answers that it is the sum of."""
    job_key: str = ""

    @classmethod
    def of(cls, estimate: estimator_pb2.TimeEstimate, job_key: str) -> WorkEstimate:
        seconds, failure = np.array(estimate.seconds[:]), estimate.failure_probability
        return cls(seconds, failure, estimate.basis, estimate.caution, (estimate,), job_key)

    def __add__(self, other: WorkEstimate) -> WorkEstimate:
        """One after the other. Estimates from one model err together, so rank is added to rank."""
        survival = (1 - self.failure_probability) * (1 - other.failure_probability)
        parts = self.parts + other.parts
        seconds = self.seconds + other.seconds
        return WorkEstimate(seconds, 1 - survival, self.basis, parts=parts, job_key=self.job_key)


@dataclass(frozen=True)
class StepForecast:
    """Some tasks on one offer, from getting capacity until giving it back."""

    tasks: Sequence[str]
    offer: executor_pb2.Offer
    seconds: Floats
    failure_probability: float
    work: WorkEstimate
    mean_startup_seconds: float
    interrupted_costs: Floats | None = None
    """The cost at each of `seconds`, where restarts make it more than one offer's bill."""

    @property
    def mean_seconds(self) -> float:
        return mean(self.seconds)

    @property
    def costs(self) -> Floats:
        if self.interrupted_costs is not None:
            return self.interrupted_costs
        return self.billing().cost(self.seconds)

    def billing(self, waiting_seconds: float = 0.0) -> Billing:
        """The offer's bill, for a time that includes `waiting_seconds` without machines."""
        return billing_from_proto(self.offer.billing, self.mean_startup_seconds, waiting_seconds)


def mean(samples: Floats) -> float:
    """As `samples.mean()`, which takes three times as long on an array this short."""
    return float(np.add.reduce(samples)) / len(samples)


def forecast_steps(
    tasks: Sequence[str],
    sizes: Mapping[str, int],
    estimated: Sequence[tuple[executor_pb2.Offer, WorkEstimate]],
) -> list[StepForecast]:
    """The same tasks on each offer, with start-up, loading and interruption of spot capacity."""
    steady = {
        offer.configuration.id: _uninterrupted(tasks, sizes, offer, work)
        for offer, work in estimated
    }
    return [
        _interrupted(step, steady) if step.offer.interruptions_per_hour > 0 else step
        for step in steady.values()
    ]


def input_sizes(tasks: Collection[job_pb2.Task], sizes: Mapping[str, int]) -> dict[str, int]:
    """The size of each thing that these tasks read, other than each other."""
    read = {name.casefold() for task in tasks for name in task.reads}
    return {name: sizes.get(name, 0) for name in read - {task.name.casefold() for task in tasks}}


def _uninterrupted(
    tasks: Sequence[str], sizes: Mapping[str, int], offer: executor_pb2.Offer, work: WorkEstimate
) -> StepForecast:
    startups = sorted(offer.startup_seconds) or [0.0]
    seconds = work.seconds + spread(np.array(startups), len(work.seconds), Source.STARTUP)
    if offer.load_bytes_per_second > 0:
        cached_bytes = sum(sizes.get(name, 0) for name in offer.cached_inputs)
        seconds += (sum(sizes.values()) - cached_bytes) / offer.load_bytes_per_second
    startup = sum(startups) / len(startups)
    return StepForecast(tasks, offer, seconds, work.failure_probability, work, startup)


def _interrupted(step: StepForecast, steady: Mapping[str, StepForecast]) -> StepForecast:
    """Capacity is lost after an exponential time, and the step starts again on the fallback.

    With no fallback the loss is a failure.
    """
    rate = step.offer.interruptions_per_hour / _SECONDS_PER_HOUR
    fallback = steady.get(step.offer.fallback_configuration_id)
    if fallback is None:
        survival = (1 - step.failure_probability) * mean(np.exp(-rate * step.seconds))
        return replace(step, failure_probability=1 - survival)
    lost_at = -np.log(levels(len(step.seconds), Source.INTERRUPTION)) / rate
    lost, first_try = lost_at < step.seconds, np.minimum(lost_at, step.seconds)
    return replace(
        step,
        seconds=first_try + lost * (fallback.offer.queue_seconds + fallback.seconds),
        interrupted_costs=step.billing().cost(first_try) + lost * fallback.costs,
    )
