"""A run's life as its agent sees it: reserved, submitted, and ended."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Sequence

import sqlalchemy as sa

from tender.errors import BadInput, CapacityGone, IdReused
from tender.runtime.database import MICROS
from tender.store.interface import check_key
from tender.units import MAX_SECONDS, format_duration
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender.wire.text import checked_text
from tender_executor import bills, schema
from tender_executor.dispatch import Dispatcher, need_of
from tender_executor.machines import read_standing
from tender_executor.offers import Offers
from tender_executor.plans import PlannedStep, check_plan
from tender_executor.providers.progress import storable
from tender_executor.schema import StepState
from tender_executor.transactions import Change, Row, Transactions, find_run, read_orders, read_run

_log = logging.getLogger(__name__)

MAX_OPEN_STEPS = 10_000
OUT_OF_TIME = "The run passed its time limit."
_CONTRACT_ID = re.compile(r"[\w-]{1,64}", re.ASCII)

_OF_RUN = schema.steps.c.contract_id == sa.bindparam("run")
_NOW, _PLACE = sa.bindparam("now", type_=sa.BigInteger), schema.steps.c.place_us
_QUEUE_STEPS = (
    schema.steps.update()
    .where(_OF_RUN)
    .values(state=StepState.WAITING, since_us=_NOW)
    .values(place_us=sa.case((sa.bindparam("held_since") < _PLACE, _PLACE), else_=_NOW))
)
_CLOSE_STEPS = (
    schema.steps.update()
    .where(_OF_RUN, schema.steps.c.state != StepState.ACTIVE)
    .values(state=StepState.CLOSED)
)
_SUBMIT = schema.orders.update().where(schema.orders.c.contract_id == sa.bindparam("run"))


def end_run(
    change: Change,
    contract_id: str,
    state: pb.RunState.ValueType,
    reason: str = "",
    fault: job_pb2.Fault.ValueType = job_pb2.FAULT_UNSPECIFIED,
) -> None:
    """The first ending counts. Active steps keep their capacity until they are torn down."""
    run = find_run(change.connection, contract_id)
    if run is None or run.ends_at_us is None:
        return
    change.update_run(
        contract_id,
        state=state,
        fault=fault,
        reason=storable(reason),
        ends_at_us=None,
        clean_at_us=change.now_us,
    )
    change.connection.execute(_CLOSE_STEPS, {"run": contract_id})


def fall_back(change: Change, step: Row) -> str:
    """Move a step to its fallback, and give the id of that configuration."""
    moved = {"step": step.fallback, "fallback": None, "pool": step.fallback_pool or step.pool}
    change.update_step(step.contract_id, step.position, **moved)
    return pb.Step.FromString(step.fallback).configuration.id


class Runs:
    """Answers the calls that change a run."""

    def __init__(self, transactions: Transactions, offers: Offers, dispatcher: Dispatcher) -> None:
        self._transactions = transactions
        self._offers = offers
        self._dispatcher = dispatcher

    def reserve(self, request: pb.ReserveCapacityRequest) -> None:
        contract_id, plan = request.contract_id, request.plan
        if not _CONTRACT_ID.fullmatch(contract_id):
            raise BadInput("contract_id must be 1 to 64 letters, digits, '-' or '_'.")
        checked_text("consumer_scope", request.consumer_scope, 200)
        lifetime_us = _micros(request.lifetime.ToMicroseconds(), "lifetime")
        with self._transactions.database.reading() as connection:
            if _is_repeat(connection, request):
                return
        planned = check_plan(request, self._offers.catalogue(plan.job).offers)
        with self._transactions.changing() as change:
            if not _is_repeat(change.connection, request):
                self._check_queue(change, planned, request.max_queue_seconds)
                self._check_caps(change, planned)
                _insert(change, request, planned, lifetime_us)
        self._offers.note_sale((each.step for each in planned), request.consumer_scope)
        _log.info("reserved %d steps", len(planned))

    def submit(self, request: pb.SubmitRunRequest) -> None:
        contract_id = request.contract_id
        limit_us = _micros(request.time_limit.ToMicroseconds(), "time_limit")
        with self._transactions.changing() as change:
            run = read_run(change.connection, contract_id)
            orders = read_orders(change.connection, contract_id)
            if orders.submission is not None:
                return
            if run.state != pb.RUN_STATE_RESERVED:
                raise CapacityGone(f"The run cannot start. {run.reason}")
            _check_inputs(pb.Plan.FromString(orders.plan).job, request.inputs)
            deadline_us, execute = change.now_us + limit_us, change.connection.execute
            submitted = {"submission": request.SerializeToString(), "deadline_us": deadline_us}
            execute(_SUBMIT, {"run": contract_id, **submitted})
            held_since = change.now_us - round(self._dispatcher.hold_seconds * MICROS)
            execute(
                _QUEUE_STEPS, {"run": contract_id, "now": change.now_us, "held_since": held_since}
            )
            change.update_run(contract_id, state=pb.RUN_STATE_RUNNING, ends_at_us=deadline_us)
            self._dispatcher.dispatch(change)

    def cancel(self, contract_id: str) -> None:
        with self._transactions.database.reading() as connection:
            if (run := find_run(connection, contract_id)) and run.ends_at_us is None:
                return
        with self._transactions.changing() as change:
            end_run(change, contract_id, pb.RUN_STATE_CANCELLED, "The run was cancelled.")
            self._dispatcher.dispatch(change)

    def _check_queue(self, change: Change, planned: list[PlannedStep], most_seconds: float) -> None:
        borrows = any(each.step.placement.borrows for each in planned)
        standing = read_standing(change.connection) if borrows else None
        backlog = self._dispatcher.backlog(change.connection, change.now_us, standing)
        if len(backlog.rows) + len(planned) > MAX_OPEN_STEPS:
            raise CapacityGone(f"The queue is full, at {MAX_OPEN_STEPS:,} steps.")
        first = [need_of(each.pool, each.step) for each in planned if not each.parents]
        short = len(planned) == 1 and planned[0].step.expected_seconds <= backlog.hold_seconds
        waits = (short and backlog.short_waits(first)) or backlog.waits(first)
        wait_seconds = max(waits.values())
        if wait_seconds == math.inf:
            raise CapacityGone("The machine that was quoted has gone.")
        if not wait_seconds <= most_seconds:
            wait = format_duration(wait_seconds)
            raise CapacityGone(f"Another job has taken the capacity; the wait is now {wait}.")

    def _check_caps(self, change: Change, planned: list[PlannedStep]) -> None:
        for pool in self._dispatcher.pools:
            steps = [each.step for each in planned if each.pool == pool.name]
            if pool.spend_cap_nanos and steps:
                headroom = bills.headroom_nanos(change.connection, pool, change.now_us)
                if sum(map(bills.expected_nanos, steps)) > headroom:
                    raise CapacityGone(f"The job would pass {bills.cap_in_words(pool)}.")


def _micros(duration_us: int, name: str) -> int:
    if not 0 < duration_us <= 2 * MAX_SECONDS * MICROS:
        raise BadInput(f"{name} must be above zero and at most two years.")
    return duration_us


def _is_repeat(connection: sa.Connection, request: pb.ReserveCapacityRequest) -> bool:
    if (run := find_run(connection, request.contract_id)) is None:
        return False
    orders = read_orders(connection, request.contract_id)
    if pb.Plan.FromString(orders.plan) != request.plan:
        raise IdReused(f"'{request.contract_id}' is already reserved with another plan.")
    if orders.submission is None and run.state != pb.RUN_STATE_RESERVED:
        raise CapacityGone(run.reason)
    return True


def _check_inputs(job: job_pb2.Job, inputs: Sequence[pb.StagedInput]) -> None:
    staged = {each.name.casefold() for each in inputs if [check_key(key) for key in each.keys]}
    for name in [table.name for table in job.tables] + [file.name for file in job.files]:
        if name.casefold() not in staged:
            raise BadInput(f"No input is staged for '{name}'.")


def _insert(
    change: Change, request: pb.ReserveCapacityRequest, planned: list[PlannedStep], lifetime_us: int
) -> None:
    own, execute = {"contract_id": request.contract_id}, change.connection.execute
    run = {
        "state": pb.RUN_STATE_RESERVED,
        "revision": 1,
        "log_lines": 0,
        "fault": job_pb2.FAULT_UNSPECIFIED,
        "reason": "",
        "ends_at_us": change.now_us + lifetime_us,
        "tidied": False,
    }
    steps = [
        {
            **own,
            "position": position,
            "state": StepState.RESERVED,
            "done": False,
            "pool": each.pool,
            "parents": each.parents,
            "place_us": change.now_us,
            "since_us": change.now_us,
            "attempts": 0,
            "step": each.step.SerializeToString(),
            "fallback": each.fallback and each.fallback.SerializeToString(),
            "fallback_pool": each.fallback_pool,
            "progress": pb.WatchRunResponse(tasks=waiting_tasks(each.step)).SerializeToString(),
        }
        for position, each in enumerate(planned)
    ]
    execute(schema.runs.insert(), own | run)
    orders = {"plan": request.plan.SerializeToString(), "consumer_scope": request.consumer_scope}
    execute(schema.orders.insert(), own | orders)
    execute(schema.steps.insert(), steps)


def waiting_tasks(step: pb.Step, attempt: int = 0) -> list[job_pb2.TaskProgress]:
    """A step's tasks before any has begun."""
    state, configuration = job_pb2.TASK_STATE_WAITING, step.configuration.id
    return [
        job_pb2.TaskProgress(task=name, state=state, configuration=configuration, attempt=attempt)
        for name in step.tasks
    ]
