"""An account's movements of money, and what they add up to."""

from __future__ import annotations

import sqlalchemy as sa

from tender.runtime.database import Database
from tender.v1 import ledger_pb2, settlement_pb2
from tender.wire.pages import page_number, page_size
from tender.wire.times import micros_of, timestamp
from tender_settlement.accounts import FUNDING
from tender_settlement.ledger import Book
from tender_settlement.schema import entries, transfers

_WITHIN_THE_ACCOUNT = (ledger_pb2.TRANSFER_KIND_HOLD, ledger_pb2.TRANSFER_KIND_RELEASE)


def read_statement(
    database: Database, request: settlement_pb2.ReadStatementRequest
) -> settlement_pb2.ReadStatementResponse:
    """One page of lines, newest first, and the totals if they are asked for."""
    size = page_size(request.page)
    with database.snapshot() as connection:
        lines = _lines(connection, request, size)
        totals = _totals(connection, request) if request.scope.totals else None
    token = str(lines[size - 1].transfer_id) if len(lines) > size else ""
    return settlement_pb2.ReadStatementResponse(
        lines=lines[:size], next_page_token=token, totals=totals
    )


def _lines(
    connection: sa.Connection, request: settlement_pb2.ReadStatementRequest, size: int
) -> list[ledger_pb2.StatementLine]:
    """A page, and the start of the next: a transfer has at most two entries."""
    early, late = _outside(request.scope)
    query = sa.select(entries, *transfers.c["reference", "kind", "purpose", "memo", "created_us"])
    query = query.join(transfers).where(entries.c.account == request.account, ~early, ~late)
    if request.page.token:
        query = query.where(entries.c.transfer_id < page_number(request.page.token))
    lines: dict[int, ledger_pb2.StatementLine] = {}
    for row in connection.execute(query.order_by(entries.c.transfer_id.desc()).limit(2 * size + 1)):
        line = lines.setdefault(row.transfer_id, _line(row._mapping))
        line.available_change_nanos += row.amount_nanos * (row.book == Book.AVAILABLE)
        line.held_change_nanos += row.amount_nanos * (row.book == Book.HELD)
    return list(lines.values())


def _totals(
    connection: sa.Connection, request: settlement_pb2.ReadStatementRequest
) -> ledger_pb2.StatementTotals:
    early, late = _outside(request.scope)
    groups = (
        early.label("early"),
        late.label("late"),
        *transfers.c["kind", "purpose"],
        (entries.c.amount_nanos < 0).label("outward"),
    )
    query = sa.select(
        *groups,
        sa.func.count().label("movements"),
        sa.func.sum(entries.c.amount_nanos).label("change"),
        sa.func.sum(entries.c.amount_nanos).filter(entries.c.book == Book.HELD.value).label("held"),
        sa.func.min(transfers.c.created_us).label("first_us"),
    )
    own = entries.c.account == request.account, entries.c.book != Book.OUTSIDE.value
    query = query.select_from(entries.join(transfers)).where(*own)
    rows = connection.execute(query.group_by(*groups).order_by(*groups)).all()
    first_us = min((row.first_us for row in rows), default=None)
    totals = ledger_pb2.StatementTotals(first_time=timestamp(first_us))
    for row in (row for row in rows if not row.late):
        change = int(row.change)
        totals.closing_nanos += change
        totals.closing_held_nanos += int(row.held or 0)
        if row.early:
            totals.opening_nanos += change
        elif row.kind not in _WITHIN_THE_ACCOUNT:
            totals.sums.add(
                kind=row.kind, purpose=row.purpose, movements=row.movements, change_nanos=change
            )
    return totals


def _outside(
    scope: ledger_pb2.StatementScope,
) -> tuple[sa.ColumnElement[bool], sa.ColumnElement[bool]]:
    """Whether a transfer came before the scope, and whether after it."""
    before_us = micros_of(scope.moved_before) if scope.HasField("moved_before") else 2**62
    return transfers.c.created_us < micros_of(scope.moved_from), transfers.c.created_us >= before_us


def _line(row: sa.RowMapping) -> ledger_pb2.StatementLine:
    return ledger_pb2.StatementLine(
        transfer_id=row["transfer_id"],
        time=timestamp(row["created_us"]),
        kind=row["kind"],
        purpose=row["purpose"],
        contract_id="" if row["kind"] in FUNDING else row["reference"],
        memo=row["memo"],
        available_after_nanos=row["available_after_nanos"],
    )
