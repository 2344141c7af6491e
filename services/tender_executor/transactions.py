"""The executor's one way to write: under a lock, with the bells rung after the commit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from tender.errors import NotFound
from tender.runtime.changes import Changes
from tender.runtime.database import Database, now_us
from tender.wire.notes import has_room
from tender_executor import schema
from tender_executor.providers.progress import MAX_RUN_LINES

_INSTALLATION = sa.select(schema.installation.c.id)
_LOCK = _INSTALLATION.with_for_update()
_THE_RUN = schema.runs.c.contract_id == sa.bindparam("run")
_RUN = sa.select(schema.runs).where(_THE_RUN)
_UPDATE_RUN = schema.runs.update().where(_THE_RUN)
_REVISE = _UPDATE_RUN.values(revision=schema.runs.c.revision + 1)
_UPDATE_STEP = schema.steps.update().where(
    schema.steps.c.contract_id == sa.bindparam("run"), schema.steps.c.position == sa.bindparam("at")
)
_ORDERS = sa.select(schema.orders).where(schema.orders.c.contract_id == sa.bindparam("run"))
_STEPS = (
    sa.select(schema.steps)
    .where(schema.steps.c.contract_id == sa.bindparam("run"))
    .order_by(schema.steps.c.position)
)

Row = sa.Row[Any]


def find_run(connection: sa.Connection, contract_id: str) -> Row | None:
    return connection.execute(_RUN, {"run": contract_id}).first()


def read_run(connection: sa.Connection, contract_id: str) -> Row:
    if (run := find_run(connection, contract_id)) is None:
        raise NotFound(f"The executor has no run '{contract_id[:64]}'.")
    return run


def read_orders(connection: sa.Connection, contract_id: str) -> Row:
    return connection.execute(_ORDERS, {"run": contract_id}).one()


def read_steps(connection: sa.Connection, contract_id: str) -> Sequence[Row]:
    return connection.execute(_STEPS, {"run": contract_id}).all()


def run_folder(contract_id: str) -> str:
    """Where in the store everything of one run lies."""
    return f"runs/{contract_id}"


@dataclass
class Change:
    """One transaction, and whom to tell of it."""

    connection: sa.Connection
    now_us: int
    revised: set[str] = field(default_factory=set)
    new_attempts: list[str] = field(default_factory=list)
    due_machines: list[str] = field(default_factory=list)
    announcements: list[tuple[Changes, str]] = field(default_factory=list)

    def update_run(self, contract_id: str, **values: object) -> None:
        self.connection.execute(_UPDATE_RUN, {"run": contract_id, **values})
        self.revised.add(contract_id)

    def update_step(self, contract_id: str, position: int, **values: object) -> None:
        self.connection.execute(_UPDATE_STEP, {"run": contract_id, "at": position, **values})
        self.revised.add(contract_id)

    def log(self, contract_id: str, lines: list[tuple[str, str]], *, own: bool = False) -> None:
        """Add (task, text) lines. A full log takes only notes, and the executor's `own`."""
        if not lines:
            return
        count = read_run(self.connection, contract_id).log_lines
        if not own and count + len(lines) >= MAX_RUN_LINES:
            room = max(MAX_RUN_LINES - count - 1, 0)
            full = ("", f"The log has reached {MAX_RUN_LINES:,} lines; the rest is dropped.")
            lines, rest = lines[:room] + [full] * (count < MAX_RUN_LINES), lines[room:]
            for task, text in rest:
                if has_room(text, count + len(lines), MAX_RUN_LINES):
                    lines.append((task, text))
            if not lines:
                return
        common = {"contract_id": contract_id, "at_us": self.now_us}
        rows = [
            {**common, "sequence": sequence, "task": task, "text": text}
            for sequence, (task, text) in enumerate(lines, count + 1)
        ]
        self.connection.execute(schema.log_lines.insert(), rows)
        self.update_run(contract_id, log_lines=count + len(lines))


class Transactions:
    """The database, and the bells that go with it."""

    def __init__(
        self,
        database: Database,
        ring_attempt: Callable[[str], None],
        ring_machine: Callable[[str], None],
        *,
        shared: bool,
    ) -> None:
        self.database = database
        self.ring_attempt, self.ring_machine = ring_attempt, ring_machine
        self.changes = Changes(database, schema.runs, shared=shared)
        self.count = 0
        """Moves whenever this process has written, or has tried to."""

    def installation(self) -> str:
        with self.database.reading() as connection:
            return str(connection.execute(_INSTALLATION).scalar_one())

    @contextmanager
    def changing(self, *, durable: bool = True) -> Iterator[Change]:
        """Writers take turns, across replicas too, so what is read here stays true."""
        try:
            with self.database.transaction(durable=durable) as connection:
                if not self.database.is_sqlite:
                    connection.execute(_LOCK)
                change = Change(connection, now_us(connection))
                yield change
                for contract_id in change.revised:
                    connection.execute(_REVISE, {"run": contract_id})
        finally:
            self.count += 1
        for attempt_id in change.new_attempts:
            self.ring_attempt(attempt_id)
        for machine_id in change.due_machines:
            self.ring_machine(machine_id)
        for changes, key in change.announcements:
            changes.announce(key)
        for contract_id in change.revised:
            self.changes.announce(contract_id)
