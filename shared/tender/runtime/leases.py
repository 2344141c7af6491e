"""Work as rows: the database is the truth, and a queue is only a doorbell.

A row has work when its `due_at_us` has passed. A worker claims it with an expiring token, renews
the token while it works outside any transaction, and writes back only if the token still holds.
"""

from __future__ import annotations

import logging
import secrets
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from tender.errors import Unreachable
from tender.runtime import activity
from tender.runtime.database import MICROS, NOW_US, Database

_log = logging.getLogger(__name__)


def lease_columns() -> list[sa.Column[Any]]:
    """The columns of a leased table. Index `due_at_us`; it is null when there is nothing to do."""
    return [
        sa.Column("due_at_us", sa.BigInteger),
        sa.Column("lease_token", sa.Text),
        sa.Column("lease_until_us", sa.BigInteger),
    ]


class Lease:
    """One worker's claim on one row."""

    def __init__(self, table: sa.Table, mine: sa.ColumnElement[bool]) -> None:
        self._table = table
        self._mine = mine
        self.lost = threading.Event()
        """Set once the claim is known to have passed to another worker: stop working."""

    def write(self, connection: sa.Connection, **values: Any) -> bool:
        """Update the row if the claim holds. If it does not, write nothing else either."""
        update = self._table.update().where(self._mine).values(**values)
        held = connection.execute(update).rowcount == 1
        if not held:
            self.lost.set()
        return held


class Leases:
    """Claims on the rows of one table, which has a one-column primary key."""

    def __init__(self, database: Database, table: sa.Table, seconds: float) -> None:
        self._database = database
        self._table = table
        self._seconds = seconds
        (self._id,) = table.primary_key.columns
        self._expiry = NOW_US + round(seconds * MICROS)
        self._claimable = sa.and_(
            table.c.due_at_us <= NOW_US, sa.func.coalesce(table.c.lease_until_us, 0) <= NOW_US
        )
        # As a subquery the time is read once, which lets PostgreSQL use the index.
        passed = table.c.due_at_us <= sa.select(NOW_US).scalar_subquery()
        due = sa.select(self._id).where(passed, self._claimable).order_by(table.c.due_at_us)
        self._due = due.limit(sa.bindparam("limit"))
        self._take = table.update().where(self._id == sa.bindparam("row"), self._claimable)
        self._take = self._take.values(lease_until_us=self._expiry)
        self._held: dict[str, tuple[object, Lease]] = {}
        self._renewing = False
        self._lock = threading.Lock()

    def due(self, limit: int = 100) -> list[Any]:
        """The ids of rows with work that nobody holds, longest due first: a sweeper's list."""
        with self._database.reading() as connection:
            return list(connection.scalars(self._due, {"limit": limit}))

    @contextmanager
    def claim(self, row_id: object) -> Iterator[Lease | None]:
        """Hold a due row for the block, or yield None if it is not due or another holds it.

        The row stays due afterwards unless the worker has moved or cleared `due_at_us`.
        """
        token = secrets.token_hex(16)
        with self._database.transaction(durable=False) as connection:
            taken = connection.execute(self._take, {"row": row_id, "lease_token": token})
        if taken.rowcount != 1:
            yield None
            return
        lease = Lease(self._table, (self._id == row_id) & (self._table.c.lease_token == token))
        with self._lock:
            self._held[token] = row_id, lease
            if not self._renewing:
                self._renewing = True
                threading.Thread(target=self._keep_renewing, name="leases", daemon=True).start()
        try:
            with activity.PROCESS.of():
                yield lease
        finally:
            with self._lock:
                del self._held[token]
            try:
                with self._database.transaction(durable=False) as connection:
                    lease.write(connection, lease_token=None, lease_until_us=None)
            except Unreachable as error:
                _log.warning("a lease is left to expire: %s", error)

    def _keep_renewing(self) -> None:
        """One thread and one statement, however many rows are held."""
        while True:
            time.sleep(self._seconds / 4)
            with self._lock:
                held = dict(self._held)
                if not held:
                    self._renewing = False
                    return
            try:
                self._renew(held)
            except Unreachable as error:
                _log.warning("leases are left to expire: %s", error)
            except Exception:
                _log.exception("leases are left to expire")

    def _renew(self, held: Mapping[str, tuple[object, Lease]]) -> None:
        token, ids = self._table.c.lease_token, [row_id for row_id, _ in held.values()]
        renew = self._table.update().where(self._id.in_(ids), token.in_(held))
        with self._database.transaction(durable=False) as connection:
            kept = connection.scalars(renew.values(lease_until_us=self._expiry).returning(token))
            for lost in held.keys() - set(kept):
                held[lost][1].lost.set()
