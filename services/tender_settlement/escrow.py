"""A contract's money: held once, and closed once."""

from __future__ import annotations

import logging

import sqlalchemy as sa

from tender.errors import BadInput, IdReused, WrongState
from tender.money import format_money
from tender.runtime.database import MICROS, NOW_US, Database
from tender.v1 import ledger_pb2, settlement_pb2, terms_pb2
from tender.wire.charging import charge_nanos, check_rules
from tender.wire.pages import page_size
from tender.wire.terms import tariff_from_proto
from tender.wire.text import checked_text
from tender.wire.times import duration, micros_of, timestamp
from tender_settlement.caps import check_cap
from tender_settlement.ledger import Book, lock_accounts, transfer
from tender_settlement.schema import escrows

_log = logging.getLogger(__name__)
_Request = settlement_pb2.HoldRequest | settlement_pb2.CloseRequest


class Escrows:
    def __init__(self, database: Database) -> None:
        self._database = database

    def hold(self, request: settlement_pb2.HoldRequest) -> int:
        """Move the top price from the consumer's credit into escrow, and give the amount."""
        check_rules(request.terms)
        amount = tariff_from_proto(request.terms).max_nanos
        with self._database.transaction() as connection:
            row, is_new = self._lock(connection, request, request.terms.SerializeToString(), amount)
            if row["terms"] is None:
                raise WrongState(f"Contract {request.contract_id} has already been closed.")
            if terms_pb2.Terms.FromString(row["terms"]) != request.terms:
                raise IdReused(f"Contract {request.contract_id} is held on other terms.")
            if is_new:
                (consumer,) = lock_accounts(self._database, connection, request.consumer)
                check_cap(connection, consumer, amount)
                transfer(
                    connection,
                    ledger_pb2.TRANSFER_KIND_HOLD,
                    request.contract_id,
                    amount,
                    source=(consumer, Book.AVAILABLE),
                    target=(consumer, Book.HELD),
                )
        _log.info("held %s", format_money(amount))
        return amount

    def close(self, request: settlement_pb2.CloseRequest) -> ledger_pb2.Invoice:
        """Charge by the held terms, release the rest, and give the invoice."""
        elapsed_us = micros_of(request.elapsed) if request.HasField("elapsed") else None
        if not request.outcome or (elapsed_us or 0) < 0:
            raise BadInput("Closing needs an outcome, and an elapsed time that is not negative.")
        if request.outcome == terms_pb2.OUTCOME_DELIVERED and elapsed_us is None:
            raise BadInput("A delivery needs its elapsed time.")
        with self._database.transaction() as connection:
            row, _ = self._lock(connection, request, None, 0)
            if row["closed_us"] is None:
                row = self._settle(connection, row, request.outcome, elapsed_us)
        if (row["outcome"], row["elapsed_us"]) != (request.outcome, elapsed_us):
            raise IdReused(f"Contract {request.contract_id} was closed with another outcome.")
        _log.info("charged %s", format_money(row["charged_nanos"]))
        return _invoice(row)

    def page(self, page: ledger_pb2.Page) -> tuple[list[settlement_pb2.Escrow], str]:
        """Escrows in the order of their ids, and the token of the next page."""
        size, after = page_size(page), checked_text("page.token", page.token, 100)
        query = escrows.select().where(escrows.c.contract_id > after)
        with self._database.reading() as connection:
            rows = connection.execute(query.order_by(escrows.c.contract_id).limit(size)).mappings()
            found = [_escrow(row) for row in rows]
        return found, found[-1].contract_id if len(found) == size else ""

    def _lock(
        self, connection: sa.Connection, request: _Request, terms: bytes | None, held_nanos: int
    ) -> tuple[sa.RowMapping, bool]:
        """The contract's row, made if need be, and whether it was."""
        parties = {"consumer": request.consumer, "agent": request.agent}
        for field, text in {"contract_id": request.contract_id, **parties}.items():
            checked_text(field, text, 100, required=True)
        create = self._database.insert(escrows).values(
            contract_id=request.contract_id, terms=terms, held_nanos=held_nanos, **parties
        )
        made = connection.scalar(create.on_conflict_do_nothing().returning(escrows.c.contract_id))
        query = escrows.select().where(escrows.c.contract_id == request.contract_id)
        row = connection.execute(query.with_for_update()).mappings().one()
        if (row["consumer"], row["agent"]) != (request.consumer, request.agent):
            raise IdReused(f"Contract {request.contract_id} is between other parties.")
        return row, made is not None

    def _settle(
        self,
        connection: sa.Connection,
        row: sa.RowMapping,
        outcome: terms_pb2.Outcome.ValueType,
        elapsed_us: int | None,
    ) -> sa.RowMapping:
        charged = charge_for(row["terms"], outcome, elapsed_us)
        consumer, agent = lock_accounts(self._database, connection, row["consumer"], row["agent"])
        agent.play_money |= consumer.play_money and charged > 0
        for kind, amount, payee in (
            (ledger_pb2.TRANSFER_KIND_CHARGE, charged, agent),
            (ledger_pb2.TRANSFER_KIND_RELEASE, row["held_nanos"] - charged, consumer),
        ):
            books = {"source": (consumer, Book.HELD), "target": (payee, Book.AVAILABLE)}
            transfer(connection, kind, row["contract_id"], amount, memo="", **books)
        closing = escrows.update().where(escrows.c.contract_id == row["contract_id"])
        closing = closing.values(
            closed_us=NOW_US,
            outcome=outcome,
            elapsed_us=elapsed_us,
            charged_nanos=charged,
            play_money=consumer.play_money,
        )
        return connection.execute(closing.returning(escrows)).mappings().one()


def charge_for(
    terms: bytes | None, outcome: terms_pb2.Outcome.ValueType, elapsed_us: int | None
) -> int:
    """What stored terms make of an outcome. With no hold there is nothing to charge."""
    if terms is None:
        return 0
    return charge_nanos(terms_pb2.Terms.FromString(terms), outcome, (elapsed_us or 0) / MICROS)


def _invoice(row: sa.RowMapping) -> ledger_pb2.Invoice:
    return ledger_pb2.Invoice(
        contract_id=row["contract_id"],
        consumer=row["consumer"],
        agent=row["agent"],
        outcome=row["outcome"],
        elapsed=duration(row["elapsed_us"]),
        held_nanos=row["held_nanos"],
        charged_nanos=row["charged_nanos"],
        released_nanos=row["held_nanos"] - row["charged_nanos"],
        issue_time=timestamp(row["closed_us"]),
        play_money=row["play_money"],
    )


def _escrow(row: sa.RowMapping) -> settlement_pb2.Escrow:
    return settlement_pb2.Escrow(
        contract_id=row["contract_id"],
        consumer=row["consumer"],
        agent=row["agent"],
        terms=None if row["terms"] is None else terms_pb2.Terms.FromString(row["terms"]),
        held_nanos=row["held_nanos"],
        invoice=None if row["closed_us"] is None else _invoice(row),
    )
