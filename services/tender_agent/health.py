"""Whether the agent has all that it needs to quote for a job and to run it."""

from __future__ import annotations

import logging
from collections.abc import Mapping

import grpc

from tender.capacity import LEAST_FREE_BYTES
from tender.errors import Unreachable
from tender.runtime.database import Database
from tender.runtime.health import Troubled, check_health
from tender.store import ObjectStore

_log = logging.getLogger(__name__)

CHECK_SECONDS = 2.0
_ANSWER_SECONDS = 3.0


class Checkup:
    """Keeps the last finding, so that asking for it never waits."""

    def __init__(
        self, database: Database, store: ObjectStore, peers: Mapping[str, grpc.Channel]
    ) -> None:
        self._database = database
        self._store = store
        self._peers = peers
        self._found: str | None = None

    def trouble(self) -> str | None:
        return self._found

    def check(self) -> None:
        found = self._look()
        if found != self._found:
            _log.warning(f"out of the bidding: {found}" if found else "in the bidding again")
        self._found = found

    def _look(self) -> str | None:
        if self._store.free_bytes() < LEAST_FREE_BYTES:
            return "The agent's disk is full."
        if found := self._database.trouble():
            return f"The agent cannot work. {found}"
        for name, channel in self._peers.items():
            try:
                check_health(channel, _ANSWER_SECONDS)
            except Troubled as error:
                return f"The agent's {name} cannot work. {error}"
            except Unreachable:
                return f"The agent's {name} does not answer."
        return None
