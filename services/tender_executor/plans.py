"""Checks a plan against its job and the offers, and finds what each step waits for."""

from __future__ import annotations

import graphlib
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from tender.errors import BadInput, CapacityGone, LimitExceeded
from tender.store.interface import check_key
from tender.v1 import executor_pb2, job_pb2
from tender.wire.jobs import kind_of, outside_reads
from tender_executor import bills

MAX_STEPS = 2_000


@dataclass(frozen=True)
class PlannedStep:
    """A step that can run."""

    step: executor_pb2.Step
    pool: str
    parents: list[int]
    fallback: executor_pb2.Step | None


def tasks_of(job: job_pb2.Job, step: executor_pb2.Step) -> list[job_pb2.Task]:
    """A step's tasks in the job's order, in which each comes after those that it reads."""
    names = set(step.tasks)
    return [task for task in job.tasks if task.name in names]


def check_plan(plan: executor_pb2.Plan, offers: Iterable[executor_pb2.Offer]) -> list[PlannedStep]:
    """Raises BadInput for a plan that could never run, and CapacityGone for a withdrawn offer."""
    _check_names(plan)
    by_id = {offer.configuration.id: offer for offer in offers}
    by_name = {task.name: task for task in plan.job.tasks}
    step_of = {name.casefold(): at for at, step in enumerate(plan.steps) for name in step.tasks}
    planned = []
    for step in plan.steps:
        tasks = [by_name[name] for name in step.tasks]
        offer = _offer_for(step, tasks, by_id)
        parents = sorted({step_of[name] for name in outside_reads(tasks) if name in step_of})
        fallback = _moved(step, by_id.get(offer.fallback_configuration_id))
        planned.append(PlannedStep(step, offer.pool, parents, fallback))
    try:
        graphlib.TopologicalSorter(dict(enumerate(each.parents for each in planned))).prepare()
    except graphlib.CycleError as error:
        raise BadInput(f"The plan's steps {error.args[1]} wait for each other.") from error
    return planned


def _check_names(plan: executor_pb2.Plan) -> None:
    job = plan.job
    if len(plan.steps) > MAX_STEPS:
        raise LimitExceeded(f"The plan has {len(plan.steps):,} steps; the limit is {MAX_STEPS:,}.")
    placed = Counter(name for step in plan.steps for name in step.tasks)
    if placed != Counter({task.name: 1 for task in job.tasks}) or not placed:
        raise BadInput("A plan must put each task of its job, and no other, in exactly one step.")
    known = {check_key(t.name).casefold() for t in job.tables}
    known |= {check_key(file.name).casefold() for file in job.files}
    for task in job.tasks:
        if unknown := [name for name in task.reads if name.casefold() not in known]:
            raise BadInput(
                f"Task '{task.name}' reads '{unknown[0]}', which does not come before it."
            )
        if task.name.casefold() in known:
            raise BadInput(f"The name '{task.name}' is used twice.")
        known.add(check_key(task.name).casefold())
        for output in task.command.outputs:
            check_key(output)


def _offer_for(
    step: executor_pb2.Step, tasks: list[job_pb2.Task], offers: Mapping[str, executor_pb2.Offer]
) -> executor_pb2.Offer:
    name = step.configuration.id
    offer = offers.get(name)
    if offer is None or offer.configuration.provider != step.configuration.provider:
        raise CapacityGone(f"The configuration '{name}' is no longer on offer.")
    if not tasks or any(kind_of(task) not in offer.kinds for task in tasks):
        raise BadInput(f"The plan has a step that is empty, or that '{name}' cannot run.")
    if not 0 <= step.expected_seconds < math.inf:
        raise BadInput("A step's expected_seconds must be a finite number, zero or more.")
    try:
        bills.cost_nanos(step.billing, 0)
    except ValueError as error:
        raise BadInput(f"The billing of '{name}' is wrong: {error}.") from error
    return offer


def _moved(step: executor_pb2.Step, offer: executor_pb2.Offer | None) -> executor_pb2.Step | None:
    return offer and executor_pb2.Step(
        tasks=step.tasks,
        configuration=offer.configuration,
        billing=offer.billing,
        expected_seconds=step.expected_seconds,
    )
