"""What the job would take on a new default machine, rented with no agent."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import linear_regression

from tender.money import to_nanos
from tender.v1 import job_pb2, machines_pb2, terms_pb2
from tender.wire.jobs import input_sizes
from tender_agent.quoting.overheads import Overheads
from tender_agent.quoting.step_times import StepForecast, mean


def direct_estimate(
    job: job_pb2.Job, job_sha256: str, whole: Sequence[StepForecast], overheads: Overheads
) -> terms_pb2.DirectEstimate | None:
    """None if no default machine can run the whole job.

    Somebody who goes direct has no input in place, no queue, and none of the market's messages.
    """
    step = next((each for each in whole if each.offer.is_default), None)
    if step is None:
        return None
    offer, input_bytes = step.offer, sum(max(0, size) for size in input_sizes(job).values())
    moved_bytes = input_bytes + overheads.result_bytes.get(job_sha256, 0)
    load_rate = offer.load_bytes_per_second
    parts = terms_pb2.DirectParts(
        startup_seconds=step.mean_startup_seconds,
        load_seconds=input_bytes / load_rate if load_rate > 0 else 0,
        work_seconds=mean(step.work.seconds),
        transfer_seconds=moved_bytes / overheads.bytes_per_second,
        transfer_bytes_per_second=overheads.bytes_per_second,
        billing=offer.billing,
        vcpus=_vcpus(offer.configuration),
        parallel_share=_parallel_share(offer.configuration, whole),
    )
    held_seconds = step.work.seconds + (parts.startup_seconds + parts.load_seconds)
    return terms_pb2.DirectEstimate(
        configuration=offer.configuration.id,
        expected_seconds=mean(held_seconds) + parts.transfer_seconds,
        expected_cost_nanos=to_nanos(mean(step.billing().cost(held_seconds))),
        parts=parts,
    )


def _parallel_share(
    default: machines_pb2.Configuration, whole: Sequence[StepForecast]
) -> float | None:
    """Fits `serial + parallel / vCPUs` to the estimates for the sizes of the default's kind."""
    points = [
        (1 / _vcpus(each), mean(step.work.seconds))
        for step in whole
        if (each := step.offer.configuration).provider == default.provider
        and each.engine == default.engine
    ]
    if len({size for size, _ in points}) < 2:
        return None
    parallel, serial = linear_regression(*zip(*points, strict=True))
    return parallel / (parallel + max(0.0, serial)) if parallel > 0 else 0.0


def _vcpus(configuration: machines_pb2.Configuration) -> int:
    return max(1, configuration.nodes * configuration.vcpus)
