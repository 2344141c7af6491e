"""A machine's row: made at a launch or a join, lent to attempts, and at last gone."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sqlalchemy as sa

from tender.fleet.placement import Machine, Need, Pool
from tender.runtime.database import MICROS
from tender.v1 import executor_pb2, host_pb2, job_pb2, machines_pb2
from tender.wire.features import ALL_FEATURES
from tender_executor import idle_costs, schema
from tender_executor.providers.interface import Reservation
from tender_executor.schema import MachineState
from tender_executor.transactions import Change, Row, Transactions

HOSTS = "hosts"
"""The pool, and the kind, of every joined host."""

_FRESH_SECONDS = 0.1
_PRIOR_BYTES, _PRIOR_SECONDS = 5e6, 0.1
"""What a machine is taken to have fetched before its first step."""

_machines, _cached = schema.machines.c, schema.cached_inputs.c
_THE_MACHINE = _machines.id == sa.bindparam("machine")
_READ = sa.select(schema.machines).where(_THE_MACHINE)
_UPDATE = schema.machines.update().where(_THE_MACHINE)
_STANDING = sa.select(
    *_machines["id", "kind", "facts", "idle_since_us", "paid_for", "fetched_bytes", "fetch_seconds"]
).where(_machines.state == MachineState.LIVE, _machines.kind != "", ~_machines.draining)
_HOLDERS = sa.select(_cached.machine_id, _cached.label).where(
    _cached.label.in_(sa.bindparam("labels", expanding=True)),
    _cached.until_us > sa.bindparam("now"),
)
_UNCACHE = schema.cached_inputs.delete().where(_cached.machine_id == sa.bindparam("machine"))
NOT_GONE = _machines.state.in_([state for state in MachineState if state != MachineState.GONE])


@dataclass(frozen=True)
class Standing:
    """A machine that takes new steps, with what a quote needs to know of it."""

    machine: Machine
    hardware: str
    paid_for: bool
    load_bytes_per_second: float
    python: str
    cores: int
    of_first_class: bool

    def describe(self, chosen: machines_pb2.Configuration) -> None:
        """Make a configuration say what it is on this machine."""
        chosen.machine = self.hardware
        if self.machine.kind == HOSTS:
            chosen.cores, chosen.core_speed = (
                min(chosen.vcpus, self.cores),
                self.machine.speed_class,
            )


def class_suffixes(standing: Collection[Standing]) -> dict[float, str]:
    """What ends the ids of each class of host, and the name of its pool.

    Hosts that tell no speed have nothing there, and while there are none, nor has the first class.
    """
    hosts = (each for each in standing if each.machine.kind == HOSTS)
    firsts = {each.machine.speed_class: each.of_first_class for each in hosts}
    plain = min((speed for speed, first in firsts.items() if first or not speed), default=None)
    return {speed: "" if speed == plain else f"-speed{speed:g}" for speed in firsts}


def with_python(engine: str, python: str) -> str:
    """An engine as a step needs it whose packages were chosen for one kind of Python."""
    return f"{engine} {python}" if python else engine


def read_standing(connection: sa.Connection) -> dict[str, Standing]:
    return {row[0]: _standing(*row) for row in connection.execute(_STANDING).all()}


@lru_cache(maxsize=4_096)
def _standing(
    machine_id: str,
    kind: str,
    stored: bytes,
    idle_since_us: int | None,
    paid_for: bool,
    fetched_bytes: int,
    fetch_seconds: float,
) -> Standing:
    facts = host_pb2.HostFacts.FromString(stored)
    engines = [with_python(name, python) for name in facts.engines for python in ("", facts.python)]
    machine = Machine(
        *(machine_id, kind, facts.vcpus, facts.memory_bytes, facts.nanos_per_hour),
        features=frozenset(facts.features),
        idle_since=(idle_since_us or 0) / MICROS,
        disk_bytes=facts.disk_bytes,
        engines=frozenset(engines) or None,
        speed_class=facts.speed_class.core_speed,
    )
    rate = (fetched_bytes + _PRIOR_BYTES) / (fetch_seconds + _PRIOR_SECONDS)
    first = facts.speed_class.first
    return Standing(machine, facts.hardware, paid_for, rate, facts.python, facts.cores, first)


class Roster:
    """The standing machines, as many quotes in a row can share them."""

    def __init__(self, transactions: Transactions) -> None:
        self._transactions = transactions
        self._latest: tuple[float, int, Mapping[str, Standing]] = (0.0, -1, {})

    def standing(self) -> Mapping[str, Standing]:
        (taken_at, count, standing), now = self._latest, time.monotonic()
        if count != self._transactions.count or now - taken_at >= _FRESH_SECONDS:
            count = self._transactions.count
            with self._transactions.database.reading() as connection:
                standing = read_standing(connection)
            self._latest = now, count, standing
        return standing


def read_machine(connection: sa.Connection, machine_id: str) -> Row:
    return connection.execute(_READ, {"machine": machine_id}).one()


def update_machine(change: Change, machine_id: str, **values: object) -> None:
    change.connection.execute(_UPDATE, {"machine": machine_id, **values})


def launch(
    change: Change,
    attempt_id: str,
    pool: str,
    step: executor_pb2.Step,
    reservations: Mapping[str, Reservation],
) -> None:
    """Write down the machine that an attempt is about to rent. `step` gets its real rate."""
    chosen, kind, nodes = step.configuration, step.placement.kind, max(step.configuration.nodes, 1)
    paid_for = bool(idle_costs.vacancies(change.connection, reservations).get(kind))
    if kind:
        step.billing.nanos_per_hour = step.placement.list_nanos_per_hour
    if paid_for:
        step.billing.nanos_per_hour -= reservations[kind].saving_nanos_per_hour
    facts = host_pb2.HostFacts(
        hardware=chosen.machine,
        features=ALL_FEATURES,
        vcpus=chosen.vcpus * nodes,
        cores=round(chosen.cores * nodes),
        core_speed=chosen.core_speed,
        memory_bytes=chosen.memory_bytes * nodes,
        disk_bytes=step.placement.disk_bytes,
        nanos_per_hour=step.billing.nanos_per_hour,
    )
    row = {
        "id": attempt_id,
        "name": f"tender-{attempt_id}",
        "provider": chosen.provider,
        "pool": pool,
        "kind": kind,
        "state": MachineState.LIVE,
        "draining": False,
        "paid_for": paid_for,
        "nodes": nodes,
        "facts": facts.SerializeToString(),
        "billing": step.billing.SerializeToString(),
        "saved": {},
        "created_at_us": change.now_us,
        "steps": 1,
    }
    change.connection.execute(schema.machines.insert(), row)


def lend(
    change: Change, standing: Standing, need: Need, step: executor_pb2.Step
) -> dict[str, object]:
    """Give an attempt a share of a standing machine, and what was saved of its launch.

    `step` becomes what really runs: on that hardware, at that share of its rate.
    """
    machine = standing.machine
    row = read_machine(change.connection, machine.id)
    update_machine(change, row.id, steps=row.steps + 1, keep_until_us=None, due_at_us=None)
    if step.placement.borrows and not row.paid_for:
        sold = {"warm_starts": 1, "fees_nanos": step.billing.fixed_nanos}
        idle_costs.record_use(change, (row.kind, False), **sold)
    if not step.placement.borrows:
        step.expected_seconds = max(step.expected_seconds - step.placement.launch_seconds, 0)
    step.placement.borrows = True
    standing.describe(step.configuration)
    rate = round(machine.nanos_per_hour * machine.share(need))
    step.billing.CopyFrom(machines_pb2.Billing(nanos_per_hour=rate, billed_startup_share=1))
    return {**row.saved, "turn": row.steps + 1}


def share_held(machine: Row, chosen: machines_pb2.Configuration) -> float:
    """How much of a machine an attempt on it holds."""
    facts = host_pb2.HostFacts.FromString(machine.facts)
    if machine.session is None:
        return 1.0
    return min(max(chosen.vcpus / facts.vcpus, chosen.memory_bytes / facts.memory_bytes), 1.0)


def make_room(change: Change, pool: Pool, nodes: int) -> bool:
    """Whether so many can be launched now. If idle machines fill the cap, some are ended."""
    if not pool.nodes:
        return True
    query = sa.select(schema.machines).where(NOT_GONE, _machines.pool == pool.name)
    rows = change.connection.execute(query.order_by(*_machines["paid_for", "idle_since_us"])).all()
    excess = sum(row.nodes for row in rows) + nodes - pool.nodes
    ending = sum(row.nodes for row in rows if row.state == MachineState.ENDING)
    idle = [row for row in rows if row.state == MachineState.LIVE and row.keep_until_us]
    for row in idle[: max(excess - ending, 0)]:
        retire(change, row)
    return excess <= 0


def retire(change: Change, machine: Row) -> None:
    """Have an idle rented machine ended. Its bill stops here, as an attempt's does."""
    stop_accruing(change, machine, state=MachineState.ENDING, due_at_us=change.now_us)
    change.due_machines.append(machine.id)


