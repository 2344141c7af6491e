"""The machines as their operator sees them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import sqlalchemy as sa

from tender.errors import NotFound, did_you_mean
from tender.runtime.database import MICROS
from tender.v1 import executor_pb2, host_pb2
from tender.v1 import fleet_pb2 as pb
from tender.wire.text import checked_text
from tender_executor import bills, idle_costs, machines, schema
from tender_executor.schema import MachineState
from tender_executor.transactions import Change, Row

_MOST_GONE = 1_000
_machines = schema.machines.c
_ENDED = {
    MachineState.LOST: pb.MACHINE_STATE_LOST,
    MachineState.ENDING: pb.MACHINE_STATE_DRAINING,
    MachineState.GONE: pb.MACHINE_STATE_GONE,
}


def list_machines(change: Change, request: pb.ListMachinesRequest) -> list[pb.Machine]:
    idle_costs.book(change, idle_costs.accruing(change.connection))
    query, execute = sa.select(schema.machines), change.connection.execute
    if request.provider:
        query = query.where(_machines.provider == checked_text("provider", request.provider, 64))
    rows = list(execute(query.where(machines.NOT_GONE)))
    if request.include_gone:
        gone = query.where(_machines.state == MachineState.GONE)
        rows += execute(gone.order_by(_machines.gone_at_us.desc()).limit(_MOST_GONE))
    return described(change, sorted(rows, key=lambda row: (row.created_at_us, row.name)))


def find_named(connection: sa.Connection, name: str) -> Row:
    """The machine of this name, or the last to have had it."""
    named = sa.select(schema.machines).where(_machines.name == checked_text("name", name, 200))
    if row := connection.execute(named.order_by(_machines.created_at_us.desc())).first():
        return row
    names = connection.scalars(sa.select(_machines.name).where(machines.NOT_GONE)).all()
    raise NotFound(f"This agent has no machine '{name}'.{did_you_mean(name, names)}")


def drain(change: Change, name: str, *, undo: bool) -> Row:
    machine = find_named(change.connection, name)
    if machine.state != MachineState.GONE:
        machines.update_machine(change, machine.id, draining=not undo)
    if machine.keep_until_us:
        machines.update_machine(change, machine.id, due_at_us=change.now_us)
        change.due_machines.append(machine.id)
    return machines.read_machine(change.connection, machine.id)


def described(change: Change, rows: Sequence[Row]) -> list[pb.Machine]:
    running = defaultdict[str, list[Row]](list)
    live = sa.select(schema.attempts).where(schema.attempts.c.ended_at_us.is_(None))
    for attempt in change.connection.execute(live):
        running[attempt.machine_id].append(attempt)
    return [_described(row, running[row.id], change.now_us) for row in rows]


def _described(row: Row, attempts: Sequence[Row], now_us: int) -> pb.Machine:
    facts = host_pb2.HostFacts.FromString(row.facts)
    seconds, used_seconds, cost_nanos = row.seconds, row.used_seconds, row.cost_nanos
    for attempt in attempts:
        held_seconds = bills.billed_seconds(attempt, now_us)
        chosen = executor_pb2.Step.FromString(attempt.step).configuration
        used_seconds += held_seconds * machines.share_held(row, chosen)
        if attempt.id == row.id:
            seconds, cost_nanos = held_seconds, bills.attempt_nanos(attempt, now_us)
    machine = pb.Machine(
        name=row.name,
        state=_state(row, attempts),
        provider=row.provider,
        hardware=facts.hardware,
        vcpus=facts.vcpus,
        cores=facts.cores or None,
        core_speed=facts.speed_class.core_speed or facts.core_speed or None,
        memory_bytes=facts.memory_bytes,
        disk_bytes=facts.disk_bytes,
        engines=facts.engines,
        rate_nanos=facts.nanos_per_hour,
        paid_for=row.paid_for,
        drained=row.draining,
        running_steps=len(attempts),
        steps=row.steps,
        seconds=seconds,
        use=min(used_seconds / seconds, 1) if seconds else 0,
        cost_nanos=cost_nanos,
        idle_cost_nanos=row.idle_nanos,
        fetched_bytes=row.fetched_bytes,
        invitation=row.invitation or "",
    )
    machine.create_time.FromMicroseconds(row.created_at_us)
    if row.keep_until_us and not row.paid_for:
        machine.keep_until_time.FromSeconds(row.keep_until_us // MICROS)
    return machine


def _state(row: Row, attempts: Sequence[Row]) -> pb.MachineState.ValueType:
    if row.state != MachineState.LIVE:
        return _ENDED[row.state]
    if row.draining:
        return pb.MACHINE_STATE_DRAINING
    if any(attempt.id == row.id and attempt.startup_seconds is None for attempt in attempts):
        return pb.MACHINE_STATE_LAUNCHING
    return pb.MACHINE_STATE_BUSY if attempts else pb.MACHINE_STATE_IDLE
