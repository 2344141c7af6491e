"""The ways in which a job could be run, as a strategy sees them: on the consumer's clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tender.core.configurations import Billing, Configuration
from tender.core.distributions import Floats, RunTimes
from tender.core.utility import Preferences
from tender.v1 import executor_pb2, job_pb2
from tender_agent.quoting.delays import Delay, Delays
from tender_agent.quoting.step_times import StepForecast, mean

_ROUGH_SPREAD = 4
"""A p95 of this many medians: the mean then rests on the two or three longest samples."""
_CLEARLY_SOONER = 0.8


@dataclass(frozen=True)
class Alternative:
    """A plan, with the configuration that stands for it in pricing."""

    configuration: Configuration
    steps: Sequence[StepForecast]
    delay: Delay
    rewritten_tasks: Sequence[job_pb2.Task] = ()
    """What runs in place of the consumer's tasks; empty when they run as they are."""

    @classmethod
    def single(cls, step: StepForecast, delays: Delays) -> Alternative:
        """The whole job as one step."""
        name = step.offer.configuration.id
        if step.interrupted_costs is not None:
            return cls.sampled(name, [step], step.seconds, step.costs, delays)
        delay = delays.of([step], step.seconds)
        times = RunTimes(step.seconds + delay.seconds, step.failure_probability)
        unbilled = delay.mean_wait_seconds + delay.mean_overhead_seconds - delay.billed_seconds
        return cls(Configuration(name, times, step.billing(unbilled)), [step], delay)

    @classmethod
    def sampled(
        cls,
        name: str,
        steps: Sequence[StepForecast],
        seconds: Floats,
        costs: Floats,
        delays: Delays,
        rewritten_tasks: Sequence[job_pb2.Task] = (),
    ) -> Alternative:
        """Steps whose time and cost together are known as paired samples."""
        delay = delays.of(steps, seconds)
        total = seconds + delay.seconds
        if delay.billed_seconds:
            costs = costs * (1 + delay.billed_seconds / mean(seconds))
        survival = 1.0
        for step in steps:
            survival *= 1 - step.failure_probability
        configuration = Configuration(name, RunTimes(total, 1 - survival), _line(total, costs))
        return cls(configuration, steps, delay, rewritten_tasks)


def contenders(
    singles: Sequence[Alternative], plans: Sequence[Alternative], preferences: Preferences
) -> list[Alternative]:
    """All but the single steps that a plan beats, where times are too rough for means to show it.

    On machines that are standing and paid for, the same work costs the same side by side.
    """

    def beats(plan: Alternative, single: Alternative) -> bool:
        times, rate = single.configuration.times, single.steps[0].offer.billing.nanos_per_hour
        offers = [step.offer for step in (*plan.steps, *single.steps)]
        return (
            all(offer.placement.borrows and not offer.billing.fixed_nanos for offer in offers)
            and all(offer.billing.nanos_per_hour <= rate for offer in offers)
            and times.p95 > _ROUGH_SPREAD * times.quantile(0.5)
            and plan.configuration.times.quantile(0.5) < _CLEARLY_SOONER * times.quantile(0.5)
            and plan.configuration.times.p95 < times.p95
        )

    rivals = plans if preferences.budget is None else ()
    return [*(each for each in singles if not any(beats(plan, each) for plan in rivals)), *plans]


def plan_of(
    steps: Sequence[StepForecast], tasks: Sequence[job_pb2.Task] = (), *, busy: bool = False
) -> executor_pb2.Plan:
    """For the executor, once the rest of the job is filled in."""
    plan = executor_pb2.Plan()
    plan.job.tasks.extend(tasks)
    for step in steps:
        plan.steps.add(
            tasks=step.tasks,
            configuration=step.offer.configuration,
            billing=step.offer.billing,
            expected_seconds=step.mean_seconds,
            busy=busy,
        )
    return plan


def _line(seconds: Floats, costs: Floats) -> Billing:
    """The bill `fixed + rate × time` that fits the samples best and has their mean."""
    mean_seconds, mean_cost = mean(seconds), mean(costs)
    offsets = seconds - mean_seconds
    variance = mean(offsets * offsets)
    slope = mean(offsets * costs) / variance if variance > 0 else 0.0
    rate = max(0.0, min(slope, mean_cost / mean_seconds))
    return Billing(rate, fixed=max(0.0, mean_cost - rate * mean_seconds))
