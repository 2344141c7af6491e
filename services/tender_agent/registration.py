"""Joining the market, which also tells the agent its name and the gateway's key."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tender.errors import TenderError, Unreachable
from tender.runtime.health import Trouble
from tender.runtime.keys import Caller, Role, fixed_keys
from tender.runtime.periodic import every
from tender.v1.gateway_supply_pb2 import RegisterRequest, RegisterResponse
from tender.v1.gateway_supply_pb2_grpc import SupplyServiceStub
from tender_agent.settings import AgentSettings

_log = logging.getLogger(__name__)
_HEARTBEAT_SECONDS = 10.0
_RETRY_SECONDS = 0.5
_CALL_SECONDS = 3.0
_GATEWAY = Caller(Role.GATEWAY.value, Role.GATEWAY)


class Registration:
    """Keeps the agent in the bidding, and says who a caller is."""

    def __init__(
        self,
        settings: AgentSettings,
        gateway: SupplyServiceStub,
        public_key: bytes,
        trouble: Trouble,
    ) -> None:
        self.trouble = trouble
        self._settings = settings
        self._gateway = gateway
        self._request = RegisterRequest(
            public_key=public_key, description=settings.description, regions=settings.regions
        )
        self._operators = fixed_keys({Role.OPERATOR: settings.operator_key_hashes})
        self._answer = RegisterResponse()
        self._calling = threading.Lock()
        self._next_at = 0.0
        self._complaint = ""

    @property
    def name(self) -> str:
        """The name that the agent was admitted under; empty until the gateway has answered."""
        return self._answer.name

    def authenticate(self, key_sha256: str) -> Caller | None:
        if key_sha256 == self._answer.gateway_key_sha256:
            return _GATEWAY
        if (operator := self._operators(key_sha256)) or self.name:
            return operator
        with self._calling:  # the gateway's first call may overtake its answer to Register
            if not self.name:
                raise Unreachable("The agent has not yet registered with its gateway.")
        return self.authenticate(key_sha256)

    @contextmanager
    def kept_up(self, bound_address: str) -> Iterator[None]:
        """Register before the block if the gateway answers, and go on doing so during it."""
        self._request.address = self._settings.advertise or bound_address
        self._register_if_due()
        with every(_RETRY_SECONDS, self._register_if_due, "registering"):
            yield

    def _register_if_due(self) -> None:
        if (trouble := self.trouble() or "") != self._request.trouble:
            self._request.trouble, self._next_at = trouble, 0.0
        if time.monotonic() < self._next_at:
            return
        try:
            with self._calling:
                self._answer = self._gateway.Register(self._request, timeout=_CALL_SECONDS)
        except TenderError as error:
            if str(error) != self._complaint:
                _log.warning("not registered: %s", error)
            self._complaint = str(error)
        else:
            self._next_at, self._complaint = time.monotonic() + _HEARTBEAT_SECONDS, ""
