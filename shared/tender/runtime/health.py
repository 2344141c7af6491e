"""gRPC health checks, which also say what is wrong with a service that cannot do its work."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from tender.errors import TenderError, Unreachable
from tender.runtime.channel import CALL_SECONDS, connect
from tender.runtime.transport import Transport

Trouble = Callable[[], str | None]
"""Says, quickly and in words that anybody may read, why a service cannot do its work just now."""

_TRAILER = "tender-trouble"
_Answer = health_pb2.HealthCheckResponse


class Troubled(Unreachable):
    """A service answers, and says that it cannot do its work."""


class Health(health.HealthServicer):
    """The whole server's status allows for its trouble. A named service's says that it answers."""

    def __init__(self, trouble: Trouble) -> None:
        super().__init__()
        self._trouble = trouble

    def Check(self, request: health_pb2.HealthCheckRequest, context: Any) -> _Answer:
        answer: _Answer = super().Check(request, context)
        if answer.status == _Answer.SERVING and not request.service and (said := self._trouble()):
            printable = "".join(c if " " <= c <= "~" else "?" for c in said[:500])
            context.set_trailing_metadata([(_TRAILER, printable)])
            answer.status = _Answer.NOT_SERVING
        return answer


def check_health(channel: grpc.Channel, seconds: float = CALL_SECONDS) -> None:
    """Raise `Unreachable` unless the peer is fit for work, or answers that it has no such check."""
    stub: Any = health_pb2_grpc.HealthStub(channel)
    call = stub.Check.future(health_pb2.HealthCheckRequest(), seconds)
    try:
        serving = call.result().status == _Answer.SERVING
    except Unreachable:
        raise
    except TenderError:
        return
    if said := call.trailer(_TRAILER):
        raise Troubled(said)
    if not serving:
        raise Unreachable("It is shutting down.")


def is_serving(address: str, transport: Transport | None = None) -> bool:
    """Whether a service answers at the address, and is not draining."""
    with connect(address, "", transport) as channel:
        try:
            check_health(channel)
        except Unreachable as error:
            return isinstance(error, Troubled)
    return True
