"""What a conviction makes an agent pay, and the undoing of that."""

from __future__ import annotations

from collections import Counter
from functools import partial

import sqlalchemy as sa

from tender.core.spot_checks import forfeit_nanos
from tender.errors import BadInput, IdReused, WrongState
from tender.money import MAX_NANOS
from tender.runtime.database import NOW_US, Database
from tender.v1 import ledger_pb2, settlement_pb2
from tender.wire.accounts import MARKET_ACCOUNT
from tender.wire.charging import DISPUTABLE
from tender.wire.text import checked_text
from tender.wire.times import timestamp
from tender_settlement.debts import Due, Payments, paying
from tender_settlement.schema import corrections, entries, escrows, transfers

AMOUNTS = {
    ledger_pb2.TRANSFER_PURPOSE_RETURN: "returned_nanos",
    ledger_pb2.TRANSFER_PURPOSE_COMPENSATION: "compensation_nanos",
    ledger_pb2.TRANSFER_PURPOSE_CHECK: "check_nanos",
    ledger_pb2.TRANSFER_PURPOSE_FORFEIT: "forfeit_nanos",
}
"""The column of a correction that records each of a conviction's payments."""


def correct(database: Database, request: settlement_pb2.CorrectRequest) -> ledger_pb2.Correction:
    """Convict, or undo the conviction before, once for each place in the sequence."""
    checked_text("contract_id", request.contract_id, 100, required=True)
    if request.sequence < 1:
        raise BadInput("sequence: a contract's corrections count from 1.")
    check_id, share = "", 0.0
    if request.sequence % 2:
        check_id = checked_text("check_contract_id", request.check_contract_id, 100)
        share = checked_share(request.check_share)
    work = partial(_correct, request.contract_id, request.sequence, check_id, share)
    row = paying(database, work)
    if (row["check_contract_id"], row["check_share"]) != (check_id, share):
        raise IdReused(
            f"Correction {request.sequence} of contract {request.contract_id} was made with "
            "another check or share."
        )
    return _correction(row)


def checked_share(share: float) -> float:
    if not 0 < share <= 1:
        raise BadInput("check_share: it must be above 0 and at most 1.")
    return share


def forfeit_for(held_nanos: int, staked_nanos: int, share: float) -> int:
    """A false result in place of a miss would gain the price and save the stake."""
    return min(forfeit_nanos(held_nanos + staked_nanos, share), MAX_NANOS)


def conviction_dues(
    connection: sa.Connection, escrow: sa.RowMapping, sequence: int, check_id: str, share: float
) -> dict[Due, int]:
    """What the agent of an invoiced contract owes if it is guilty, in the order of payment."""
    contract_id, consumer, agent = escrow["contract_id"], escrow["consumer"], escrow["agent"]
    if escrow["outcome"] not in DISPUTABLE:
        raise WrongState(
            f"Contract {contract_id} was neither delivered nor failed by its consumer, so its "
            "agent cannot be convicted."
        )
    if agent in (consumer, MARKET_ACCOUNT):
        raise BadInput(f"The agent of contract {contract_id} would pay itself.")
    checker, check_nanos = consumer, 0
    if check_id:
        check = _invoiced(connection, check_id)
        checker, check_nanos = check["consumer"], check["charged_nanos"]
        if checker not in (consumer, MARKET_ACCOUNT) or check["agent"] == agent:
            raise BadInput(
                f"Contract {check_id} is no check of {contract_id}: that is bought from another "
                "agent, by the same consumer or by the market."
            )
    due = partial(Due, contract_id, sequence, payer=agent)
    return {
        due(ledger_pb2.TRANSFER_PURPOSE_RETURN, payee=consumer): escrow["charged_nanos"],
        due(ledger_pb2.TRANSFER_PURPOSE_COMPENSATION, payee=consumer): (
            escrow["staked_nanos"] - escrow["compensation_nanos"]
        ),
        due(ledger_pb2.TRANSFER_PURPOSE_CHECK, payee=checker): check_nanos,
        due(ledger_pb2.TRANSFER_PURPOSE_FORFEIT, payee=MARKET_ACCOUNT): forfeit_for(
            escrow["held_nanos"], escrow["staked_nanos"], checked_share(share)
        ),
    }


