"""What happens with time: lapses, time limits, caps, lost messages and clean-up."""

from __future__ import annotations

import re
import time
from collections.abc import Collection
from contextlib import suppress

import sqlalchemy as sa

from tender.errors import NotFound
from tender.runtime.database import MICROS, now_us
from tender.runtime.leases import Leases
from tender.store import ObjectStore
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender_executor import bills, idle_costs, schema
from tender_executor.dispatch import Dispatcher
from tender_executor.keeping import Keeping
from tender_executor.runs import OUT_OF_TIME, end_run
from tender_executor.schema import MachineState
from tender_executor.settings import ExecutorSettings
from tender_executor.stranding import Rescue
from tender_executor.transactions import Row, Transactions, run_folder
from tender_executor.watching import describe

_BATCH = 100
_runs = schema.runs.c
_OVERDUE = sa.select(schema.runs).where(_runs.ends_at_us <= sa.bindparam("now")).limit(_BATCH)
_TO_CLEAN = (
    sa.select(schema.runs)
    .where(_runs.clean_at_us <= sa.bindparam("now"))
    .order_by(_runs.clean_at_us)
    .limit(_BATCH)
)
_LIVE = sa.select(schema.attempts.c.id).where(schema.attempts.c.ended_at_us.is_(None))
_KEPT = sa.select(schema.machines.c.id).where(
    schema.machines.c.state == MachineState.LIVE,
    schema.machines.c.session.is_(None),
    schema.machines.c.booked_at_us.is_not(None),
)
_LOGS = re.compile(r"runs/[^/]+/[^/]+/emr/logs/")
_STRANDED_LOSSES = 4
"""A step with nowhere to go waits for a host this many times as long as one takes to be lost."""
_OF_A_RUN = (schema.log_lines, schema.attempts, schema.steps, schema.orders, schema.runs)


def live_attempt_ids(transactions: Transactions) -> Collection[str]:
    """The attempts whose machines may rightly exist: those at work, and those that left one."""
    with transactions.database.reading() as connection:
        return set(connection.scalars(sa.union_all(_LIVE, _KEPT)))


class Sweeper:
    """Any number of replicas may sweep at once."""

    def __init__(
        self,
        settings: ExecutorSettings,
        transactions: Transactions,
        dispatcher: Dispatcher,
        keeping: Keeping,
        store: ObjectStore,
    ) -> None:
        self._settings = settings
        self._transactions = transactions
        self._dispatcher = dispatcher
        self._store = store
        self._leases = Leases(transactions.database, schema.attempts, settings.lease_seconds)
        self._machines = Leases(transactions.database, schema.machines, settings.lease_seconds)
        self._reservations = keeping.rules.reservations
        self._rescue = Rescue(_STRANDED_LOSSES * settings.hosts.lost_seconds)
        self._booked = False

    def sweep(self) -> None:
        """End what is overdue, start what can start, and ring for what nobody holds."""
        for attempt_id in self._leases.due():
            self._transactions.ring_attempt(attempt_id)
        for machine_id in self._machines.due():
            self._transactions.ring_machine(machine_id)
        read_at = time.time()
        with self._transactions.database.reading() as connection:
            at_us = now_us(connection)
            overdue = connection.execute(_OVERDUE, {"now": at_us}).first()
            overspent = self._overspent(connection, at_us)
            backlog = self._dispatcher.backlog(connection, at_us)
            startable = self._dispatcher.startable(connection, backlog, read_at)
            stranded = self._rescue.find(backlog, at_us)
            if not (overdue or overspent or startable or stranded):
                return
        with self._transactions.changing() as change:
            for run in change.connection.execute(_OVERDUE, {"now": change.now_us}).all():
                if run.state == pb.RUN_STATE_RESERVED:
                    lapsed = "The reservation lapsed."
                    end_run(change, run.contract_id, pb.RUN_STATE_CANCELLED, lapsed)
                else:
                    overspent[run.contract_id] = OUT_OF_TIME
            for contract_id, reason in overspent.items():
                end_run(change, contract_id, pb.RUN_STATE_FAILED, reason, job_pb2.FAULT_AGENT)
            self._rescue.move(change, self._dispatcher.backlog(change.connection, change.now_us))
            self._dispatcher.dispatch(change)

    def book(self) -> None:
        """Bring idle time into the books."""
        with self._transactions.database.reading() as connection:
            if self._booked and not (self._reservations or idle_costs.accruing(connection)):
                return
        with self._transactions.changing(durable=False) as change:
            idle_costs.book(change, idle_costs.accruing(change.connection))
            idle_costs.book_vacancies(change, self._reservations)
        self._booked = True

    def clean(self) -> None:
        """Delete an ended run's intermediate files soon, and the rest after the retention."""
        with self._transactions.database.reading() as connection:
            due = connection.execute(_TO_CLEAN, {"now": now_us(connection)}).all()
        for run in due:
            if run.tidied:
                self._purge(run.contract_id)
            else:
                with suppress(NotFound):  # another replica has been quicker
                    self._tidy(run)

    def _overspent(self, connection: sa.Connection, at_us: int) -> dict[str, str]:
        return {
            attempt.contract_id: f"The run was stopped at {bills.cap_in_words(pool)}."
            for pool in self._dispatcher.pools
            if pool.spend_cap_nanos
            and pool.spend_cap_nanos < bills.spent_nanos(connection, pool, at_us)
            for attempt in bills.live_attempts(connection, pool)
            if attempt.report is None
        }

    def _tidy(self, run: Row) -> None:
        with self._transactions.database.snapshot() as connection:
            view = describe(connection, run.contract_id, run.log_lines)
        if view.torn_down:
            delivered = {output.key for output in view.outputs}
            failed = not all(attempt.completed for attempt in view.attempts)
            for key in set(self._store.keys(run_folder(run.contract_id))) - delivered:
                if not (failed and _LOGS.match(key)):
                    self._store.delete(key)
        wait = self._settings.retention_seconds if view.torn_down else self._settings.sweep_seconds
        with self._transactions.changing(durable=False) as change:
            clean_at_us = change.now_us + round(wait * MICROS)
            later = schema.runs.update().values(tidied=view.torn_down, clean_at_us=clean_at_us)
            change.connection.execute(later.where(_runs.contract_id == run.contract_id))

    def _purge(self, contract_id: str) -> None:
        self._store.delete(run_folder(contract_id))
        with self._transactions.changing(durable=False) as change:
            for table in _OF_A_RUN:
                change.connection.execute(table.delete().where(table.c.contract_id == contract_id))
            long_ago_us = change.now_us - round(self._settings.retention_seconds * MICROS)
            gone = (
                schema.machines.c.state == MachineState.GONE,
                schema.machines.c.gone_at_us < long_ago_us,
            )
            held = sa.select(schema.attempts.c.machine_id).where(
                schema.attempts.c.ended_at_us.is_(None),
                schema.attempts.c.machine_id == schema.machines.c.id,
            )
            change.connection.execute(schema.machines.delete().where(*gone, ~held.exists()))
