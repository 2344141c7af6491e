"""What trials may cost, and which ones a job has had. Replicas share it through the database."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass

import sqlalchemy as sa

from tender.runtime.database import MICROS, NOW_US, Database, now_us
from tender.v1 import terms_pb2
from tender_agent.schema import contracts, trials

_DAY_US = 86_400 * MICROS
_KEPT_US = 7 * _DAY_US
_LATE_SECONDS = 60
"""An acceptance made in time may reach the agent after the quote has expired."""
_CONSUMER_SHARE = 0.5
_MOST_OPEN = 3
"""Trial quotes of one job between two purchases. More than one, since people look and then buy."""
_MOST_BOUGHT = 2
"""Trials of one job on the same hardware. A run that goes unrecorded leaves it untried."""

IS_TRIAL = contracts.c.usual_margin_nanos.is_not(None)
_FORGONE = contracts.c.usual_margin_nanos - contracts.c.revenue_nanos + contracts.c.cost_nanos
TRIAL_COST = sa.case(
    (contracts.c.outcome == terms_pb2.OUTCOME_VOIDED, contracts.c.cost_nanos),
    (_FORGONE < 0, 0),
    else_=_FORGONE,
)
"""How much less a trial's contract earned than the usual quote would have. Null until known."""

_WITH_CONTRACTS = trials.outerjoin(contracts, contracts.c.quote_id == trials.c.quote_id)
_OWN = trials.c.consumer_scope == sa.bindparam("scope")
_ACCEPTED = contracts.c.contract_id.is_not(None)
_OPEN = ~_ACCEPTED & (trials.c.held_until_us > NOW_US)
_CHARGED = sa.func.coalesce(TRIAL_COST, trials.c.cost_nanos)
_SPENT = (
    sa.select(sa.func.sum(_CHARGED), sa.func.sum(_CHARGED).filter(_OWN))
    .select_from(_WITH_CONTRACTS)
    .where(trials.c.quoted_at_us > sa.select(NOW_US - _DAY_US).scalar_subquery(), _ACCEPTED | _OPEN)
)
_OF_JOB = (
    sa.select(*trials.c["hardware", "purchases", "falls_short", "lost"], _OPEN.label("open"))
    .add_columns(
        (_ACCEPTED & contracts.c.outcome.is_distinct_from(terms_pb2.OUTCOME_VOIDED)).label("bought")
    )
    .select_from(_WITH_CONTRACTS)
    .where(_OWN, trials.c.job_key == sa.bindparam("job_key"))
)


@dataclass(frozen=True)
class Recurrence:
    """One consumer's job, whatever its literals and inputs, and how often it was bought."""

    consumer_scope: str
    job_key: str
    purchases: int


@dataclass(frozen=True)
class Claim:
    """A trial, as the budget sees it. It `falls_short` if no price makes up for it."""

    hardware: str
    cost_nanos: int
    falls_short: bool


@dataclass(frozen=True)
class Allowance:
    """Which trials one job may have now."""

    nanos: int
    barred: frozenset[str]
    may_fall_short: bool

    def permits(self, claim: Claim) -> bool:
        return (
            self.nanos > 0
            and claim.cost_nanos <= self.nanos
            and claim.hardware not in self.barred
            and (self.may_fall_short or not claim.falls_short)
        )


class TrialBudget:
    """So much in any 24 hours, and half of that for one consumer.

    A trial counts at its expected cost from its quote on, and at its real cost once that is known.
    """

    def __init__(self, database: Database, nanos_a_day: int, quote_seconds: float) -> None:
        self._database = database
        self.nanos_a_day = nanos_a_day
        self._held_us = round((quote_seconds + _LATE_SECONDS) * MICROS)
        self._insert = database.insert(trials).on_conflict_do_nothing()

    def allowance(self, job: Recurrence) -> Allowance:
        with self._database.reading() as connection:
            return self._allowance(connection, job)

    def spent_nanos(self) -> int:
        """In the last 24 hours, with what open quotes hold."""
        with self._database.reading() as connection:
            return int(connection.execute(_SPENT, {"scope": ""}).one()[0] or 0)

    def prune(self) -> None:
        with self._database.transaction(durable=False) as connection:
            before_us = now_us(connection) - _KEPT_US
            connection.execute(trials.delete().where(trials.c.quoted_at_us < before_us))

    def hold(self, quote_id: str, job: Recurrence, claim: Claim) -> bool:
        """Set the money aside. False if another quote has come first."""
        with self._database.transaction(durable=False) as connection:
            if not self._database.is_sqlite:  # where writers take turns anyway
                connection.exec_driver_sql(f"LOCK TABLE {trials.name} IN EXCLUSIVE MODE")
            if not self._allowance(connection, job).permits(claim):
                return False
            now = now_us(connection)
            row = {"quote_id": quote_id, "quoted_at_us": now, "held_until_us": now + self._held_us}
            connection.execute(self._insert, row | asdict(job) | asdict(claim))
        return True

    def _allowance(self, connection: sa.Connection, job: Recurrence) -> Allowance:
        whose = {"scope": job.consumer_scope, "job_key": job.job_key}
        past = connection.execute(_OF_JOB, whose).all()
        nanos = 0
        if sum(row.open and row.purchases >= job.purchases for row in past) < _MOST_OPEN:
            spent, own = (int(each or 0) for each in connection.execute(_SPENT, whose).one())
            nanos = min(self.nanos_a_day - spent, int(_CONSUMER_SHARE * self.nanos_a_day) - own)
        # A trial that leaves the consumer worse off could lose every tender to a rival.
        lost_at = max((row.purchases for row in past if row.lost and row.falls_short), default=0)
        bought = Counter(row.hardware for row in past if row.bought)
        barred = frozenset(
            row.hardware
            for row in past
            # Until the estimator counts another purchase, it may not have heard of the trial.
            if row.bought
            and (row.purchases >= job.purchases or bought[row.hardware] >= _MOST_BOUGHT)
        )
        return Allowance(nanos, barred, may_fall_short=job.purchases >= 2 * lost_at)