def stop_accruing(change: Change, machine: Row, **values: object) -> None:
    idle_costs.book(change, [machine])
    update_machine(change, machine.id, booked_at_us=None, keep_until_us=None, **values)
    note_cached(change, machine.id, {})


def mark_gone(change: Change, machine: Row) -> None:
    gone = {"state": MachineState.GONE, "gone_at_us": change.now_us, "due_at_us": None}
    stop_accruing(change, machine, saved={}, **gone)


def input_labels(job: job_pb2.Job, scope: str) -> dict[str, str]:
    """By case-folded name. A bidder sees no hash, so the consumer and the sizes stand in."""
    sizes = [(t.name, t.size_bytes, t.rows) for t in job.tables]
    sizes += [(file.name, file.size_bytes, -1) for file in job.files]
    return {
        name.casefold(): hashlib.sha256(repr((scope, *size)).encode()).hexdigest()[:32]
        for name, *size in sizes
    }


def holders(
    connection: sa.Connection, labels: Collection[str], now_us: int
) -> Sequence[sa.Row[str, str]]:
    """The id of a machine, and the label of an input that it has, for each such pair."""
    if not labels:
        return []
    return connection.execute(_HOLDERS, {"labels": list(labels), "now": now_us}).all()


def labels_on(connection: sa.Connection, machine_id: str) -> Sequence[str]:
    """Of all that a machine had when its last step ended."""
    query = sa.select(_cached.label).where(_cached.machine_id == machine_id)
    return connection.scalars(query).all()


def note_cached(change: Change, machine_id: str, seconds_by_label: Mapping[str, float]) -> None:
    change.connection.execute(_UNCACHE, {"machine": machine_id})
    rows = [
        {"label": label, "machine_id": machine_id, "until_us": change.now_us + round(s * MICROS)}
        for label, s in seconds_by_label.items()
        if label.isalnum() and len(label) <= 64
    ]
    if rows:
        change.connection.execute(schema.cached_inputs.insert(), rows)
