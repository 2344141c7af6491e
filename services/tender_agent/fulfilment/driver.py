"""Works through the contracts that are due, each on a thread of its own and under a lease.

It only waits on peers and copies bytes, so it needs no broker: an award starts at once, and a
sweep finds what a crash or an outage left behind.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from tender.errors import TenderError
from tender.runtime import logs
from tender.runtime.database import MICROS, NOW_US, Database
from tender.runtime.leases import Leases
from tender_agent.fulfilment.assignment import Assignment, Interrupted
from tender_agent.fulfilment.closing import Closing
from tender_agent.fulfilment.delivery import Delivery
from tender_agent.schema import Stage, contracts

_log = logging.getLogger(__name__)
_MAX_CONTRACTS = 1_024
_RETRY_US = (MICROS // 2, 60 * MICROS)


class Fulfilment:
    """One replica's share of the work."""

    def __init__(
        self,
        database: Database,
        lease_seconds: float,
        delivery: Delivery,
        closing: Closing,
        on_change: Callable[[], None],
    ) -> None:
        self._database = database
        self._leases = Leases(database, contracts, lease_seconds)
        self._delivery = delivery
        self._closing = closing
        self._on_change = on_change
        self._threads = ThreadPoolExecutor(_MAX_CONTRACTS, "contract")
        self._taken: set[str] = set()
        self._lock = threading.Lock()
        self._stopping = threading.Event()

    def ring(self, contract_id: str) -> None:
        """Look at a contract now."""
        with self._lock:
            if contract_id not in self._taken and not self._stopping.is_set():
                self._taken.add(contract_id)
                self._threads.submit(self._take, contract_id)

    def sweep(self) -> None:
        for contract_id in self._leases.due():
            self.ring(contract_id)

    def close(self) -> None:
        """Let go of every contract. Runs go on, and the next start takes them up."""
        with self._lock:
            self._stopping.set()
        self._threads.shutdown(cancel_futures=True)

    def _take(self, contract_id: str) -> None:
        try:
            with logs.about(contract_id), self._leases.claim(contract_id) as lease:
                if lease:
                    self._advance(Assignment(self._database, contract_id, lease, self._stopping))
        except Interrupted:
            pass
        except Exception:
            _log.exception("contract %s is left for the next sweep", contract_id)
        finally:
            with self._lock:
                self._taken.discard(contract_id)
            self._on_change()

    def _advance(self, assignment: Assignment) -> None:
        try:
            if assignment.row.stage in (Stage.AWARDED, Stage.RUNNING):
                self._delivery.carry_out(assignment)
                assignment.save(stage=Stage.CLOSING)
            self._closing.close(assignment)
        except (TenderError, OSError) as error:
            _log.warning("to be tried again: %s", error)
            # While the clock runs every moment counts. Afterwards the pauses may grow.
            now_us, (least, most) = round(time.time() * MICROS), _RETRY_US
            waited_us = now_us - (assignment.row.invoiced_at_us or now_us)
            assignment.save(due_at_us=NOW_US + min(max(least, waited_us // 10), most))
