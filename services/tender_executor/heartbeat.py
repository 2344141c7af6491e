"""Whether a step that was sold now would start: the broker, a worker and its database answer."""

from __future__ import annotations

from collections.abc import Callable

import sqlalchemy as sa

from tender.runtime.database import NOW_US, Database
from tender_executor import schema

BEAT_SECONDS = 2.0
_SILENT_BEATS = 5
_BEAT = schema.installation.update().values(heartbeats=schema.installation.c.heartbeats + 1)
_COUNT = sa.select(schema.installation.c.heartbeats)
_AT_WORK = sa.select(sa.func.count()).where(
    schema.attempts.c.ended_at_us.is_(None), schema.attempts.c.lease_until_us > NOW_US
)


def beat(database: Database) -> None:
    """The worker's side."""
    with database.transaction(durable=False) as connection:
        connection.execute(_BEAT)


class Heartbeat:
    """The server's side. It counts its own unanswered calls, so a host that slept loses none."""

    def __init__(self, database: Database, ring: Callable[[], None], worker_threads: int) -> None:
        self._database = database
        self._ring = ring
        self._worker_threads = worker_threads
        self._count = -1
        self._unanswered = 0

    def trouble(self) -> str | None:
        silent = self._unanswered >= _SILENT_BEATS
        return "None of its workers answers." if silent else None

    def ask(self) -> None:
        with self._database.reading() as connection:
            count = connection.execute(_COUNT).scalar_one()
            # A worker with a step on every thread has none to answer with.
            answered = (
                count != self._count
                or connection.execute(_AT_WORK).scalar_one() >= self._worker_threads
            )
        self._count, self._unanswered = count, 0 if answered else self._unanswered + 1
        self._ring()
