"""FleetService: the machines are the executor's, and the agent passes its operator's calls on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.v1.fleet_pb2_grpc import FleetServiceStub


class FleetRelay:
    def __init__(self, executor: FleetServiceStub) -> None:
        self._executor = executor

    def __getattr__(self, method: str) -> Callable[[Any, Call], Any]:
        relayed = getattr(self._executor, method)
        return allow(Role.OPERATOR)(lambda request, call: relayed(request))
