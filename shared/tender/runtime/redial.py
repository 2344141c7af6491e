"""Finds a peer again whose name was gone for a while, as a stopped container's is.

After a failed look-up gRPC waits ever longer for the next, up to two minutes, and no option
changes that. A new channel looks the name up at once.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import grpc

_NO_CONNECTION = ("failed to connect to all addresses", "errors resolving", "DNS resolution failed")
_TRY_SECONDS = 1.5


class Line:
    """A channel that, while it cannot connect, gives way to a new one that can."""

    def __init__(self, dial: Callable[[], grpc.Channel], *, may_move: bool) -> None:
        self.channel = dial()
        self._dial = dial
        self._may_move = may_move
        self._former: grpc.Channel | None = None
        """Left open, since a peer that is draining may still answer calls on it."""
        self._trying = threading.Lock()
        self._lock = threading.Lock()

    def failed(self, failure: grpc.RpcError) -> None:
        """Dial anew in the background, so that calls to a peer that is away still fail at once."""
        lost = self._may_move and (failure.details() or "").startswith(_NO_CONNECTION)
        if lost and self._trying.acquire(blocking=False):
            threading.Thread(target=self._try, name="redial", daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._may_move = False
        for channel in filter(None, (self.channel, self._former)):
            channel.close()

    def _try(self) -> None:
        spare: grpc.Channel | None = None
        try:
            spare = self._dial()
            if _connects(spare):
                with self._lock:
                    if self._may_move:
                        self.channel, self._former, spare = spare, self.channel, self._former
        finally:
            if spare:
                spare.close()
            self._trying.release()


def _connects(channel: grpc.Channel) -> bool:
    """Any answer will do, also that the peer has no such method."""
    check: Any = channel.unary_unary("/grpc.health.v1.Health/Check")
    try:
        check(b"", _TRY_SECONDS, wait_for_ready=True)
    except grpc.RpcError as failure:
        return failure.code() not in (
            grpc.StatusCode.DEADLINE_EXCEEDED,
            grpc.StatusCode.UNAVAILABLE,
        )
    return True
