"""Recomputes corrections and debts from the invoices and the ledger's entries."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

import sqlalchemy as sa

from tender.errors import BadInput, WrongState
from tender.money import format_money
from tender.v1 import ledger_pb2
from tender_settlement.corrections import AMOUNTS, conviction_dues, paid_so_far, reversal_dues
from tender_settlement.debts import Due, total_nanos
from tender_settlement.schema import accounts, corrections, debts, escrows


def miscorrected(connection: sa.Connection) -> Iterator[str]:
    paid: defaultdict[str, Counter[Due]] = defaultdict(Counter)
    unpaid: defaultdict[str, Counter[Due]] = defaultdict(Counter)
    for due, nanos in paid_so_far(connection).items():
        paid[due.contract_id][due] = nanos
    for *due_fields, nanos in connection.execute(
        sa.select(*debts.c[(*Due._fields, "unpaid_nanos")])
    ):
        due = Due(*due_fields)
        unpaid[due.contract_id][due] += nanos
    recorded = defaultdict(list)
    for row in connection.execute(corrections.select().order_by(corrections.c.sequence)).mappings():
        recorded[row["contract_id"]].append(row)
    for name in sorted({*recorded, *paid, *unpaid}):
        try:
            for fault in _correction_faults(connection, recorded[name], paid[name], unpaid[name]):
                yield f"Contract {name}: {fault}."
        except (BadInput, WrongState) as error:
            yield f"Contract {name} has a conviction that cannot stand. {error}"


def _correction_faults(
    connection: sa.Connection, rows: list[sa.RowMapping], paid: Counter[Due], unpaid: Counter[Due]
) -> Iterator[str]:
    """For one contract, from its corrections in order."""
    owed: Counter[Due] = Counter()
    for place, row in enumerate(rows, 1):
        name, sequence = row["contract_id"], row["sequence"]
        if sequence != place:
            yield f"correction {sequence} stands in place {place}"
        if sequence % 2:
            query = escrows.select().where(escrows.c.contract_id == name)
            escrow = connection.execute(query).mappings().one()
            check = row["check_contract_id"], row["check_share"]
            dues = conviction_dues(connection, escrow, sequence, *check)
        else:
            dues = reversal_dues(paid, name, sequence)
        amounts = {due.purpose: nanos for due, nanos in dues.items()}
        for purpose, column in AMOUNTS.items():
            if row[column] != amounts.get(purpose, 0):
                yield (
                    f"correction {sequence} records {format_money(row[column])} as "
                    f"{_named(purpose)}, and should record {format_money(amounts.get(purpose, 0))}"
                )
        undone = sequence % 2 and place < len(rows)
        owed.update({due: min(each, paid[due]) if undone else each for due, each in dues.items()})
    for due in sorted({*owed, *paid, *unpaid}):
        if paid[due] + unpaid[due] != owed[due]:
            yield (
                f"'{due.payer}' has paid '{due.payee}' {format_money(paid[due])} as "
                f"{_named(due.purpose)} and owes {format_money(unpaid[due])}, and correction "
                f"{due.sequence} calls for {format_money(owed[due])}"
            )


def _named(purpose: int) -> str:
    names: dict[int, str] = {number: name for name, number in ledger_pb2.TransferPurpose.items()}
    return names.get(purpose, str(purpose)).removeprefix("TRANSFER_PURPOSE_").lower()


def misstated_debts(connection: sa.Connection) -> Iterator[str]:
    unpaid = defaultdict(list)
    for payer, nanos in connection.execute(sa.select(debts.c.payer, debts.c.unpaid_nanos)):
        unpaid[payer].append(nanos)
    for name, shown in connection.execute(sa.select(accounts.c.name, accounts.c.debt_nanos)):
        if shown != (real := total_nanos(unpaid[name])):
            yield (
                f"'{name}' shows {format_money(shown)} owed, "
                f"but its debts sum to {format_money(real)}."
            )
