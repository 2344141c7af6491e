"""Credit in and out, caps and balances."""

from __future__ import annotations

import sqlalchemy as sa

from tender.errors import BadInput, IdReused, LimitExceeded
from tender.money import MAX_NANOS
from tender.runtime.database import Database
from tender.v1 import ledger_pb2, settlement_pb2
from tender.wire.spending import PERIODS
from tender.wire.text import checked_text
from tender_settlement import caps
from tender_settlement.bonds import check_bond
from tender_settlement.debts import Payments, paying, receivable_nanos
from tender_settlement.ledger import (
    Account,
    Book,
    lock_accounts,
    read_account,
    save_account,
    transfer,
)
from tender_settlement.schema import entries, transfers

FUNDING = (ledger_pb2.TRANSFER_KIND_DEPOSIT, ledger_pb2.TRANSFER_KIND_WITHDRAWAL)


class Accounts:
    def __init__(self, database: Database) -> None:
        self._database = database

    def fund(
        self, funding: ledger_pb2.Funding, bond: settlement_pb2.Bond | None
    ) -> ledger_pb2.Balance:
        """Deposit or withdraw, once for each request id."""
        checked_text("request_id", funding.request_id, 200, required=True)
        checked_text("memo", funding.memo, 500)
        if funding.amount_nanos == 0:
            raise BadInput("The amount must not be zero.")
        checked_text("account", funding.account, 100, required=True)

        def work(payments: Payments) -> ledger_pb2.Balance:
            connection, (account,) = payments.connection, payments.lock(funding.account)
            if not _already_funded(connection, funding):
                if bond is not None and funding.amount_nanos < 0:
                    check_bond(connection, account, bond, -funding.amount_nanos)
                _fund(connection, account, funding)
                payments.pay_debts()
            return _balance(connection, account)

        try:
            return paying(self._database, work)
        except sa.exc.IntegrityError as error:  # the same id at once, for another account
            raise _reused(funding) from error

    def set_cap(self, name: str, cap: ledger_pb2.SpendingCap | None) -> ledger_pb2.Balance:
        if cap is not None and (cap.limit_nanos < 0 or cap.period not in PERIODS):
            raise BadInput("A cap needs a limit of zero or more, and a period: day, week or month.")
        checked_text("account", name, 100, required=True)
        with self._database.transaction() as connection:
            (account,) = lock_accounts(self._database, connection, name)
            account.cap_nanos = None if cap is None else cap.limit_nanos
            account.cap_period = None if cap is None else cap.period
            save_account(connection, account)
            return _balance(connection, account)

    def balance(self, name: str) -> ledger_pb2.Balance:
        with self._database.snapshot() as connection:
            return _balance(connection, read_account(connection, name))


def _fund(connection: sa.Connection, account: Account, funding: ledger_pb2.Funding) -> None:
    amount, inside, outside = funding.amount_nanos, Book.AVAILABLE, Book.OUTSIDE
    if amount > 0 and account.available_nanos + account.held_nanos + amount > MAX_NANOS:
        raise LimitExceeded("An account holds at most $1,000,000,000.")
    account.play_money |= funding.play_money and amount > 0
    transfer(
        connection,
        FUNDING[amount < 0],
        funding.request_id,
        abs(amount),
        source=(account, outside if amount > 0 else inside),
        target=(account, inside if amount > 0 else outside),
        memo=funding.memo,
    )


def _already_funded(connection: sa.Connection, funding: ledger_pb2.Funding) -> bool:
    query = sa.select(entries.c.account, entries.c.amount_nanos).join(transfers)
    earlier = connection.execute(
        query.where(
            transfers.c.reference == funding.request_id,
            transfers.c.kind.in_(FUNDING),
            entries.c.book == Book.AVAILABLE.value,
        )
    ).first()
    if earlier and tuple(earlier) != (funding.account, funding.amount_nanos):
        raise _reused(funding)
    return earlier is not None


def _reused(funding: ledger_pb2.Funding) -> IdReused:
    return IdReused(f"The request id '{funding.request_id}' was used for another transfer.")


def _balance(connection: sa.Connection, account: Account) -> ledger_pb2.Balance:
    balance = ledger_pb2.Balance(
        available_nanos=account.available_nanos,
        held_nanos=account.held_nanos,
        play_money=account.play_money,
        spent_in_period_nanos=caps.spent_nanos(connection, account),
        debt_nanos=account.debt_nanos,
        receivable_nanos=receivable_nanos(connection, account.name),
    )
    if account.cap_nanos is not None:
        balance.cap.limit_nanos = account.cap_nanos
        balance.cap.period = ledger_pb2.Period.ValueType(account.cap_period or 0)
    return balance
