"""Checks a plan against its job and the offers, and finds what each step waits for."""

from __future__ import annotations

import copy
import graphlib
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from tender.errors import BadInput, CapacityGone, LimitExceeded
from tender.store.interface import check_key
from tender.v1 import executor_pb2, job_pb2
from tender.wire.jobs import kind_of, outside_reads, sizes_of
from tender_executor import bills
from tender_executor.machines import input_labels

MAX_STEPS = 2_000


@dataclass(frozen=True)
class PlannedStep:
    """A step that can run."""

    step: executor_pb2.Step
    pool: str
    parents: list[int]
    fallback: executor_pb2.Step | None
    fallback_pool: str | None


def tasks_of(job: job_pb2.Job, step: executor_pb2.Step) -> list[job_pb2.Task]:
    """A step's tasks in the job's order, in which each comes after those that it reads."""
    names = set(step.tasks)
    return [task for task in job.tasks if task.name in names]


def check_plan(
    request: executor_pb2.ReserveCapacityRequest, offers: Iterable[executor_pb2.Offer]
) -> list[PlannedStep]:
    """Raises BadInput for a plan that could never run, and CapacityGone for a withdrawn offer."""
    _check_names(plan := request.plan)
    labels, sizes = input_labels(plan.job, request.consumer_scope), sizes_of(plan.job)
    own_seconds = sum(step.expected_seconds for step in plan.steps)
    by_id = {offer.configuration.id: offer for offer in offers}
    by_name = {task.name: task for task in plan.job.tasks}
    step_of = {name.casefold(): at for at, step in enumerate(plan.steps) for name in step.tasks}
    planned = []
    for step in map(copy.deepcopy, plan.steps):
        tasks = [by_name[name] for name in step.tasks]
        offer = _offer_for(step, tasks, by_id)
        parents = sorted({step_of[name] for name in outside_reads(tasks) if name in step_of})
        step.ClearField("placement")
        if offer.HasField("placement"):
            step.placement.CopyFrom(offer.placement)
            read = (name for name in outside_reads(tasks) if name in labels)
            step.placement.input_bytes.update({labels[name]: sizes[name] for name in read})
        if offer.placement.borrows and (launch_seconds := offer.placement.launch_seconds):
            # Past what it was sold with, it waits for as long again as a launch would take.
            others_seconds = own_seconds - step.expected_seconds
            step.placement.patience_seconds = (
                request.max_queue_seconds + others_seconds + launch_seconds
            )
        other = by_id.get(offer.fallback_configuration_id)
        planned.append(
            PlannedStep(step, offer.pool, parents, _moved(step, other), other and other.pool)
        )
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
    launch_seconds = step.placement.launch_seconds * step.placement.borrows
    return offer and executor_pb2.Step(
        tasks=step.tasks,
        configuration=offer.configuration,
        billing=offer.billing,
        expected_seconds=step.expected_seconds + launch_seconds,
        placement=offer.placement,
    )
