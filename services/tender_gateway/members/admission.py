"""Who is at the door, and whether they are coming too fast."""

from __future__ import annotations

import threading
import time

from tender.errors import RateLimited
from tender.runtime.keys import Caller, Role, fixed_keys
from tender_gateway.members.keys import Members
from tender_gateway.settings import GatewaySettings

_REMEMBER_SECONDS = 1.0
_BURST_SECONDS = 5.0
_AGENT_ALLOWANCE = 10


class Admission:
    """An authenticator. It remembers only valid keys, so strangers cannot fill its memory."""

    def __init__(self, settings: GatewaySettings, members: Members) -> None:
        self._first_operator = fixed_keys({Role.OPERATOR: settings.operator_key_hashes})
        self._members = members
        self._calls_per_second = settings.calls_per_second
        self._known: dict[str, tuple[Caller, float]] = {}
        self._paid_until: dict[Caller, float] = {}
        self._lock = threading.Lock()

    def __call__(self, sha256: str) -> Caller | None:
        caller = self._first_operator(sha256) or self._member(sha256)
        if caller and caller.role is not Role.OPERATOR:
            self._throttle(caller)
        return caller

    def forget_keys(self) -> None:
        """Make a revocation count at once on this replica; the others follow within a second."""
        self._known.clear()

    def _member(self, sha256: str) -> Caller | None:
        now = time.monotonic()
        caller, until = self._known.get(sha256, (None, now))
        if until <= now:
            self._known.pop(sha256, None)
            if caller := self._members.owner_of(sha256):
                self._known[sha256] = caller, now + _REMEMBER_SECONDS
        return caller

    def _throttle(self, caller: Caller) -> None:
        """Each call books `1 / rate` seconds, and a caller may be booked a few seconds ahead."""
        rate = self._calls_per_second * (_AGENT_ALLOWANCE if caller.role is Role.AGENT else 1)
        with self._lock:
            now = time.monotonic()
            booked = max(now, self._paid_until.get(caller, now))
            if booked - now >= _BURST_SECONDS:
                raise RateLimited(f"'{caller.name}' is over the limit of {rate:g} calls a second.")
            self._paid_until[caller] = booked + 1 / rate
