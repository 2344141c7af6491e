"""What corrections make one account owe another, and its payment from any money that comes in.

A debt is paid in the transaction that brings the money, so a crash leaves nothing to finish.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import sqlalchemy as sa

from tender.runtime.database import Database
from tender.v1 import ledger_pb2
from tender.wire.accounts import MARKET_ACCOUNT
from tender_settlement.ledger import Account, Book, lock_accounts, save_account, transfer
from tender_settlement.schema import debts, transfers

_T = TypeVar("_T")
_LARGEST_INTEGER = 2**63 - 1
_IN_ORDER = debts.select().order_by(
    debts.c.payee == MARKET_ACCOUNT,
    debts.c.purpose == ledger_pb2.TRANSFER_PURPOSE_FORFEIT,
    debts.c.debt_id,
)


class Due(NamedTuple):
    """Which payment a correction calls for."""

    contract_id: str
    sequence: int
    purpose: ledger_pb2.TransferPurpose.ValueType
    payer: str
    payee: str


class _CreditorsNotLocked(Exception):
    pass


class Payments:
    """A transaction in which money may reach a debtor. A debt is guarded by its payer's lock."""

    def __init__(self, database: Database, connection: sa.Connection, creditors: set[str]) -> None:
        self.connection = connection
        self._database = database
        self._creditors = creditors
        self._locked: dict[str, Account] = {}

    def lock(self, *names: str) -> list[Account]:
        """Lock the transaction's accounts, all in one call."""
        locked = lock_accounts(self._database, self.connection, *{*names, *self._creditors})
        self._locked = {account.name: account for account in locked}
        return [self._locked[name] for name in names]

    def owe(self, dues: dict[Due, int]) -> None:
        for due, nanos in dues.items():
            if nanos:
                self.connection.execute(debts.insert().values(unpaid_nanos=nanos, **due._asdict()))
                self._restate(self._locked[due.payer])

    def cancel(self, payer: Account, contract_id: str, sequence: int) -> None:
        """Let the payer off what is unpaid of one correction."""
        which = (debts.c.contract_id == contract_id) & (debts.c.sequence == sequence)
        self.connection.execute(debts.delete().where(debts.c.payer == payer.name, which))
        self._restate(payer)

    def pay_debts(self) -> None:
        """Have each locked debtor pay what it can: members before the market, oldest first.

        These rounds take money to the end of any chain of debts. In a ring a nano-dollar could go
        round for ever, so there it stops, and stays unspendable until the next transaction.
        """
        for _ in self._locked:
            for _, account in sorted(self._locked.items()):
                if account.debt_nanos and account.available_nanos:
                    self._pay_from(account)

    def _pay_from(self, payer: Account) -> None:
        owed = self.connection.execute(_IN_ORDER.where(debts.c.payer == payer.name)).all()
        if missing := {debt.payee for debt in owed} - self._locked.keys():
            self._creditors |= missing
            raise _CreditorsNotLocked
        for debt in owed:
            amount = min(debt.unpaid_nanos, payer.available_nanos)
            if not amount:
                break
            earlier = sa.select(sa.func.max(transfers.c.payment))
            last = self.connection.scalar(earlier.where(transfers.c.reference == debt.contract_id))
            transfer(
                self.connection,
                ledger_pb2.TRANSFER_KIND_CHARGE,
                debt.contract_id,
                amount,
                source=(payer, Book.AVAILABLE),
                target=(self._locked[debt.payee], Book.AVAILABLE),
                purpose=debt.purpose,
                sequence=debt.sequence,
                payment=(last or 0) + 1,
            )
            left = debt.unpaid_nanos - amount
            change = debts.update().values(unpaid_nanos=left) if left else debts.delete()
            self.connection.execute(change.where(debts.c.debt_id == debt.debt_id))
        self._restate(payer)

    def _restate(self, payer: Account) -> None:
        payer.debt_nanos = _unpaid_nanos(self.connection, debts.c.payer == payer.name)
        save_account(self.connection, payer)


def paying(database: Database, work: Callable[[Payments], _T]) -> _T:
    """Do work in one transaction.

    Who a debtor's creditors are is known only under its lock, and to lock them then would break the
    order of names. So the work starts again with them, which it can do only once for each account.
    """
    creditors: set[str] = set()
    while True:
        try:
            with database.transaction() as connection:
                return work(Payments(database, connection, creditors))
        except _CreditorsNotLocked:
            continue


def receivable_nanos(connection: sa.Connection, name: str) -> int:
    return _unpaid_nanos(connection, debts.c.payee == name)


def total_nanos(amounts: Iterable[int]) -> int:
    """Debts are not bounded by the money that exists, so their sum is cut to fit 64 bits."""
    return min(sum(amounts), _LARGEST_INTEGER)


def _unpaid_nanos(connection: sa.Connection, which: sa.ColumnElement[bool]) -> int:
    return total_nanos(connection.scalars(sa.select(debts.c.unpaid_nanos).where(which)))
