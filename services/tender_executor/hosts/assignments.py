"""The steps that hosts have been given. A step ends once: by its host's word, or by its loss."""

from __future__ import annotations

from dataclasses import dataclass

import sqlalchemy as sa

from tender.errors import WrongState
from tender.runtime.changes import Changes
from tender.v1 import host_pb2, job_pb2
from tender_executor import machines, schema
from tender_executor.schema import MachineState
from tender_executor.transactions import Change, Row, Transactions

_assignments = schema.assignments.c
_THE_ONE = _assignments.attempt_id == sa.bindparam("attempt")
_OPEN_ON = _assignments.open & (_assignments.machine_id == sa.bindparam("machine"))
_STATUS = sa.select(_assignments.revision, _assignments.status).where(_THE_ONE)
_ORDERS = sa.select(*_assignments["orders", "output_folder"]).where(_THE_ONE, _OPEN_ON)
_OPEN_IDS = sa.select(_assignments.attempt_id).where(_OPEN_ON)
_REVISE = schema.assignments.update().values(revision=_assignments.revision + 1)
_REPORT = _REVISE.where(_THE_ONE, _OPEN_ON)
_CLOSE_ALL = _REVISE.where(_OPEN_ON).returning(_assignments.attempt_id)
_DELETE = schema.assignments.delete().where(_THE_ONE).returning(*_assignments["machine_id", "open"])
_WAKE = (
    schema.machines.update()
    .where(schema.machines.c.id == sa.bindparam("machine"))
    .values(revision=schema.machines.c.revision + 1)
)


@dataclass(frozen=True)
class Report:
    """What a worker sees of its step."""

    revision: int
    status: bytes | None


class Assignments:
    """A worker waits on `statuses`, and a host's call on `orders`."""

    def __init__(self, transactions: Transactions, *, shared: bool) -> None:
        self._transactions, self._database = transactions, transactions.database
        self.orders = Changes(self._database, schema.machines, shared=shared, eager=shared)
        self.statuses = Changes(self._database, schema.assignments, shared=shared)

    def give(self, machine_id: str, orders: host_pb2.StepOrders, output_folder: str) -> None:
        """Giving it again changes nothing."""
        row = {
            "attempt_id": orders.attempt_id,
            "machine_id": machine_id,
            "open": True,
            "output_folder": output_folder,
            "orders": orders.SerializeToString(),
        }
        insert = self._database.insert(schema.assignments).on_conflict_do_nothing()
        with self._transactions.changing(durable=False) as change:
            machine = machines.read_machine(change.connection, machine_id)
            change.connection.execute(insert, row)
            if machine.state == MachineState.LIVE:
                self.wake(change, machine_id)
            else:
                self.fail_all(change, machine_id, "was lost")

    def take_back(self, attempt_id: str) -> None:
        with self._transactions.changing(durable=False) as change:
            gone = change.connection.execute(_DELETE, {"attempt": attempt_id}).first()
            if gone and gone.open:
                self.wake(change, gone.machine_id)

    def fail_all(self, change: Change, machine_id: str, how: str) -> None:
        """End a host's steps, so that they run elsewhere."""
        end = host_pb2.StepEnd(fault=job_pb2.FAULT_AGENT, message=f"Its host {how}.", retry=True)
        status = host_pb2.StepStatus(end=end).SerializeToString()
        closed = {"machine": machine_id, "open": False, "status": status}
        for attempt_id in change.connection.scalars(_CLOSE_ALL, closed).all():
            change.announcements.append((self.statuses, attempt_id))
        self.wake(change, machine_id)

    def wake(self, change: Change, machine_id: str) -> None:
        change.connection.execute(_WAKE, {"machine": machine_id})
        change.announcements.append((self.orders, machine_id))

    def report(self, machine_id: str, attempt_id: str, status: host_pb2.StepStatus) -> None:
        values = {"status": status.SerializeToString(), "open": not status.HasField("end")}
        with self._database.transaction(durable=False) as connection:
            which = {"attempt": _plain(attempt_id), "machine": machine_id}
            if not connection.execute(_REPORT, which | values).rowcount:
                raise _withdrawn()
        self.statuses.announce(attempt_id)

    def latest(self, attempt_id: str) -> Report:
        with self._database.reading() as connection:
            row = connection.execute(_STATUS, {"attempt": attempt_id}).first()
        return Report(*row) if row else Report(0, None)

    def all_ids(self) -> list[str]:
        with self._database.reading() as connection:
            return list(connection.scalars(sa.select(_assignments.attempt_id)))

    def open_ids(self, machine_id: str) -> list[str]:
        with self._database.reading() as connection:
            return list(connection.scalars(_OPEN_IDS, {"machine": machine_id}))

    def open_orders(self, machine_id: str, attempt_id: str) -> Row:
        """The `orders` and `output_folder` of a step that this host has now."""
        with self._database.reading() as connection:
            which = {"attempt": _plain(attempt_id), "machine": machine_id}
            if (row := connection.execute(_ORDERS, which).first()) is None:
                raise _withdrawn()
        return row

    def close(self) -> None:
        self.orders.close()
        self.statuses.close()


def _plain(attempt_id: str) -> str:
    return attempt_id[:64].replace("\0", "")


def _withdrawn() -> WrongState:
    return WrongState("This host does not have that step.")
