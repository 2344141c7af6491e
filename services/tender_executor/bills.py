"""What attempts cost, and how much of an operator's cap they have used."""

from __future__ import annotations

import sqlalchemy as sa

from tender.fleet.placement import Pool
from tender.money import format_money_short, to_nanos
from tender.runtime.database import MICROS
from tender.units import format_duration
from tender.v1 import executor_pb2, machines_pb2
from tender.wire.billing import billing_from_proto
from tender_executor import schema
from tender_executor.schema import StepState
from tender_executor.transactions import Change, Row

HOUR_US = 3_600 * MICROS
_KEPT_HOURS = 400 * 24


def cost_nanos(billing: machines_pb2.Billing, seconds: float, startup_seconds: float = 0) -> int:
    """The bill for holding a configuration for `seconds`, of which the first were start-up."""
    return to_nanos(float(billing_from_proto(billing, startup_seconds).cost(seconds)))


def expected_nanos(step: executor_pb2.Step) -> int:
    return cost_nanos(step.billing, step.expected_seconds)


def billed_seconds(attempt: Row, now_us: int) -> float:
    if attempt.billed_from_us is None:
        return 0.0
    return float(max((attempt.billed_until_us or now_us) - attempt.billed_from_us, 0) / MICROS)


def attempt_nanos(attempt: Row, now_us: int) -> int:
    """What an attempt has cost so far."""
    if attempt.billed_from_us is None:
        return 0
    seconds = billed_seconds(attempt, now_us)
    startup_seconds = seconds if attempt.startup_seconds is None else attempt.startup_seconds
    billing = executor_pb2.Step.FromString(attempt.step).billing
    return cost_nanos(billing, seconds, startup_seconds)


def record_spending(change: Change, pool: str, nanos: int) -> None:
    table, hour = schema.spending, change.now_us // HOUR_US
    add = table.update().where(table.c.pool == pool, table.c.hour == hour)
    if change.connection.execute(add.values(nanos=table.c.nanos + nanos)).rowcount == 0:
        change.connection.execute(table.insert(), {"pool": pool, "hour": hour, "nanos": nanos})
        change.connection.execute(table.delete().where(table.c.hour < hour - _KEPT_HOURS))


def live_attempts(connection: sa.Connection, pool: Pool) -> list[Row]:
    """The attempts whose machines are not confirmed gone."""
    live = schema.attempts.c.ended_at_us.is_(None) & (schema.attempts.c.pool == pool.name)
    return list(connection.execute(sa.select(schema.attempts).where(live)))


def spent_nanos(connection: sa.Connection, pool: Pool, now_us: int) -> int:
    """What the pool has cost within its period, with what is running so far."""
    table, first_hour = schema.spending, (now_us - pool.spend_period_seconds * MICROS) // HOUR_US
    recent = (table.c.pool == pool.name) & (table.c.hour >= int(first_hour))
    ended = connection.scalar(sa.select(sa.func.sum(table.c.nanos)).where(recent))
    running = sum(attempt_nanos(attempt, now_us) for attempt in live_attempts(connection, pool))
    return int(ended or 0) + running


def headroom_nanos(connection: sa.Connection, pool: Pool, now_us: int) -> int:
    """What is left of a cap after all that is spent, and all that is expected to be."""
    queued = sa.select(schema.steps.c.step).where(
        schema.steps.c.state.in_([StepState.RESERVED, StepState.WAITING]),
        schema.steps.c.pool == pool.name,
    )
    promised = sum(
        expected_nanos(executor_pb2.Step.FromString(step)) for step in connection.scalars(queued)
    )
    for attempt in live_attempts(connection, pool):
        if attempt.report is None:
            whole = expected_nanos(executor_pb2.Step.FromString(attempt.step))
            promised += max(whole - attempt_nanos(attempt, now_us), 0)
    return pool.spend_cap_nanos - spent_nanos(connection, pool, now_us) - promised


def cap_in_words(pool: Pool) -> str:
    amount = format_money_short(pool.spend_cap_nanos)
    period = format_duration(pool.spend_period_seconds)
    return f"the operator's cap on spending for {pool.name} ({amount} in {period})"
