"""The steps that hold capacity or wait for it, and the starting of those whose turn it is."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sqlalchemy as sa

from tender.runtime.database import MICROS
from tender.runtime.keys import new_id
from tender.v1 import executor_pb2
from tender_executor import schedule, schema
from tender_executor.providers.interface import Pool
from tender_executor.schedule import Claim, Need, Room
from tender_executor.schema import StepState
from tender_executor.transactions import Change, Row

_LEAST_SECONDS = 0.05
_OVERRUN_SHARE = 0.25
"""A step that is past its expected time is expected to go on for this share of its age."""

_OPEN = (
    sa.select(*(c for c in schema.steps.c if c.name not in ("progress", "fallback")))
    .where(sa.or_(*(schema.steps.c.state == s for s in StepState if s != StepState.CLOSED)))
    .order_by(schema.steps.c.place_us, schema.steps.c.contract_id, schema.steps.c.position)
)


class Backlog:
    """The queue at one moment."""

    def __init__(self, connection: sa.Connection, now_us: int, pools: Sequence[Pool]) -> None:
        self._now_us, self._pools = now_us, pools
        self.rows = {(row.contract_id, row.position): row for row in connection.execute(_OPEN)}
        self._holding: list[Claim] = []
        self._waiting: list[Claim] = []
        for row in self.rows.values():
            active = row.state == StepState.ACTIVE
            (self._holding if active else self._waiting).append(self._claim(row))

    def waits(self, needs: Iterable[Need]) -> dict[Need, float]:
        """How long each need would queue."""
        return schedule.waits(self._pools, self._holding, self._waiting, needs)

    def startable(self, hold_seconds: float) -> list[Row]:
        """The steps to start now. A reservation keeps its room for `hold_seconds`."""
        held_since_us = self._now_us - hold_seconds * MICROS

        def claims_room(claim: Claim) -> bool:
            row = self.rows[claim.run, claim.position]
            if row.state == StepState.RESERVED:
                return bool(row.since_us > held_since_us)
            return bool(row.since_us <= self._now_us)

        ready = (claim for claim in self._waiting if not claim.parents and claims_room(claim))
        admitted, _ = schedule.admit(ready, Room(self._pools, self._holding))
        rows = (self.rows[claim.run, claim.position] for claim in admitted)
        return [row for row in rows if row.state == StepState.WAITING]

    def _claim(self, row: Row) -> Claim:
        step = executor_pb2.Step.FromString(row.step)
        seconds = 0.0 if row.done else max(step.expected_seconds, _LEAST_SECONDS)
        if row.state == StepState.ACTIVE:
            age_seconds = (self._now_us - row.since_us) / MICROS
            seconds = max(seconds - age_seconds, _OVERRUN_SHARE * age_seconds)
        open_parents = (self.rows.get((row.contract_id, parent)) for parent in row.parents)
        parents = tuple(parent.position for parent in open_parents if parent and not parent.done)
        need = Need.of(row.pool, step.configuration)
        return Claim(row.contract_id, row.position, need, seconds, parents)


class Dispatcher:
    """Gives capacity to steps."""

    def __init__(self, pools: Sequence[Pool], hold_seconds: float) -> None:
        self.pools = pools
        self._hold_seconds = hold_seconds

    def startable(self, connection: sa.Connection, now_us: int) -> list[Row]:
        return Backlog(connection, now_us, self.pools).startable(self._hold_seconds)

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
