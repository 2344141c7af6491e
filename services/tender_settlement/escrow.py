"""A contract's money: held once, and closed once."""

from __future__ import annotations

import logging

import sqlalchemy as sa

from tender.errors import BadInput, CapacityGone, IdReused, WrongState
from tender.money import format_money
from tender.runtime.database import MICROS, NOW_US, Database
from tender.v1 import ledger_pb2, settlement_pb2, terms_pb2
from tender.wire.charging import charge_nanos, check_rules, compensation_nanos, stake_nanos
from tender.wire.pages import page_size
from tender.wire.terms import guarantee_from_proto, tariff_from_proto
from tender.wire.text import checked_text
from tender.wire.times import duration, micros_of, timestamp
from tender_settlement.caps import check_cap
from tender_settlement.corrections import latest_corrections
from tender_settlement.debts import Payments, paying
from tender_settlement.ledger import Account, Book, lock_accounts, transfer
from tender_settlement.schema import escrows

_log = logging.getLogger(__name__)
_Request = settlement_pb2.HoldRequest | settlement_pb2.CloseRequest
_STAKE = ledger_pb2.TRANSFER_PURPOSE_STAKE


class Escrows:
    def __init__(self, database: Database) -> None:
        self._database = database

    def hold(self, request: settlement_pb2.HoldRequest) -> int:
        """Move the consumer's top price and the agent's stake into escrow, and give the price."""
        check_rules(request.terms)
        amount, stake = tariff_from_proto(request.terms).max_nanos, stake_nanos(request.terms)
        terms = request.terms.SerializeToString()
        with self._database.transaction() as connection:
            row, is_new = self._lock(connection, request, terms, amount, stake)
            if row["terms"] is None:
                raise WrongState(f"Contract {request.contract_id} has already been closed.")
            if terms_pb2.Terms.FromString(row["terms"]) != request.terms:
                raise IdReused(f"Contract {request.contract_id} is held on other terms.")
            if is_new:
                payers = [request.consumer, request.agent] if stake else [request.consumer]
                consumer, *agent = lock_accounts(self._database, connection, *payers)
                check_cap(connection, consumer, amount)
                transfer(
                    connection,
                    ledger_pb2.TRANSFER_KIND_HOLD,
                    request.contract_id,
                    amount,
                    source=(consumer, Book.AVAILABLE),
                    target=(consumer, Book.HELD),
                )
                if stake:
                    _hold_stake(connection, request.contract_id, agent[0], stake)
        _log.info("held %s", format_money(amount))
        return amount

    def close(self, request: settlement_pb2.CloseRequest) -> ledger_pb2.Invoice:
        """Charge and compensate by the held terms, release the rest, and give the invoice."""
        elapsed_us = micros_of(request.elapsed) if request.HasField("elapsed") else None
        if not request.outcome or (elapsed_us or 0) < 0:
            raise BadInput("Closing needs an outcome, and an elapsed time that is not negative.")
        if request.outcome == terms_pb2.OUTCOME_DELIVERED and elapsed_us is None:
            raise BadInput("A delivery needs its elapsed time.")

        def work(payments: Payments) -> sa.RowMapping:
            row, _ = self._lock(payments.connection, request, None, 0, 0)
            return _settle(payments, row, request, elapsed_us) if row["closed_us"] is None else row

        row = paying(self._database, work)
        asked = request.outcome, elapsed_us, _is_excused(row, request)
        if (row["outcome"], row["elapsed_us"], row["excused"]) != asked:
            raise IdReused(f"Contract {request.contract_id} was closed with another outcome.")
        _log.info("charged %s", format_money(row["charged_nanos"]))
        return _invoice(row)

    def page(self, page: ledger_pb2.Page) -> tuple[list[settlement_pb2.Escrow], str]:
        """Escrows in the order of their ids, and the token of the next page."""
        size, after = page_size(page), checked_text("page.token", page.token, 100)
        query = escrows.select().where(escrows.c.contract_id > after)
        with self._database.snapshot() as connection:
            rows = connection.execute(query.order_by(escrows.c.contract_id).limit(size)).mappings()
            found = [_escrow(row) for row in rows]
            latest = latest_corrections(connection, after, found[-1].contract_id) if found else {}
        for escrow in found:
            if escrow.contract_id in latest:
                escrow.correction.CopyFrom(latest[escrow.contract_id])
        return found, found[-1].contract_id if len(found) == size else ""

    def _lock(
        self,
        connection: sa.Connection,
        request: _Request,
        terms: bytes | None,
        held_nanos: int,
        staked_nanos: int,
    ) -> tuple[sa.RowMapping, bool]:
        """The contract's row, made if need be, and whether it was."""
        parties = {"consumer": request.consumer, "agent": request.agent}
        for field, text in {"contract_id": request.contract_id, **parties}.items():
            checked_text(field, text, 100, required=True)
        create = self._database.insert(escrows).values(
            contract_id=request.contract_id,
            terms=terms,
            held_nanos=held_nanos,
            staked_nanos=staked_nanos,
            **parties,
        )
        made = connection.scalar(create.on_conflict_do_nothing().returning(escrows.c.contract_id))
        query = escrows.select().where(escrows.c.contract_id == request.contract_id)
        row = connection.execute(query.with_for_update()).mappings().one()
        if (row["consumer"], row["agent"]) != (request.consumer, request.agent):
            raise IdReused(f"Contract {request.contract_id} is between other parties.")
        return row, made is not None


