"""Asking the executor what could run a job, and the estimator how long that would take."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass

from tender.v1 import estimator_pb2, executor_pb2, job_pb2
from tender.wire.jobs import kind_of, sizes_of
from tender_agent.peers import Peers
from tender_agent.quoting.step_times import StepForecast, WorkEstimate, forecast_steps, input_sizes

Estimated = list[tuple[executor_pb2.Offer, WorkEstimate]]


class Deadline:
    """When the gateway stops waiting."""

    def __init__(self, seconds: float) -> None:
        self._since = time.monotonic()
        self._at = self._since + seconds

    @property
    def spent_seconds(self) -> float:
        return time.monotonic() - self._since

    def share(self, fraction: float) -> float:
        """This fraction of the seconds that are left."""
        return fraction * max(0.0, self._at - time.monotonic())


@dataclass(frozen=True)
class JobOffers:
    """One job, and the offers that there are for it now."""

    peers: Peers
    job: job_pb2.Job
    listing: executor_pb2.ListOffersResponse
    deadline: Deadline
    consumer_scope: str = ""

    @classmethod
    def take(
        cls, peers: Peers, job: job_pb2.Job, regions: Sequence[str], deadline: Deadline, scope: str
    ) -> JobOffers:
        request = executor_pb2.ListOffersRequest(job=job, regions=regions, consumer_scope=scope)
        listing = peers.executor.ListOffers(request, timeout=deadline.share(0.8))
        return cls(peers, job, listing, deadline, scope)

    def offers_for(self, tasks: Sequence[job_pb2.Task]) -> list[executor_pb2.Offer]:
        """The offers that can run every one of these tasks."""
        kinds = set(map(kind_of, tasks))
        return [offer for offer in self.listing.offers if kinds.issubset(offer.kinds)]

    def obstacle(self) -> str | None:
        """Why the job cannot be run at all, for the consumer to read."""
        stuck = next((task for task in self.job.tasks if not self.offers_for([task])), None)
        if stuck is None:
            return None
        return "; ".join(self.listing.refusals) or f"no machine of its can run task '{stuck.name}'"

    def whole_job(self) -> list[StepForecast]:
        """The job as one step, on each offer that can run all of it."""
        offers, names = self.offers_for(self.job.tasks), [task.name for task in self.job.tasks]
        if not offers:
            return []
        (estimated,) = self.estimate(self.job, [(names, offers)], 0.8)
        return forecast_steps(names, input_sizes(self.job.tasks, sizes_of(self.job)), estimated)

    def estimate(
        self,
        job: job_pb2.Job,
        groups: Sequence[tuple[Sequence[str], Sequence[executor_pb2.Offer]]],
        share_of_time: float,
    ) -> list[Estimated]:
        """Each group of the job's tasks on each of the offers beside it."""
        request = estimator_pb2.EstimateRequest(job=job, consumer_scope=self.consumer_scope)
        positions: dict[str, int] = {}
        for tasks, offers in groups:
            group = request.groups.add(tasks=tasks)
            for offer in offers:
                configuration = offer.configuration
                if configuration.id not in positions:
                    positions[configuration.id] = len(positions)
                    request.configurations.append(configuration)
                group.configurations.append(positions[configuration.id])
        timeout = self.deadline.share(share_of_time)
        response = self.peers.estimator.Estimate(request, timeout=timeout)
        estimates = (WorkEstimate.of(each, response.job_key) for each in response.estimates)
        return [[(offer, next(estimates)) for offer in offers] for _, offers in groups]


def spread_over_rates(offers: Sequence[executor_pb2.Offer], count: int) -> list[executor_pb2.Offer]:
    """At most `count` offers, at even steps from the cheapest to the dearest."""
    ranked = sorted(offers, key=lambda offer: offer.billing.nanos_per_hour)
    stride = max(1.0, (len(ranked) - 1) / max(1, count - 1))
    return [ranked[round(step * stride)] for step in range(min(count, len(ranked)))]
