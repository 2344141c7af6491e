"""Waiting for a row to change: at once when this process changes it, else at the next poll.

One thread polls for all who wait, with one query.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import sqlalchemy as sa

from tender.errors import Unreachable
from tender.runtime.database import Database

MAX_WAIT_SECONDS = 30.0
_SHORTEST_POLL_SECONDS = 0.02
_LONGEST_POLL_SECONDS = 0.5
_POLLING_SHARE = 0.04
"""The most of one core that polling may take."""
_NAP_SECONDS = 1.0


class _Revised(Protocol):
    @property
    def revision(self) -> int: ...


Value = TypeVar("Value", bound=_Revised)


@dataclass(eq=False)
class _Waiter:
    key: str
    since: float = field(default_factory=time.monotonic)
    revision: int | None = None
    """The last that it has read; None while it reads."""
    woken: threading.Event = field(default_factory=threading.Event)


class Changes:
    """Wakes the threads that wait on rows of a table, which has one key and a `revision`."""

    def __init__(
        self, database: Database, table: sa.Table, *, shared: bool = True, eager: bool = False
    ) -> None:
        """Unless other processes are expected to write to it, polls are only a safety net.

        If `eager`, they do not slow down: a long wait is then no sign that nobody is in a hurry.
        """
        self._longest_seconds = 0.0 if eager else _LONGEST_POLL_SECONDS
        self._least_seconds = _SHORTEST_POLL_SECONDS if shared else _LONGEST_POLL_SECONDS
        (key,) = table.primary_key.columns
        self._database = database
        self._query = sa.select(key, table.c.revision).where(
            key.in_(sa.bindparam("keys", expanding=True))
        )
        self._lock = threading.Lock()
        self._joined = threading.Condition(self._lock)
        self._waiting: dict[str, set[_Waiter]] = {}
        self._polling = False
        self._closed = False

    def announce(self, key: str) -> None:
        """Say, after the commit, that the row behind `key` has changed."""
        with self._lock:
            for waiter in self._waiting.get(key, ()):
                waiter.woken.set()

    def close(self) -> None:
        """End every wait, now and later, so that a server can drain."""
        with self._lock:
            self._closed = True
            self._joined.notify()
        for waiter in self._waiters():
            waiter.woken.set()

    def wait(
        self, key: str, read: Callable[[], Value], ready: Callable[[Value], bool], seconds: float
    ) -> Value:
        """Read at each change until the value is ready or the time is up, and return the last.

        `ready` is also asked every second, in case it depends on more than the row.
        """
        if seconds <= 0:
            return read()
        waiter = _Waiter(key)
        until = waiter.since + min(seconds, MAX_WAIT_SECONDS)
        with self._lock:
            self._waiting.setdefault(key, set()).add(waiter)
        try:
            value = read()
            while not (ready(value) or self._closed) and (left := until - time.monotonic()) > 0:
                self._poll_for(waiter, value.revision)
                if waiter.woken.wait(min(left, _NAP_SECONDS)) or left <= _NAP_SECONDS:
                    waiter.revision = None
                    waiter.woken.clear()
                    value = read()
            return value
        finally:
            with self._lock:
                self._waiting[key].discard(waiter)
                if not self._waiting[key]:
                    del self._waiting[key]

    def _poll_for(self, waiter: _Waiter, revision: int) -> None:
        with self._lock:
            if waiter.revision is None:
                waiter.revision = revision
                self._joined.notify()
            if not self._polling:
                self._polling = True
                threading.Thread(target=self._poll, name="changes", daemon=True).start()

    def _waiters(self) -> list[_Waiter]:
        with self._lock:
            return [waiter for waiters in self._waiting.values() for waiter in waiters]

    def _poll(self) -> None:
        """Polls slow down as the newest wait grows, so they add at most a twentieth to it."""
        rest_seconds = self._least_seconds
        try:
            while not self._closed:
                time.sleep(rest_seconds)
                started = time.thread_time()
                if waiters := self._waiters():
                    self._wake_outdated(waiters)
                newest = max((waiter.since for waiter in waiters), default=0.0)
                spent_seconds = time.thread_time() - started
                rest_seconds = max(self._least_seconds, spent_seconds / _POLLING_SHARE)
                pause_seconds = min((time.monotonic() - newest) / 20, self._longest_seconds)
                with self._lock:
                    if self._waiting:
                        self._joined.wait(max(0.0, pause_seconds - rest_seconds))
                    elif not self._closed:
                        self._joined.wait()
        finally:
            self._polling = False

    def _wake_outdated(self, waiters: list[_Waiter]) -> None:
        try:
            with self._database.reading() as connection:
                rows = connection.execute(self._query, {"keys": [each.key for each in waiters]})
                revisions = {key: revision for key, revision in rows}  # noqa: C416
        except Unreachable:
            revisions = {}  # each reads for itself, and so hears of the outage
        for waiter in waiters:
            if waiter.revision not in (None, revisions.get(waiter.key)):
                waiter.woken.set()
