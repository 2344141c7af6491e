"""What an agent must keep in the market, so that a conviction has something to take."""

from __future__ import annotations

import sqlalchemy as sa

from tender.errors import BadInput, InsufficientCredit
from tender.money import format_money
from tender.runtime.database import now_us
from tender.v1 import settlement_pb2
from tender.wire.charging import DISPUTABLE
from tender.wire.times import micros_of
from tender_settlement.corrections import checked_share, forfeit_for
from tender_settlement.ledger import Account
from tender_settlement.schema import corrections, escrows


def check_bond(
    connection: sa.Connection, account: Account, bond: settlement_pb2.Bond, withdrawal_nanos: int
) -> None:
    """Refuse a withdrawal that would take a locked account below its bond."""
    kept = _bond_nanos(connection, account.name, bond)
    if kept and withdrawal_nanos > account.spendable_nanos - kept:
        raise InsufficientCredit(
            f"'{account.name}' can withdraw {format_money(max(0, account.spendable_nanos - kept))}"
            f", not {format_money(withdrawal_nanos)}. It has "
            f"{format_money(account.spendable_nanos)} available, and must keep "
            f"{format_money(kept)} while its contracts can still be disputed."
        )


def _bond_nanos(connection: sa.Connection, agent: str, bond: settlement_pb2.Bond) -> int:
    """The most that one conviction could take. A stake that is still held covers its own part."""
    share, window_us = checked_share(bond.check_share), micros_of(bond.window)
    if window_us < 0:
        raise BadInput("bond.window: it must not be negative.")
    corrected = sa.select(sa.func.count()).where(corrections.c.contract_id == escrows.c.contract_id)
    is_invoiced = escrows.c.closed_us.is_not(None)
    disputable = sa.and_(
        escrows.c.closed_us > now_us(connection) - window_us,
        escrows.c.outcome.in_(DISPUTABLE),
        corrected.scalar_subquery() % 2 == 0,
    )
    query = sa.select(sa.func.max(escrows.c.held_nanos), escrows.c.staked_nanos, is_invoiced)
    query = query.where(escrows.c.agent == agent, ~is_invoiced | disputable)
    rows = connection.execute(query.group_by(escrows.c.staked_nanos, is_invoiced))
    return max(
        (
            price + forfeit_for(price, stake, share) + stake * invoiced
            for price, stake, invoiced in rows
        ),
        default=0,
    )
