"""One service's tables, on SQLite or PostgreSQL. Instants are integer microseconds since 1970."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from filelock import FileLock
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles

from tender.capacity import LEAST_FREE_BYTES, free_bytes
from tender.errors import BadInput, Unreachable

MICROS = 1_000_000

SerialId = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
"""The type of a primary key that counts up by itself."""

_WAIT_SECONDS = 30
_FULL_SECONDS = 5
"""How long a write that failed for lack of room is held to be the present state."""
_OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)


class _Now(sa.sql.expression.FunctionElement[int]):
    type = sa.BigInteger()
    inherit_cache = True


@compiles(_Now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "(CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER) * 1000)"


@compiles(_Now, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "CAST(extract(epoch FROM clock_timestamp()) * 1000000 AS BIGINT)"


NOW_US: sa.ColumnElement[int] = _Now()
"""The database's own time, which replicas share. SQLite's counts whole milliseconds."""
_SELECT_NOW = sa.select(NOW_US)


def now_us(connection: sa.Connection) -> int:
    """The database's time."""
    return int(connection.execute(_SELECT_NOW).scalar_one())


class DatabaseFull(Unreachable):
    """An outage that a service sits out, and that a person is told of at once."""


class Database:
    """Connections to one database. An outage is raised as `Unreachable`."""

    def __init__(self, url: str) -> None:
        self.engine = _engine(url)
        self.is_sqlite = self.engine.dialect.name == "sqlite"
        # SQLite's own wait for the write lock sleeps in steps of milliseconds; this one does not.
        self._one_writer: AbstractContextManager[object] = (
            threading.RLock() if self.is_sqlite else nullcontext()
        )
        self._full_at = -math.inf

    def is_full(self) -> bool:
        """Whether its disk has no room, as far as can be told without writing."""
        if time.monotonic() < self._full_at + _FULL_SECONDS:
            return True
        file = self.engine.url.database if self.is_sqlite else None
        return file is not None and free_bytes(Path(file)) < LEAST_FREE_BYTES

    def trouble(self) -> str | None:
        """For a health check."""
        try:
            with self.reading() as connection:
                now_us(connection)
        except Unreachable as error:
            if not isinstance(error, DatabaseFull):
                return "Its database does not answer."
        return "The disk of its database is full." if self.is_full() else None

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """A connection on which each statement sees what is committed when it runs."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except sa.exc.SQLAlchemyError as error:
            if not (isinstance(error, _OUTAGES) or getattr(error, "connection_invalidated", False)):
                raise
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            # For lack of room SQLite may also report an I/O error, or a file that it cannot open.
            if "disk is full" in cause or "No space left" in cause or self.is_full():
                self._full_at = time.monotonic()
                raise DatabaseFull("The database's disk is full.") from error
            raise Unreachable(f"The database is unavailable: {cause}") from error

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """A connection on which every statement sees the same moment."""
        begin = "BEGIN" if self.is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        with self.reading() as connection:
            connection.exec_driver_sql(begin)
            yield connection

    @contextmanager
    def transaction(self, *, durable: bool = True) -> Iterator[sa.Connection]:
        """Commit at the end of the block, or roll back if it raises. Do not nest them.

        On SQLite writers take turns. On PostgreSQL they run at READ COMMITTED: lock a row that is
        read and then changed with `with_for_update()`. A commit that is not `durable` does not wait
        for the disk, and may be lost with the power, though not with the process.
        """
        with self._one_writer, self.reading() as connection:
            driver: Any = connection.connection.driver_connection
            if self.is_sqlite:
                if connection.info.get("durable") is not durable:
                    driver.execute(f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}")
                    connection.info["durable"] = durable
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                relaxed = "" if durable else "; SET LOCAL synchronous_commit = off"
                # Or a replica whose host has died would keep its locks until TCP noticed.
                limit = f"SET LOCAL idle_in_transaction_session_timeout = '{_WAIT_SECONDS}s'"
                connection.exec_driver_sql(f"BEGIN; {limit}{relaxed}")
            yield connection
            connection.commit()

    def insert(self, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
        """An INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`."""
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)

    def close(self) -> None:
        self.engine.dispose()


def _engine(url: str) -> sa.Engine:
    try:
        parsed = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError) as error:
        raise BadInput("database_url must be sqlite:///FILE or postgresql://...") from error
    # The drivers start no transaction by themselves: Database says BEGIN where it needs one.
    options: dict[str, Any] = {
        "pool_size": 8,
        "pool_timeout": _WAIT_SECONDS,
        "hide_parameters": True,
    }
    if parsed.get_backend_name() in ("postgresql", "postgres"):
        return sa.create_engine(
            parsed.set(drivername="postgresql+psycopg"),
            connect_args={"autocommit": True, "connect_timeout": 5},
            max_overflow=8,
            **options,
        )
    if parsed.get_backend_name() != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise BadInput("database_url must be sqlite:///FILE or postgresql://...")
    Path(str(parsed.database)).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    arguments = {"isolation_level": None, "timeout": _WAIT_SECONDS}
    engine = sa.create_engine(parsed, connect_args=arguments, max_overflow=64, **options)

    @sa.event.listens_for(engine, "connect")
    def prepare(driver: Any, _: object) -> None:
        driver.execute("PRAGMA foreign_keys=ON")
        if driver.execute("PRAGMA journal_mode").fetchone() != ("wal",):
            # Of two processes that switch a new file at once, SQLite fails one without waiting.
            with FileLock(f"{parsed.database}.lock"):
                driver.execute("PRAGMA journal_mode=WAL")

    return engine
