"""A database and an unprivileged role of their own for one step, dropped afterwards."""

from __future__ import annotations

import contextlib
import logging
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, TypeVar

import psycopg
from psycopg import errors, sql

from tender.engines.work import Limits, Monitor

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

Connection = psycopg.Connection[tuple[Any, ...]]

PREFIX = "tender_job_"
_CHECK_SECONDS = 0.05
_MAX_MILLISECONDS = 2**31 - 1
_UNICODE_LOCALES = ("C.UTF-8", "en_US.UTF-8")
_WORK_MEMORY_SHARE = 1 / 8
"""`work_mem` is for each sort and hash of each process, and a query has several."""


@dataclass(frozen=True)
class Session:
    """The owner loads the tables; the reader, who can only read them, runs strangers' SQL."""

    owner: Connection
    reader: Connection
    role: str
    monitor: Monitor

    def wait_for(self, work: Callable[[], _Result]) -> _Result:
        """Do blocking work while the monitor keeps its say."""
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(work)
            try:
                while not wait([future], _CHECK_SECONDS).done:
                    self.monitor.check()
            finally:
                # A cancellation is lost when it falls between two statements.
                while not future.done():
                    for connection in (self.owner, self.reader):
                        with contextlib.suppress(psycopg.Error):
                            connection.cancel_safe(timeout=5)
                    wait([future], _CHECK_SECONDS)
            return future.result()


def connect(url: str, **overrides: str) -> Connection:
    options: dict[str, Any] = {"connect_timeout": 20, "keepalives_idle": 30, **overrides}
    return psycopg.connect(url, autocommit=True, client_encoding="UTF8", **options)


@contextlib.contextmanager
def opened(url: str, name: str, limits: Limits, monitor: Monitor) -> Iterator[Session]:
    """`url` needs CREATEDB and CREATEROLE. What an earlier worker left under `name` is replaced."""
    password = secrets.token_hex(24)
    try:
        drop(url, name)
        with connect(url) as admin:
            _create(admin, name, password, limits)
        login = {"dbname": name, "user": name, "password": password}
        with connect(url, dbname=name) as owner, connect(url, **login) as reader:
            owner.execute("SET TimeZone = 'UTC'; SET DateStyle = 'ISO'")
            for setting in _settings(limits, monitor.remaining_seconds).items():
                reader.execute("SELECT set_config(%s, %s::text, false)", setting)
            yield Session(owner, reader, name, monitor)
    finally:
        try:
            drop(url, name)
        except psycopg.Error as error:
            _log.warning("the database %s is left to the reaper: %s", name, error)


def drop(url: str, name: str) -> None:
    """Remove a step's database and role, whoever is connected."""
    with connect(url) as admin:
        # WITH (FORCE) fails while autovacuum is at work there, which a plain DROP sends away.
        admin.execute(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
            "WHERE datname = %s AND pg_has_role(usesysid, 'USAGE')",
            [name],
        )
        for statement in ("DROP DATABASE IF EXISTS {}", "DROP ROLE IF EXISTS {}"):
            admin.execute(sql.SQL(statement).format(sql.Identifier(name)))


def names(url: str) -> list[str]:
    """The names of all steps that have something on the server."""
    with connect(url) as admin:
        found = admin.execute(
            "SELECT rolname FROM pg_roles WHERE starts_with(rolname, %s)", [PREFIX]
        )
        return [name for (name,) in found]


def _create(admin: Connection, name: str, password: str, limits: Limits) -> None:
    def execute(statement: Any, **values: object) -> None:
        admin.execute(sql.SQL(statement).format(name=sql.Identifier(name), **values))

    secret = admin.pgconn.encrypt_password(password.encode(), name.encode()).decode()
    execute("CREATE ROLE {name} LOGIN PASSWORD {secret} ROLE CURRENT_USER", secret=secret)
    # Text sorts by its bytes, as in DuckDB, and letters beyond ASCII still change case.
    create = (
        "CREATE DATABASE {name} TEMPLATE template0 ENCODING 'UTF8' LC_COLLATE 'C' LC_CTYPE {ctype}"
    )
    try:
        execute(create, ctype=_UNICODE_LOCALES[0])
    except errors.WrongObjectType:
        execute(create, ctype=_UNICODE_LOCALES[1])
    execute("REVOKE ALL ON DATABASE {name} FROM PUBLIC; GRANT CONNECT ON DATABASE {name} TO {name}")
    with contextlib.suppress(errors.InsufficientPrivilege):
        kib = min(limits.scratch_bytes // 1024, 2**31 - 1)
        execute("ALTER ROLE {name} SET temp_file_limit = {kib}", kib=kib)


def _settings(limits: Limits, seconds: float) -> dict[str, object]:
    work_kib = int(limits.memory_bytes * _WORK_MEMORY_SHARE / limits.threads) // 1024
    return {
        "default_transaction_read_only": "on",
        # For when this process dies; while it lives, it cancels the statement itself.
        "statement_timeout": int(min(max(seconds, 0) * 1000 + 1000, _MAX_MILLISECONDS)),
        "work_mem": f"{min(work_kib, 2**21 - 1)}kB",
        "max_parallel_workers_per_gather": limits.threads - 1,
        "jit": "off",
        "TimeZone": "UTC",
        "DateStyle": "ISO",
        "IntervalStyle": "postgres",
        "extra_float_digits": 3,
        "bytea_output": "hex",
        "standard_conforming_strings": "on",
    }
