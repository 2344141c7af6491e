"""Recomputes the books from the ledger's entries, trusting no running sum."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import sqlalchemy as sa

from tender.errors import BadInput
from tender.money import format_money
from tender.runtime.database import Database
from tender.v1 import ledger_pb2, settlement_pb2, terms_pb2
from tender.wire.charging import stake_nanos
from tender_settlement.correction_checks import miscorrected, misstated_debts
from tender_settlement.escrow import charge_for, compensation_for
from tender_settlement.ledger import Book
from tender_settlement.schema import accounts, entries, escrows, transfers

_MOST_DISCREPANCIES = 500


def check_ledger(database: Database) -> settlement_pb2.CheckLedgerResponse:
    """Check the books as they stand at one moment."""
    with database.snapshot() as connection:
        outside = sa.select(_total(entries.c.amount_nanos)).where(entries.c.book == Book.OUTSIDE)
        totals = sa.select(_total(accounts.c.available_nanos), _total(accounts.c.held_nanos))
        available, held = connection.execute(totals).one()
        return settlement_pb2.CheckLedgerResponse(
            discrepancies=list(islice(discrepancies(connection), _MOST_DISCREPANCIES)),
            transfers=connection.execute(sa.select(sa.func.count(transfers.c.kind))).scalar_one(),
            funded_nanos=-connection.execute(outside).scalar_one(),
            available_nanos=available,
            held_nanos=held,
        )


def discrepancies(connection: sa.Connection) -> Iterator[str]:
    for check in (_unbalanced, _misstated, _mischarged, miscorrected, misstated_debts):
        yield from check(connection)


def _total(column: sa.ColumnElement[int]) -> sa.ColumnElement[int]:
    return sa.cast(sa.func.coalesce(sa.func.sum(column), 0), sa.BigInteger)


def _unbalanced(connection: sa.Connection) -> Iterator[str]:
    query = sa.select(transfers.c.transfer_id).outerjoin(entries).group_by(transfers.c.transfer_id)
    wrong = (_total(entries.c.amount_nanos) != 0) | (sa.func.count(entries.c.book) != 2)
    for transfer_id in connection.scalars(query.having(wrong)):
        yield f"Transfer {transfer_id} does not have two entries that sum to zero."


def _misstated(connection: sa.Connection) -> Iterator[str]:
    def entered(book: Book) -> sa.ScalarSelect[int]:
        mine = (entries.c.account == accounts.c.name) & (entries.c.book == book.value)
        return sa.select(_total(entries.c.amount_nanos)).where(mine).scalar_subquery()

    def still_open(amount: sa.Column[int], party: sa.Column[str]) -> sa.ScalarSelect[int]:
        mine = (party == accounts.c.name) & escrows.c.closed_us.is_(None)
        return sa.select(_total(amount)).where(mine).scalar_subquery()

    holds = still_open(escrows.c.held_nanos, escrows.c.consumer)
    stakes = still_open(escrows.c.staked_nanos, escrows.c.agent)
    for stated, what, recomputed in (
        (accounts.c.available_nanos, "available, but its entries", entered(Book.AVAILABLE)),
        (accounts.c.held_nanos, "held, but its entries", entered(Book.HELD)),
        (accounts.c.held_nanos, "held, but its open holds and stakes", holds + stakes),
    ):
        query = sa.select(accounts.c.name, stated, recomputed).where(stated != recomputed)
        for name, shown, real in connection.execute(query):
            yield f"'{name}' shows {format_money(shown)} {what} sum to {format_money(real)}."


def _mischarged(connection: sa.Connection) -> Iterator[str]:
    def received(kind: int, account: sa.Column[str], purpose: int = 0) -> sa.ScalarSelect[int]:
        query = sa.select(_total(entries.c.amount_nanos)).select_from(transfers.join(entries))
        return query.where(
            transfers.c.reference == escrows.c.contract_id,
            transfers.c.kind == kind,
            transfers.c.purpose == purpose,
            transfers.c.sequence == 0,
            entries.c.account == account,
            entries.c.amount_nanos > 0,
        ).scalar_subquery()

    stake, compensation = (
        ledger_pb2.TRANSFER_PURPOSE_STAKE,
        ledger_pb2.TRANSFER_PURPOSE_COMPENSATION,
    )
    query = sa.select(
        escrows,
        received(ledger_pb2.TRANSFER_KIND_HOLD, escrows.c.consumer).label("taken"),
        received(ledger_pb2.TRANSFER_KIND_CHARGE, escrows.c.agent).label("paid"),
        received(ledger_pb2.TRANSFER_KIND_RELEASE, escrows.c.consumer).label("released"),
        received(ledger_pb2.TRANSFER_KIND_HOLD, escrows.c.agent, stake).label("staked"),
        received(ledger_pb2.TRANSFER_KIND_CHARGE, escrows.c.consumer, compensation).label("lost"),
        received(ledger_pb2.TRANSFER_KIND_RELEASE, escrows.c.agent, stake).label("unstaked"),
    )
    for row in connection.execute(query):
        closed = row.closed_us is not None
        try:
            due = charge_for(row.terms, row.outcome, row.elapsed_us) if closed else 0
            liable = closed and not row.excused
            lost = compensation_for(row.terms, row.outcome, row.elapsed_us) if liable else 0
            staked = stake_nanos(terms_pb2.Terms.FromString(row.terms or b""))
        except BadInput as error:
            yield f"Contract {row.contract_id} cannot be judged by its {error}"
            continue
        for what, moved, owed in (
            ("held", row.taken, row.held_nanos),
            ("invoiced", row.charged_nanos or 0, due),
            ("paid", row.paid, due),
            ("released", row.released, row.held_nanos - due if closed else 0),
            ("recorded as the stake", row.staked_nanos, staked),
            ("staked", row.staked, staked),
            ("invoiced as compensation", row.compensation_nanos, lost),
            ("paid as compensation", row.lost, lost),
            ("released of the stake", row.unstaked, staked - lost if closed else 0),
        ):
            if moved != owed:
                yield (
                    f"Contract {row.contract_id}: {format_money(moved)} was {what}, "
                    f"and its terms make it {format_money(owed)}."
                )
