"""The steps that hold capacity or wait for it, and the starting of those whose turn it is."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache

import sqlalchemy as sa

from tender.fleet import schedule
from tender.fleet.placement import Claim, Need, Pool, Room
from tender.runtime.database import MICROS
from tender.runtime.keys import new_id
from tender.v1 import executor_pb2, machines_pb2
from tender_executor import schema
from tender_executor.neighbours import Load, Neighbours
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
    .add_columns(*_steps["step", "attempts"])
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
        self, connection: sa.Connection, now_us: int, pools: Sequence[Pool], hold_seconds: float
    ) -> None:
        self._now_us, self._pools, self.hold_seconds = now_us, pools, hold_seconds
        rows = connection.execute(_OPEN).all()
        self.rows = {(row[0], row[1]): row for row in rows}
        self._holding: list[Claim] = []
        self._waiting: list[Claim] = []
        self._reserved: set[str] = set()
        for run, position, state, done, pool, parents, since_us, step, _ in rows:
            need, seconds = _need_and_seconds(pool, step)
            seconds, age_seconds = 0.0 if done else seconds, (now_us - since_us) / MICROS
            if state == StepState.ACTIVE:
                seconds = max(seconds - age_seconds, _OVERRUN_SHARE * age_seconds)
                self._holding.append(Claim(run, position, need, seconds))
            elif state == StepState.WAITING or age_seconds < hold_seconds:
                unfinished = tuple(self._unfinished(run, parents)) if parents else ()
                self._waiting.append(Claim(run, position, need, seconds, unfinished))
                if state == StepState.RESERVED:
                    self._reserved.add(run)

    def waits(self, needs: Collection[Need]) -> dict[Need, float]:
        """How long each need would queue."""
        return schedule.waits(self._pools, self._holding, self._waiting, needs)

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
        return schedule.waits(self._pools, self._holding, counted, needs)

    def startable(self) -> list[Row]:
        """The steps to start now."""
        room = Room(self._pools, self._holding)
        admitted, _ = schedule.admit(self._ready(), room)
        started = [claim for claim in admitted if claim.run not in self._reserved]
        if self._reserved:
            rest = (c for c in self._ready() if c.run not in self._reserved and c not in started)
            admitted, _ = schedule.admit(rest, Room(self._pools, [*self._holding, *started]))
            started += [claim for claim in admitted if claim.seconds <= self.hold_seconds]
        return [self.rows[claim.run, claim.position] for claim in started]

    def load(self, pool: str, starting: Collection[Row] = ()) -> Load:
        """The work in a pool, once these steps have started too."""
        needs = [claim.need for claim in self._holding]
        needs += [_need_and_seconds(row.pool, row.step)[0] for row in starting]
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


def need_of(pool: str, configuration: machines_pb2.Configuration) -> Need:
    nodes = max(configuration.nodes, 1)
    return Need(pool, (configuration.vcpus * nodes, configuration.memory_bytes * nodes, nodes))


@lru_cache(maxsize=16_384)
def _need_and_seconds(pool: str, stored: bytes) -> tuple[Need, float]:
    step = executor_pb2.Step.FromString(stored)
    return need_of(pool, step.configuration), max(step.expected_seconds, _LEAST_SECONDS)


class Dispatcher:
    """Gives capacity to steps, and keeps the neighbours told."""

    def __init__(self, pools: Sequence[Pool], hold_seconds: float, neighbours: Neighbours) -> None:
        self.pools = pools
        self.hold_seconds = hold_seconds
        self.neighbours = neighbours

    def backlog(self, connection: sa.Connection, now_us: int) -> Backlog:
        return Backlog(connection, now_us, self.pools, self.hold_seconds)

    def startable(self, connection: sa.Connection, now_us: int) -> list[Row]:
        backlog = self.backlog(connection, now_us)
        rows = backlog.startable()
        self.neighbours.tell(backlog.load(LocalProvider.name, rows))
        return rows

    def is_crowded(self, pool: str, threads: int) -> bool:
        """Whether other agents' work slows a step of this one's down just now."""
        here = pool == LocalProvider.name
        return here and self.neighbours.slowdown(threads, self.neighbours.others().threads) > 1

    def dispatch(self, change: Change) -> None:
        """Write an attempt for each step whose turn it is."""
        for row in self.startable(change.connection, change.now_us):
            attempt = {
                "id": new_id("att"),
                "contract_id": row.contract_id,
                "position": row.position,
                "number": row.attempts + 1,
                "pool": row.pool,
                "step": row.step,
                "saved": {},
                "takes": 0,
                "queue_seconds": (change.now_us - row.since_us) / MICROS,
                "due_at_us": change.now_us,
            }
            change.connection.execute(schema.attempts.insert(), attempt)
            change.update_step(
                row.contract_id,
                row.position,
                state=StepState.ACTIVE,
                since_us=change.now_us,
                attempts=attempt["number"],
            )
            change.new_attempts.append(attempt["id"])