def _hold_stake(connection: sa.Connection, contract_id: str, agent: Account, stake: int) -> None:
    if agent.debt_nanos or stake > agent.available_nanos:
        # The consumer reads this, and the agent's balance is none of its business.
        raise CapacityGone(
            f"The agent '{agent.name}' cannot put up the stake of {format_money(stake)} that its "
            "guarantee needs."
        )
    transfer(
        connection,
        ledger_pb2.TRANSFER_KIND_HOLD,
        contract_id,
        stake,
        source=(agent, Book.AVAILABLE),
        target=(agent, Book.HELD),
        purpose=_STAKE,
    )


def _settle(
    payments: Payments,
    row: sa.RowMapping,
    request: settlement_pb2.CloseRequest,
    elapsed_us: int | None,
) -> sa.RowMapping:
    excused = _is_excused(row, request)
    charged = charge_for(row["terms"], request.outcome, elapsed_us)
    compensation = 0 if excused else compensation_for(row["terms"], request.outcome, elapsed_us)
    consumer, agent = payments.lock(row["consumer"], row["agent"])
    charge, release = ledger_pb2.TRANSFER_KIND_CHARGE, ledger_pb2.TRANSFER_KIND_RELEASE
    plain = ledger_pb2.TRANSFER_PURPOSE_UNSPECIFIED
    for kind, purpose, amount, payer, payee in (
        (charge, plain, charged, consumer, agent),
        (release, plain, row["held_nanos"] - charged, consumer, consumer),
        (charge, ledger_pb2.TRANSFER_PURPOSE_COMPENSATION, compensation, agent, consumer),
        (release, _STAKE, row["staked_nanos"] - compensation, agent, agent),
    ):
        transfer(
            payments.connection,
            kind,
            row["contract_id"],
            amount,
            source=(payer, Book.HELD),
            target=(payee, Book.AVAILABLE),
            purpose=purpose,
        )
    closing = escrows.update().where(escrows.c.contract_id == row["contract_id"])
    closing = closing.values(
        closed_us=NOW_US,
        outcome=request.outcome,
        elapsed_us=elapsed_us,
        charged_nanos=charged,
        play_money=consumer.play_money,
        compensation_nanos=compensation,
        excused=excused,
    )
    payments.pay_debts()
    return payments.connection.execute(closing.returning(escrows)).mappings().one()


def _is_excused(row: sa.RowMapping, request: settlement_pb2.CloseRequest) -> bool:
    """Only a guarantee has anything to excuse."""
    if not request.excused or row["terms"] is None:
        return False
    return guarantee_from_proto(terms_pb2.Terms.FromString(row["terms"])) is not None


def charge_for(
    terms: bytes | None, outcome: terms_pb2.Outcome.ValueType, elapsed_us: int | None
) -> int:
    """What stored terms make of an outcome. With no hold there is nothing to charge."""
    if terms is None:
        return 0
    return charge_nanos(terms_pb2.Terms.FromString(terms), outcome, (elapsed_us or 0) / MICROS)


def compensation_for(
    terms: bytes | None, outcome: terms_pb2.Outcome.ValueType, elapsed_us: int | None
) -> int:
    """What stored terms make the agent pay for an outcome that is not excused."""
    if terms is None:
        return 0
    seconds = (elapsed_us or 0) / MICROS
    return compensation_nanos(terms_pb2.Terms.FromString(terms), outcome, seconds)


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
        staked_nanos=row["staked_nanos"],
        compensation_nanos=row["compensation_nanos"],
        excused=row["excused"],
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
