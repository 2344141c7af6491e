"""The operator's limits on guarantees. Replicas share what counts against them in the database.

Every objection here is for a consumer to read, and tells nothing of the agent's costs.
"""

from __future__ import annotations

from dataclasses import dataclass

import sqlalchemy as sa

from tender.core.guarantees import Guarantee
from tender.errors import CapacityGone
from tender.money import format_money, format_money_short, parse_money
from tender.runtime.database import MICROS, NOW_US, Database
from tender.v1 import job_pb2, terms_pb2
from tender_agent.schema import contracts
from tender_agent.settings import AgentSettings

SMALLER_STAKE = "ask for a smaller guarantee or a nearer deadline"
_WINDOW_DAYS = 30
_FAR_LARGER = 4
_VALUE_BYTES = 8
_SMALL_BYTES = 2**16
"""Inputs below this are all alike."""

COMPENSATION = contracts.c.compensation_nanos + contracts.c.further_compensation_nanos
IS_CONVICTED = contracts.c.correction_sequence % 2 == 1

_OWN = contracts.c.consumer_scope == sa.bindparam("scope")
_SINCE_US = sa.select(NOW_US - _WINDOW_DAYS * 86_400 * MICROS).scalar_subquery()
# A contract whose invoice never came has lost its stake, for all that the agent knows.
_OPEN = contracts.c.invoiced_at_us.is_(None) & (contracts.c.staked_until_us > _SINCE_US)
_STAKED = sa.select(sa.func.coalesce(sa.func.sum(contracts.c.stake_nanos), 0)).where(_OPEN)
_EARNED = sa.func.coalesce(contracts.c.revenue_nanos - contracts.c.cost_nanos, 0)
"""Nothing, until the cost is known."""
_LOST = sa.select(
    sa.func.coalesce(sa.func.sum(COMPENSATION + contracts.c.returned_nanos - _EARNED), 0)
).where(_OWN, contracts.c.invoiced_at_us > _SINCE_US)
# One statement, so that an invoice that comes meanwhile counts as a stake or as a loss.
_AT_RISK = sa.select(_STAKED.where(_OWN).scalar_subquery() + _LOST.scalar_subquery())
_RUNS = sa.select(
    sa.func.count(), sa.func.count().filter(contracts.c.input_size >= sa.bindparam("least_size"))
).where(
    _OWN,
    contracts.c.job_key == sa.bindparam("job_key"),
    # Its consumer may hear of a delivery, and ask again, before the invoice reaches the agent.
    (contracts.c.outcome == terms_pb2.OUTCOME_DELIVERED)
    | (contracts.c.outcome.is_(None) & (contracts.c.result_bytes > 0)),
    ~IS_CONVICTED,
)
_TAKE_TURNS = sa.text("SELECT pg_advisory_xact_lock(hashtext('agent stakes'), hashtext(:scope))")


@dataclass(frozen=True)
class Likeness:
    """The estimator's key for a job whatever its literals and data, and how much it reads."""

    job_key: str
    input_size: float

    @classmethod
    def of(cls, job: job_pb2.Job, job_key: str) -> Likeness:
        """Rows count as well as bytes, since a huge table may compress to very little."""
        tables = (max(t.size_bytes, _VALUE_BYTES * t.rows * len(t.columns)) for t in job.tables)
        size = sum(tables) + sum(each.size_bytes for each in job.files)
        return cls(job_key, float(max(_SMALL_BYTES, size)))


class Stakes:
    """Which guarantees the agent may give. A quote holds nothing; a reservation holds its stake."""

    def __init__(self, database: Database, settings: AgentSettings) -> None:
        self._database = database
        self.max_guarantee_nanos = parse_money(settings.max_guarantee)
        self.max_stake_nanos = parse_money(settings.max_stake)
        self.max_consumer_loss_nanos = parse_money(settings.max_consumer_loss)
        self.after_runs = settings.guarantee_after_runs
        self.least_miss_chance = settings.least_miss_chance

    def staked_nanos(self) -> int:
        with self._database.reading() as connection:
            return int(connection.execute(_STAKED).scalar_one())

    def objection_to_amount(self, asked_nanos: int) -> str | None:
        if not self.max_guarantee_nanos:
            return "it offers no guarantee"
        if asked_nanos > self.max_guarantee_nanos:
            most, asked = format_money(self.max_guarantee_nanos), format_money(asked_nanos)
            return f"it guarantees at most {most}, and {asked} was asked"
        return None

    def objection_to_job(self, scope: str, job: Likeness, agent: str) -> str | None:
        """Only its own deliveries to this consumer count, on inputs not far smaller than these."""
        asked = {"scope": scope, "job_key": job.job_key, "least_size": job.input_size / _FAR_LARGER}
        with self._database.reading() as connection:
            runs, alike = connection.execute(_RUNS, asked).one()
        if alike >= self.after_runs:
            return None
        large = " on inputs near this large" if alike < runs else ""
        return (
            f"it has run this job {_times(alike)}{large}, and guarantees after {self.after_runs}: "
            f"run it {_times(self.after_runs - alike, 'more ' if alike else '')} "
            f"without a guarantee, taking {agent}'s quote"
        )

    def objection_to_stake(self, scope: str, guarantee: Guarantee) -> str | None:
        with self._database.reading() as connection:
            at_risk = _at_risk(connection, scope)
        return self._objection(guarantee, at_risk + guarantee.miss_nanos)

    def hold(self, connection: sa.Connection, scope: str, guarantee: Guarantee) -> None:
        """Raise, to undo it, if the stake that this transaction has written passes a limit."""
        if not self._database.is_sqlite:  # where writers take turns anyway
            connection.execute(_TAKE_TURNS, {"scope": scope})
        if objection := self._objection(guarantee, _at_risk(connection, scope)):
            raise CapacityGone(f"{objection}.")

    def _objection(self, guarantee: Guarantee, at_risk_nanos: int) -> str | None:
        refund = max((each.end_nanos for each in guarantee.refunds), default=0)
        if objection := self.objection_to_amount(guarantee.miss_nanos - refund):
            return objection
        stake = f"a miss would cost it {format_money_short(guarantee.miss_nanos)}"
        if guarantee.miss_nanos > self.max_stake_nanos:
            most = format_money(self.max_stake_nanos)
            return f"{stake}, and it stakes at most {most} on one job: {SMALLER_STAKE}"
        if at_risk_nanos > self.max_consumer_loss_nanos:
            return (
                f"{stake}, which with its open guarantees and its payouts of the last "
                f"{_WINDOW_DAYS} days is more than it risks on one consumer: "
                f"{SMALLER_STAKE}, or try later"
            )
        return None


def _at_risk(connection: sa.Connection, scope: str) -> int:
    return int(connection.execute(_AT_RISK, {"scope": scope}).scalar_one())


def _times(count: int, more: str = "") -> str:
    return f"{count} {more}time{'s' * (count != 1)}"
