"""Runs contracts' steps: at once when asked, and by sweeping for timers and dropped work."""

from __future__ import annotations

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import sqlalchemy as sa

from tender.errors import TenderError, Unreachable
from tender.runtime import activity, logs
from tender.runtime.database import MICROS, NOW_US, Database
from tender.wire.times import micros_of
from tender_gateway.contracts import ContractRow, Contracts
from tender_gateway.lifecycle.steps import Lifecycle
from tender_gateway.members.registry import MAX_CALLS_PER_AGENT
from tender_gateway.schema import contracts

_log = logging.getLogger(__name__)

SWEEP_SECONDS = 0.25
_THREADS = 8 * MAX_CALLS_PER_AGENT
_SWEPT_AT_ONCE = 32
_MOST_STEPS_AT_ONCE = 16
_RETRY_US = (MICROS // 4, 600 * MICROS)

_IS_DUE = contracts.c.due_at_us <= sa.select(NOW_US).scalar_subquery()
_DUE = sa.select(contracts.c.contract_id).where(_IS_DUE).order_by(contracts.c.due_at_us)
_DUE = _DUE.limit(_SWEPT_AT_ONCE)


class Driver:
    def __init__(
        self,
        database: Database,
        contracts: Contracts,
        lifecycle: Lifecycle,
        takeover_seconds: float,
    ) -> None:
        self._database = database
        self._contracts = contracts
        self._lifecycle = lifecycle
        self._takeover_us = round(takeover_seconds * MICROS)
        self._pool = ThreadPoolExecutor(_THREADS, "contract")
        self._lock = threading.Lock()
        self._asked_again: dict[str, bool] = {}

    def drive(self, contract_id: str) -> None:
        """Take a contract as far as it can go, in the background."""
        with self._lock:
            under_way = contract_id in self._asked_again
            self._asked_again[contract_id] = under_way
        if not under_way:
            with suppress(RuntimeError):  # draining: the row stays due for another process
                self._pool.submit(self._run, contract_id)

    def sweep(self) -> None:
        """Drive what is due. Putting it off first keeps other replicas from repeating the work."""
        with self._database.reading() as connection:
            due = connection.scalars(_DUE).all()
        for contract_id in due[: max(0, _THREADS - len(self._asked_again))]:
            claim = contracts.update().where(contracts.c.contract_id == contract_id, _IS_DUE)
            with self._database.transaction(durable=False) as connection:
                taken = connection.execute(claim.values(due_at_us=NOW_US + self._takeover_us))
            if taken.rowcount:
                self.drive(contract_id)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _run(self, contract_id: str) -> None:
        again = True
        while again:
            with logs.about(contract_id):
                try:
                    self._advance(contract_id)
                except Unreachable as error:
                    _log.warning("left for the sweeper: %s", error)
                except Exception:
                    _log.exception("a step failed, and is left for the sweeper")
            with self._lock:
                again = self._asked_again.pop(contract_id)
                if again:
                    self._asked_again[contract_id] = False

    def _advance(self, contract_id: str) -> None:
        for _ in range(_MOST_STEPS_AT_ONCE):
            row = self._contracts.get(contract_id)
            if row.due_at_us is None:
                return
            if row.is_final and not row.concluded and row.agreement.checks:
                self.drive(row.agreement.checks)
            try:
                with activity.PROCESS.of():
                    wake_us = self._lifecycle.step(row)
            except TenderError as error:
                _log.warning("a step will be tried again: %s", error)
                wake_us = _retry_time(row)
            if wake_us is not None:
                self._sleep(row, wake_us)
                return

    def _sleep(self, row: ContractRow, wake_us: int) -> None:
        """Set the timer, unless the contract has changed in a way that set one of its own."""
        unchanged = contracts.c.state == row.state
        if row.started_us is None or row.is_final:  # an upload or a dispute keeps the state
            unchanged &= contracts.c.revision == row.revision
        timer = contracts.update().where(contracts.c.contract_id == row.contract_id, unchanged)
        with self._database.transaction(durable=False) as connection:
            connection.execute(timer.values(due_at_us=wake_us))


def _retry_time(row: ContractRow) -> int:
    """Soon at first, and more slowly the longer that the step has been waiting."""
    since_us = row.invoiced_us or (row.started_us or row.created_us) + (row.elapsed_us or 0)
    if dispute := row.disputed:
        since_us = micros_of(dispute.verdict_time if dispute.verdict else dispute.open_time)
    least, most = _RETRY_US
    return row.now_us + min(max(least, (row.now_us - since_us) // 10), most)
