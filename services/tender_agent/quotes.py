"""The quotes that the agent has given, kept so that it honours them after a restart."""

from __future__ import annotations

import hashlib
from typing import Any, TypedDict

import sqlalchemy as sa

from tender.errors import IdReused
from tender.runtime.database import MICROS, NOW_US, Database
from tender.v1 import job_pb2, terms_pb2
from tender_agent.schema import quotes

_GRACE_US = 3_600 * MICROS
"""An acceptance made in time may reach the agent late, after an outage."""
_ALWAYS_KEPT = 1_000
"""How a quote fared is told with the next tender, which may come days later."""
_PRUNED_AT_ONCE = 2_000
_MOST_PRUNING_ROUNDS = 100

_FIND = sa.select(quotes).where(quotes.c.quote_id == sa.bindparam("id"))
_ORDER = quotes.c["expire_at_us", "quote_id"]
_NEWEST = sa.select(*_ORDER, *quotes.c["explanation", "won", "why_lost"]).order_by(
    *map(sa.desc, _ORDER)
)
_OLDEST_KEPT = _NEWEST.with_only_columns(quotes.c.expire_at_us).offset(_ALWAYS_KEPT - 1).limit(1)
_STALE = sa.select(quotes.c.quote_id).where(
    quotes.c.expire_at_us < sa.select(NOW_US - _GRACE_US).scalar_subquery(),
    quotes.c.expire_at_us < _OLDEST_KEPT.correlate(None).scalar_subquery(),
)
_PRUNE = quotes.delete().where(quotes.c.quote_id.in_(_STALE.limit(_PRUNED_AT_ONCE).correlate(None)))


class QuoteRow(TypedDict):
    """A new row of `agent_quotes`."""

    quote_id: str
    expire_at_us: int
    consumer_scope: str
    job_sha256: str
    signed: bytes
    plan: bytes
    max_queue_seconds: float
    explanation: bytes
    posted: bool
    job_key: str | None
    input_size: float


def job_sha256(job: job_pb2.Job) -> str:
    """What tells the job that was quoted from any other."""
    return hashlib.sha256(job.SerializeToString(deterministic=True)).hexdigest()


class Quotes:
    """The table of quotes."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._insert = database.insert(quotes).on_conflict_do_nothing()

    def add(self, row: QuoteRow) -> terms_pb2.SignedQuote:
        """Store a quote, and return the one that stands under its id: the first."""
        with self._database.transaction(durable=False) as connection:
            if connection.execute(self._insert, row).rowcount:
                return terms_pb2.SignedQuote.FromString(row["signed"])
            first = connection.execute(_FIND, {"id": row["quote_id"]}).one()
        if first.job_sha256 != row["job_sha256"]:
            raise IdReused(f"Quote {row['quote_id']} was given for another job.")
        return terms_pb2.SignedQuote.FromString(first.signed)

    def find(self, quote_id: str) -> sa.Row[Any] | None:
        with self._database.reading() as connection:
            return connection.execute(_FIND, {"id": quote_id}).first()

    def newest(self, limit: int, before: tuple[int, str] | None = None) -> list[sa.Row[Any]]:
        """The latest quotes' explanation and fate, by their `expire_at_us` and `quote_id`."""
        query = _NEWEST.where(sa.tuple_(*_ORDER) < before) if before else _NEWEST
        with self._database.reading() as connection:
            return list(connection.execute(query.limit(limit)))

    def prune(self) -> None:
        """Forget quotes that expired over an hour ago, but for the latest thousand."""
        for _ in range(_MOST_PRUNING_ROUNDS):
            with self._database.transaction(durable=False) as connection:
                if connection.execute(_PRUNE).rowcount < _PRUNED_AT_ONCE:
                    return
