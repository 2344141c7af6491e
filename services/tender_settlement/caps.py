"""A consumer's limit on spending in a calendar period."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta

import sqlalchemy as sa

from tender.runtime.database import MICROS, now_us
from tender.wire.spending import PERIODS, require_room_under_cap
from tender_settlement.ledger import Account
from tender_settlement.schema import escrows


def period_start(moment: datetime, period: int | None) -> datetime:
    """The midnight at which the day, week or month of `moment` began."""
    days_back = {"day": 0, "week": moment.weekday(), "month": moment.day - 1}[PERIODS[period]]
    return moment.replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=days_back)


def spent_nanos(connection: sa.Connection, account: Account) -> int:
    """What counts against the cap. Holds count, as any of them may become a charge.

    Stakes do not. Compensation and a returned price leave the charge counted.
    """
    if account.cap_nanos is None:
        return 0
    now = datetime.fromtimestamp(now_us(connection) // MICROS, UTC)
    since_us = int(period_start(now, account.cap_period).timestamp()) * MICROS
    charges = sa.select(sa.func.sum(escrows.c.charged_nanos)).where(
        escrows.c.consumer == account.name, escrows.c.closed_us >= since_us
    )
    holds = sa.select(sa.func.sum(escrows.c.held_nanos)).where(
        escrows.c.consumer == account.name, escrows.c.closed_us.is_(None)
    )
    return sum(int(each or 0) for each in connection.scalars(charges.union_all(holds)))


def check_cap(connection: sa.Connection, account: Account, hold_nanos: int) -> None:
    """Refuse a hold, whose escrow is already written, that takes a locked account past its cap."""
    if account.cap_nanos is None:
        return
    spent = spent_nanos(connection, account) - hold_nanos
    require_room_under_cap(account.name, hold_nanos, spent, account.cap_nanos, account.cap_period)
