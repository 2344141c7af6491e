"""Double-entry bookkeeping: the only code that moves money."""

from __future__ import annotations

import enum
from dataclasses import dataclass

import sqlalchemy as sa

from tender.errors import LimitExceeded
from tender.money import MAX_NANOS
from tender.runtime.database import NOW_US, Database
from tender.v1.ledger_pb2 import TRANSFER_PURPOSE_UNSPECIFIED, TransferKind, TransferPurpose
from tender.wire.spending import require_credit
from tender_settlement.schema import accounts, entries, transfers


class Book(enum.StrEnum):
    """Where an account's money can be."""

    AVAILABLE = "available"
    HELD = "held"
    OUTSIDE = "outside"
    """The other side of deposits and withdrawals."""


@dataclass
class Account:
    """An account that this transaction has locked."""

    name: str
    available_nanos: int = 0
    held_nanos: int = 0
    play_money: bool = False
    cap_nanos: int | None = None
    cap_period: int | None = None
    debt_nanos: int = 0

    @property
    def spendable_nanos(self) -> int:
        return max(0, self.available_nanos - self.debt_nanos)


def read_account(connection: sa.Connection, name: str) -> Account:
    """An account as it stands; an empty one for a name that has never been used."""
    row = connection.execute(accounts.select().where(accounts.c.name == name)).one_or_none()
    return Account(**row._mapping) if row else Account(name)


def lock_accounts(database: Database, connection: sa.Connection, *names: str) -> list[Account]:
    """Lock accounts, making them if need be. Locks go in name order, so none can deadlock."""
    locked = {}
    for name in sorted(names):
        create = database.insert(accounts).values(vars(Account(name))).on_conflict_do_nothing()
        connection.execute(create)
        query = accounts.select().where(accounts.c.name == name).with_for_update()
        locked[name] = Account(**connection.execute(query).one()._mapping)
    return [locked[name] for name in names]


def save_account(connection: sa.Connection, account: Account) -> None:
    changes = {column: value for column, value in vars(account).items() if column != "name"}
    connection.execute(accounts.update().where(accounts.c.name == account.name), changes)


def transfer(
    connection: sa.Connection,
    kind: TransferKind.ValueType,
    reference: str,
    amount_nanos: int,
    *,
    source: tuple[Account, Book],
    target: tuple[Account, Book],
    memo: str = "",
    purpose: TransferPurpose.ValueType = TRANSFER_PURPOSE_UNSPECIFIED,
    sequence: int = 0,
    payment: int = 0,
) -> None:
    """Move money between two books of locked accounts. Moving nothing writes nothing.

    Only a payment under a correction, which has a `sequence`, may take money that is owed.
    """
    if amount_nanos == 0:
        return
    (payer, taken_from), (payee, _) = source, target
    if taken_from is Book.AVAILABLE and not sequence:
        require_credit(payer.name, amount_nanos, payer.available_nanos, payer.debt_nanos)
    payee.play_money |= payer.play_money
    sides = [(*source, -amount_nanos), (*target, amount_nanos)]
    for account, book, change in sides:
        _apply(account, book, change)
    header = transfers.insert().values(
        reference=reference,
        kind=kind,
        memo=memo,
        created_us=NOW_US,
        purpose=purpose,
        sequence=sequence,
        payment=payment,
    )
    transfer_id = connection.scalar(header.returning(transfers.c.transfer_id))
    rows = [
        {
            "transfer_id": transfer_id,
            "book": book.value,
            "account": account.name,
            "amount_nanos": change,
            "available_after_nanos": account.available_nanos,
        }
        for account, book, change in sides
    ]
    connection.execute(entries.insert(), rows)
    for account in {account.name: account for account, _, _ in sides}.values():
        save_account(connection, account)


def _apply(account: Account, book: Book, change_nanos: int) -> None:
    if book is Book.HELD:
        account.held_nanos += change_nanos
    elif book is Book.AVAILABLE:
        account.available_nanos += change_nanos
    # Twice the most that funding allows, so that an agent's pay is never refused in practice.
    if account.available_nanos + account.held_nanos > 2 * MAX_NANOS:
        raise LimitExceeded(f"The account '{account.name}' is full. Withdraw some credit.")