def reversal_dues(paid: dict[Due, int], contract_id: str, sequence: int) -> dict[Due, int]:
    """Each who was paid under the conviction before this place in the sequence gives it back."""
    dues: Counter[Due] = Counter()
    purpose = ledger_pb2.TRANSFER_PURPOSE_REVERSAL
    for due, nanos in paid.items():
        if (due.contract_id, due.sequence) == (contract_id, sequence - 1):
            dues[Due(contract_id, sequence, purpose, due.payee, due.payer)] += nanos
    return dues


def paid_so_far(connection: sa.Connection, *which: sa.ColumnElement[bool]) -> Counter[Due]:
    """What the entries show to have been paid under corrections."""
    out, into = entries.alias(), entries.alias()
    query = (
        sa.select(*transfers.c["reference", "sequence", "purpose"], out.c.account)
        .add_columns(into.c.account, into.c.amount_nanos)
        .join_from(transfers, out)
        .join_from(transfers, into)
        .where(transfers.c.sequence != 0, out.c.amount_nanos < 0, into.c.amount_nanos > 0, *which)
    )
    paid: Counter[Due] = Counter()
    for *due, nanos in connection.execute(query):
        paid[Due(*due)] += nanos
    return paid


def latest_corrections(
    connection: sa.Connection, first_id: str, last_id: str
) -> dict[str, ledger_pb2.Correction]:
    """For the contracts in a range of ids that have any."""
    query = corrections.select().where(corrections.c.contract_id.between(first_id, last_id))
    rows = connection.execute(query.order_by(corrections.c.sequence)).mappings()
    return {row["contract_id"]: _correction(row) for row in rows}


def _correct(
    contract_id: str, sequence: int, check_id: str, share: float, payments: Payments
) -> sa.RowMapping:
    connection = payments.connection
    escrow = _invoiced(connection, contract_id, lock=True)
    query = corrections.select().where(corrections.c.contract_id == contract_id)
    earlier = connection.execute(query.order_by(corrections.c.sequence)).mappings().all()
    if sequence <= len(earlier):
        return earlier[sequence - 1]
    if sequence > len(earlier) + 1:
        raise WrongState(
            f"The next correction of contract {contract_id} is {len(earlier) + 1}, not {sequence}."
        )
    agent, _, _ = payments.lock(escrow["agent"], escrow["consumer"], MARKET_ACCOUNT)
    if sequence % 2:
        dues = conviction_dues(connection, escrow, sequence, check_id, share)
        amounts = {AMOUNTS[due.purpose]: nanos for due, nanos in dues.items()}
    else:
        payments.cancel(agent, contract_id, sequence - 1)
        paid = paid_so_far(connection, transfers.c.reference == contract_id)
        dues = reversal_dues(paid, contract_id, sequence)
        amounts = dict.fromkeys(AMOUNTS.values(), 0)
    payments.owe(dues)
    payments.pay_debts()
    record = corrections.insert().values(
        contract_id=contract_id,
        sequence=sequence,
        check_contract_id=check_id,
        check_share=share,
        created_us=NOW_US,
        **amounts,
    )
    return connection.execute(record.returning(corrections)).mappings().one()


def _invoiced(connection: sa.Connection, contract_id: str, *, lock: bool = False) -> sa.RowMapping:
    query = escrows.select().where(escrows.c.contract_id == contract_id)
    row = connection.execute(query.with_for_update() if lock else query).mappings().first()
    if row is None or row["closed_us"] is None:
        raise WrongState(f"Contract {contract_id} has no invoice.")
    return row


def _correction(row: sa.RowMapping) -> ledger_pb2.Correction:
    amounts = {column: row[column] for column in AMOUNTS.values()}
    return ledger_pb2.Correction(
        sequence=row["sequence"], time=timestamp(row["created_us"]), **amounts
    )
