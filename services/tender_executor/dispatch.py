"""The steps that hold capacity or wait for it, and the starting of those whose turn it is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache

import sqlalchemy as sa

from tender.fleet import schedule
from tender.fleet.placement import Claim, Machine, Need, Pool, Room
from tender.runtime.database import MICROS
from tender.runtime.keys import new_id
from tender.v1 import executor_pb2
from tender_executor import machines, schema
from tender_executor.neighbours import Load, Neighbours
from tender_executor.providers.interface import PYTHON, Reservation
from tender_executor.providers.local import LocalProvider
from tender_executor.schema import StepState
from tender_executor.transactions import Change, Row

_LEAST_SECONDS = 0.25
"""However quick its work, a step in a queue costs the host a process and a dozen messages."""
_OVERRUN_SHARE = 0.25
"""A step that is past its expected time is expected to go on for this share of its age."""

_steps = schema.steps.c
_OPEN = (
    sa.select(*_steps["contract_id", "position", "state", "done", "pool", "parents", "since_us"])
    .add_columns(*_steps["step", "attempts", "machine_id", "warm_seconds"])
    .where(sa.or_(*(_steps.state == s for s in StepState if s != StepState.CLOSED)))
    .order_by(_steps.place_us, _steps.contract_id, _steps.position)
)


class Backlog:
    """The queue at one moment.

    A reservation has its place for `hold_seconds`, and after that none until its run is submitted.
    A step that takes no longer than that is short: it goes before any reservation, which it can
    delay by little, and so nobody can shut out small jobs by accepting and never uploading.
    """

    def __init__(
        self,
        connection: sa.Connection,
        now_us: int,
        pools: Sequence[Pool],
        hold_seconds: float,
        standing: Mapping[str, machines.Standing] | None = None,
    ) -> None:
        """The `standing` machines are read here, unless they are given or no step could use one."""
        self._now_us, self._pools, self.hold_seconds = now_us, pools, hold_seconds
        rows = connection.execute(_OPEN).all()
        self.rows = {(row[0], row[1]): row for row in rows}
        self._holding: list[Claim] = []
        self._waiting: list[Claim] = []
        self._reserved: set[str] = set()
        self._wanted: set[tuple[str, bool]] = set()
        for run, position, state, done, pool, parents, since_us, step, tries, machine, warm in rows:
            need, seconds = _need_and_seconds(pool, step)
            if tries and need.speed_class is not None and state != StepState.ACTIVE:
                need = need._replace(speed_class=None)  # Its class may have only the one host.
            if need.kind and not done:
                self._wanted.add((need.kind, state != StepState.ACTIVE and need.borrows))
            if warm is not None and state == StepState.ACTIVE:
                seconds = max(warm, _LEAST_SECONDS)
            seconds, age_seconds = 0.0 if done else seconds, (now_us - since_us) / MICROS
            if state == StepState.ACTIVE:
                seconds = max(seconds - age_seconds, _OVERRUN_SHARE * age_seconds)
                self._holding.append(Claim(run, position, need, seconds, machine=machine or ""))
            elif state == StepState.WAITING or age_seconds < hold_seconds:
                unfinished = tuple(self._unfinished(run, parents)) if parents else ()
                self._waiting.append(Claim(run, position, need, seconds, unfinished))
                if state == StepState.RESERVED:
                    self._reserved.add(run)
        if standing is None:
            standing = machines.read_standing(connection) if self._wanted else {}
        self.standing = standing
        self.machines: list[Machine] = [each.machine for each in standing.values()]

    def room(self) -> Room:
        """What is free now."""
        return Room(self._pools, self._holding, self.machines)

    def wants(self, kind: str) -> bool:
        """Whether a step that has yet to start was sold on a standing machine of this kind."""
        return (kind, True) in self._wanted

    def waits(self, needs: Collection[Need]) -> dict[Need, float]:
        """How long each need would queue."""
        return schedule.waits(self._pools, self._holding, self._waiting, needs, self.machines)

    def short_waits(self, needs: Collection[Need]) -> dict[Need, float] | None:
        """The same for a short step, if that differs.

        It still counts a few short reservations, as a burst of small jobs would make them.
        """
        if not self._reserved:
            return None
        counted, room_seconds = [], self.hold_seconds
        for claim in self._waiting:
            if claim.run not in self._reserved:
                counted.append(claim)
            elif claim.seconds <= room_seconds:
                counted.append(claim)
                room_seconds -= claim.seconds
        if len(counted) == len(self._waiting):
            return None
        return schedule.waits(self._pools, self._holding, counted, needs, self.machines)

    def startable(self, connection: sa.Connection) -> list[Claim]:
        """The steps to start now."""

        def cached_bytes(claim: Claim) -> Mapping[str, int]:
            row, cached = self.rows[claim.run, claim.position], Counter[str]()
            sizes = executor_pb2.Step.FromString(row.step).placement.input_bytes
            for machine_id, label in machines.holders(connection, sizes, self._now_us):
                cached[machine_id] += sizes[label]
            if row.machine_id:  # It has failed there.
                cached[row.machine_id] = -(2**62)
            return cached

        admitted, _ = schedule.admit(self._ready(), self.room(), cached_bytes)
        started = [claim for claim in admitted if claim.run not in self._reserved]
        if self._reserved:
            passed = {claim[:2] for claim in started}
            rest = (c for c in self._ready() if c.run not in self._reserved and c[:2] not in passed)
            room = Room(self._pools, [*self._holding, *started], self.machines)
            admitted, _ = schedule.admit(rest, room, cached_bytes)
            started += [claim for claim in admitted if claim.seconds <= self.hold_seconds]
        return started

    def stranded(self) -> list[Row]:
        """The steps that wait for a machine which is not there, or have waited long enough."""
        if not any(waited_for for _, waited_for in self._wanted):
            return []
        room, found = self.room(), []
        for claim in self._ready():
            if claim.need.borrows and claim.run not in self._reserved:
                row = self.rows[claim.run, claim.position]
                patience = executor_pb2.Step.FromString(row.step).placement.patience_seconds
                if not room.able(claim.need) or 0 < patience * MICROS < self._now_us - row.since_us:
                    found.append(row)
        return found

    def load(self, pool: str, starting: Collection[Claim] = ()) -> Load:
        """The work in a pool, once these steps have started too."""
        needs = [claim.need for claim in (*self._holding, *starting)]
        threads = sum(need.amounts[0] for need in needs if need.pool == pool)
        waiting = (claim for claim in self._waiting if claim.run not in self._reserved)
        claims = (claim for claim in (*self._holding, *waiting) if claim.need.pool == pool)
        thread_seconds = sum(claim.need.amounts[0] * claim.seconds for claim in claims)
        for_sale = sum(each.vcpus for each in self._pools if each.name == pool)
        return Load(threads, thread_seconds / (threads or 1), for_sale)

    def _ready(self) -> Iterator[Claim]:
        for claim in self._waiting:
            if not claim.parents and self.rows[claim.run, claim.position].since_us <= self._now_us:
                yield claim

    def _unfinished(self, run: str, parents: Sequence[int]) -> Iterator[int]:
        return (at for at in parents if (row := self.rows.get((run, at))) and not row.done)


def need_of(pool: str, chosen: executor_pb2.Offer | executor_pb2.Step) -> Need:
    each, placement = chosen.configuration, chosen.placement
    nodes = max(each.nodes, 1)
    amounts = each.vcpus * nodes, each.memory_bytes * nodes, nodes
    if not placement.kind:
        return Need(pool, amounts)
    engine = machines.with_python(each.engine, each.settings.get(PYTHON, ""))
    need = Need(pool, amounts, placement.kind, placement.borrows, engine, placement.disk_bytes)
    speed_class = each.core_speed if placement.kind == machines.HOSTS else None
    return need._replace(features=frozenset(placement.features), speed_class=speed_class)


@lru_cache(maxsize=16_384)
def _need_and_seconds(pool: str, stored: bytes) -> tuple[Need, float]:
    step = executor_pb2.Step.FromString(stored)
    return need_of(pool, step), max(step.expected_seconds, _LEAST_SECONDS)


class Dispatcher:
    """Gives capacity to steps, and keeps the neighbours told."""

    def __init__(
        self,
        pools: Sequence[Pool],
        hold_seconds: float,
        neighbours: Neighbours,
        reservations: Mapping[str, Reservation],
    ) -> None:
        self.pools = pools
        self.hold_seconds = hold_seconds
        self.neighbours = neighbours
        self._reservations = reservations
        self._rented = {pool.name: pool for pool in pools if pool.rented}

    def backlog(
        self,
        connection: sa.Connection,
        now_us: int,
        standing: Mapping[str, machines.Standing] | None = None,
    ) -> Backlog:
        return Backlog(connection, now_us, self.pools, self.hold_seconds, standing)

    def startable(
        self, connection: sa.Connection, backlog: Backlog, read_at: float | None = None
    ) -> list[Claim]:
        """`read_at` is the Unix time of a backlog that was read without the writers' turn."""
        claims = backlog.startable(connection)
        self.neighbours.tell(backlog.load(LocalProvider.name, claims), read_at)
        return claims

    def is_crowded(self, pool: str, threads: int) -> bool:
        """Whether other agents' work slows a step of this one's down just now."""
        here = pool == LocalProvider.name
        return here and self.neighbours.slowdown(threads, self.neighbours.others().threads) > 1

    def dispatch(self, change: Change) -> None:
        """Write an attempt for each step whose turn it is."""
        backlog = self.backlog(change.connection, change.now_us)
        # Borrowers go first, so that no machine is ended for a launch and then lent.
        for claim in sorted(
            self.startable(change.connection, backlog), key=lambda c: not c.machine
        ):
            row, rented = backlog.rows[claim.run, claim.position], self._rented.get(claim.need.pool)
            attempt = {
                "id": (attempt_id := new_id("att")),
                "contract_id": row.contract_id,
                "position": row.position,
                "number": row.attempts + 1,
                "pool": row.pool,
                "step": row.step,
                "saved": {},
                "takes": 0,
                "queue_seconds": (change.now_us - row.since_us) / MICROS,
                "due_at_us": change.now_us,
                "machine_id": claim.machine or (attempt_id if rented else None),
            }
            if claim.machine or rented:
                step = executor_pb2.Step.FromString(row.step)
                if claim.machine:
                    attempt["saved"] = machines.lend(
                        change, backlog.standing[claim.machine], claim.need, step
                    )
                elif rented and machines.make_room(change, rented, claim.need.amounts[2]):
                    machines.launch(change, attempt_id, row.pool, step, self._reservations)
                else:
                    continue
                attempt["step"] = step.SerializeToString()
            change.connection.execute(schema.attempts.insert(), attempt)
            change.update_step(
                row.contract_id,
                row.position,
                state=StepState.ACTIVE,
                since_us=change.now_us,
                attempts=attempt["number"],
                machine_id=attempt["machine_id"],
                warm_seconds=step.expected_seconds if claim.machine else None,
            )
            change.new_attempts.append(attempt_id)
