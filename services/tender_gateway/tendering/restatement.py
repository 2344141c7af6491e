"""Going direct, worked out again from a delivered run.

Machines, rates and start-ups are those that the bidders gave before any knew who would win. The
clock and the bytes are the gateway's own. The winner adds only how long its steps took.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tender.core.utility import MAX_SECONDS
from tender.money import MAX_NANOS, to_nanos
from tender.v1.terms_pb2 import DirectEstimate, DirectParts, MeasuredStep
from tender.wire.billing import billing_from_proto
from tender.wire.job_validation import MAX_TASKS
from tender_gateway.tendering.directs import median_direct

_MOST_OVERRUN = 2.0
"""Or a winner could raise the cap on its work at will, by quoting a time that it will not keep."""
_LEAST_ROUNDING_SECONDS = 1e-6


@dataclass(frozen=True)
class Delivered:
    """What is known of a run when its clock stops."""

    winner: str
    quoted_seconds: float
    clock_seconds: float
    moved_bytes: int
    """Every input and every result."""
    steps: Sequence[MeasuredStep]
    """On the winner's word."""


def restate(directs: Sequence[DirectEstimate], run: Delivered) -> DirectEstimate | None:
    """The median of the run on each bidder's default machine. None if none gave the parts."""
    steps = run.steps if _are_sound(run.steps) else ()
    restated = [_on_machine(each, run, steps) for each in directs if each.HasField("parts")]
    if not restated:
        return None
    direct = median_direct(restated)
    rivals_seconds = [each.expected_seconds for each in restated if each.agent != run.winner]
    direct.restatement.checked = bool(rivals_seconds)
    # The median bounds the winner's cost, but not a time that it says is not billed.
    if rivals_seconds and direct.expected_seconds > max(rivals_seconds):
        direct.expected_seconds, direct.restatement.capped = max(rivals_seconds), True
    return direct


def _on_machine(
    told: DirectEstimate, run: Delivered, steps: Sequence[MeasuredStep]
) -> DirectEstimate:
    direct = DirectEstimate(configuration=told.configuration, agent=told.agent, parts=told.parts)
    parts, forecast = direct.parts, told.parts.work_seconds
    work = sum(_carried_seconds(step, parts) for step in steps)
    # On crowded cores a time is only an upper bound, and one above the forecast tells nothing.
    if not steps or (work > forecast and any(step.crowded for step in steps)):
        work, steps = forecast, ()
    if len(steps) == 1 and _went_direct(steps[0], told, run):
        parts.startup_seconds, parts.load_seconds = steps[0].startup_seconds, steps[0].load_seconds
    # More vCPUs can do more work than the clock shows, but only as much as this bidder foresaw.
    pace = min(_MOST_OVERRUN, run.clock_seconds / run.quoted_seconds)
    parts.work_seconds = min(work, max(run.clock_seconds, forecast * pace))
    parts.transfer_seconds = run.moved_bytes / parts.transfer_bytes_per_second
    held_seconds = parts.startup_seconds + parts.load_seconds + parts.work_seconds
    direct.expected_seconds = min(MAX_SECONDS, held_seconds + parts.transfer_seconds)
    direct.expected_cost_nanos = _cost_nanos(parts, held_seconds)
    direct.restatement.measured = bool(steps)
    direct.restatement.capped = parts.work_seconds < work
    return direct


def _carried_seconds(step: MeasuredStep, parts: DirectParts) -> float:
    """By Amdahl's law: the time on `n` vCPUs goes as `1 - share + share / n`."""
    shares = [parts.parallel_share] if parts.HasField("parallel_share") else [0.0, 1.0]
    return step.work_seconds * min(
        (1 - share + share / parts.vcpus) / (1 - share + share / step.vcpus) for share in shares
    )


def _went_direct(step: MeasuredStep, told: DirectEstimate, run: Delivered) -> bool:
    """Whether the step started this very machine, so that its start-up too was measured."""
    return (
        step.configuration == told.configuration
        and step.HasField("startup_seconds")
        and not step.crowded
        and step.startup_seconds + step.load_seconds + step.work_seconds <= run.clock_seconds
    )


def _cost_nanos(parts: DirectParts, held_seconds: float) -> int:
    billing = billing_from_proto(parts.billing, parts.startup_seconds)
    increment_seconds = max(billing.increment_seconds, _LEAST_ROUNDING_SECONDS)
    cost = replace(billing, increment_seconds=increment_seconds).cost(held_seconds)
    return min(MAX_NANOS, to_nanos(float(cost)))


def _are_sound(steps: Sequence[MeasuredStep]) -> bool:
    return len(steps) <= MAX_TASKS and all(
        step.vcpus > 0 and 0 <= seconds <= MAX_SECONDS
        for step in steps
        for seconds in (step.work_seconds, step.startup_seconds, step.load_seconds)
    )
