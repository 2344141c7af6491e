"""Calls to the gateway, repeated through an outage for a bounded time."""

from __future__ import annotations

import random
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from tender.embedded.attach import Endpoint
from tender.errors import RateLimited, TenderError, Unreachable
from tender.v1.gateway_pb2_grpc import GatewayServiceStub

if TYPE_CHECKING:
    import grpc

T = TypeVar("T")

FIRST_CONTACT_SECONDS = 2.0
"""A gateway that has never answered is more likely misnamed than down."""
OUTAGE_SECONDS = 120.0


def pause(attempt: int, longest_seconds: float) -> None:
    """Sleep for a jittered time that doubles with each attempt, so clients fall out of step."""
    time.sleep(min(longest_seconds, 0.1 * 2 ** min(attempt, 10)) * random.uniform(0.5, 1))


def is_unknown_call(error: TenderError) -> bool:
    """Whether the market is older than the call that failed."""
    return "failed with UNIMPLEMENTED" in str(error)


@dataclass(frozen=True)
class _Line:
    endpoint: Endpoint
    channel: grpc.Channel
    stub: GatewayServiceStub


class Connection:
    """Opens on first use. Threads may share it."""

    def __init__(self, locate: Callable[[], Endpoint], patience_seconds: float | None) -> None:
        self._locate = locate
        self._patience_seconds = patience_seconds
        self._answered = False
        self._line: _Line | None = None
        self._lock = threading.Lock()

    @property
    def endpoint(self) -> Endpoint:
        return self._open().endpoint

    @property
    def patience_seconds(self) -> float:
        """How long an outage may last before it is an error."""
        if self._patience_seconds is not None:
            return self._patience_seconds
        known = self._answered or self.endpoint.embedded
        return OUTAGE_SECONDS if known else FIRST_CONTACT_SECONDS

    def hurried(self, patience_seconds: float) -> Connection:
        """Another connection to the same market, for a client that is on its way out."""
        return Connection(self._locate, patience_seconds)

    def call(self, ask: Callable[[GatewayServiceStub], T]) -> T:
        """The answer to a call that is safe to repeat."""
        give_up, attempt = None, 0
        while True:
            line, asked = self._open(), time.monotonic()
            try:
                answer = ask(line.stub)
            except (Unreachable, RateLimited) as error:
                if isinstance(error, RateLimited):
                    self._answered = True
                    if give_up:  # Time spent in the market's line is no outage.
                        give_up += time.monotonic() - asked
                give_up = give_up or time.monotonic() + self.patience_seconds
                if isinstance(error, Unreachable) and line.endpoint.embedded:
                    self._drop(line)  # It may have gone idle or been killed; it restarts elsewhere.
                if time.monotonic() >= give_up:
                    raise
                pause(attempt := attempt + 1, longest_seconds=2)
            else:
                self._answered = True
                return answer

    def close(self) -> None:
        if self._line:
            self._drop(self._line)

    def _open(self) -> _Line:
        with self._lock:
            if self._line is None:
                endpoint = self._locate()
                channel = endpoint.channel()
                self._line = _Line(endpoint, channel, GatewayServiceStub(channel))
            return self._line

    def _drop(self, line: _Line) -> None:
        with self._lock:
            if self._line is line:
                self._line = None
        line.channel.close()
