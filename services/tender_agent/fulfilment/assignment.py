"""One contract in one worker's hands."""

from __future__ import annotations

import threading
import time
from typing import Any

from tender.errors import NotFound, WrongState
from tender.runtime.database import MICROS, Database, now_us
from tender.runtime.leases import Lease
from tender.v1 import executor_pb2
from tender_agent.contracts import find_contract
from tender_agent.schema import Stage

_REREAD_SECONDS = 1.0


class Interrupted(Exception):
    """The agent is stopping, or another worker has the contract. It stays due."""


class Assignment:
    """A leased row of `agent_contracts`."""

    def __init__(
        self, database: Database, contract_id: str, lease: Lease, stopping: threading.Event
    ) -> None:
        self.contract_id = contract_id
        self._database = database
        self._lease = lease
        self._stopping = stopping
        self._reread()
        self.plan = executor_pb2.Plan.FromString(self.row.plan or b"")

    @property
    def remaining_seconds(self) -> float:
        """Until the cut-off."""
        return self._remaining_seconds - (time.monotonic() - self._read_at)

    def check_held(self) -> None:
        if self._stopping.is_set() or self._lease.lost.is_set():
            raise Interrupted

    def check_wanted(self) -> None:
        """Raise `WrongState` if there is no point in going on with the job."""
        self.check_held()
        if time.monotonic() - self._read_at > _REREAD_SECONDS:
            self._reread()
        if self.row.stage == Stage.CLOSING or self.remaining_seconds <= 0:
            raise WrongState("The contract has ended.")

    def save(self, *, durable: bool = False, **values: Any) -> None:
        """Change the row. Losing a change that is not durable only repeats some work."""
        with self._database.transaction(durable=durable) as connection:
            if not self._lease.write(connection, **values):
                raise Interrupted

    def _reread(self) -> None:
        with self._database.reading() as connection:
            row, now = find_contract(connection, self.contract_id), now_us(connection)
        if row is None:
            raise NotFound(f"There is no contract {self.contract_id}.")
        self.row = row
        self._remaining_seconds: float = ((row.cutoff_at_us or 0) - now) / MICROS
        self._read_at = time.monotonic()
