"""Compares the gateway's contracts with settlement's books, over RPC, while both keep working."""

from __future__ import annotations

from collections.abc import Iterator

import sqlalchemy as sa

from tender.runtime.database import Database
from tender.v1 import contract_pb2 as pb
from tender.v1 import gateway_admin_pb2, ledger_pb2, settlement_pb2
from tender.v1.dispute_pb2 import VERDICT_GUILTY
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender.wire.pages import MAX_PAGE_SIZE
from tender_gateway.contracts import IN_FLIGHT, ROWS, ContractRow, state_name
from tender_gateway.lifecycle.views import summary
from tender_gateway.schema import contracts

_MOST_LISTED = 1_000


class Auditor:
    def __init__(self, database: Database, settlement: SettlementServiceStub) -> None:
        self._database = database
        self._settlement = settlement

    def count(self, *, in_flight: bool) -> int:
        query = sa.select(sa.func.count()).select_from(contracts)
        if in_flight:
            query = query.where(IN_FLIGHT | contracts.c.dispute_open.is_(True))
        with self._database.reading() as connection:
            return connection.execute(query).scalar_one()

    def audit(self, seconds: float) -> gateway_admin_pb2.AuditResponse:
        ledger = self._settlement.CheckLedger(settlement_pb2.CheckLedgerRequest(), seconds)
        found, after = list(ledger.discrepancies), ""
        while len(found) < _MOST_LISTED:
            suspects, last = self._compare(after)
            if suspects:
                # The two sides are read a moment apart. Only a real difference is there twice.
                found += sorted(suspects & self._compare(after)[0])
            if not last:
                break
            after = last
        with self._database.reading() as connection:
            rows = connection.execute(ROWS.where(IN_FLIGHT).limit(_MOST_LISTED)).mappings()
            in_flight = [summary(ContractRow(**row)) for row in rows]
        return gateway_admin_pb2.AuditResponse(
            discrepancies=found[:_MOST_LISTED],
            in_flight=in_flight,
            contracts=self.count(in_flight=False),
            transfers=ledger.transfers,
            funded_nanos=ledger.funded_nanos,
            available_nanos=ledger.available_nanos,
            held_nanos=ledger.held_nanos,
        )

    def _compare(self, after: str) -> tuple[set[str], str]:
        """The differences in one page of escrows and the contracts among them, and its last id."""
        page = ledger_pb2.Page(size=MAX_PAGE_SIZE, token=after)
        answer = self._settlement.ReadEscrows(settlement_pb2.ReadEscrowsRequest(page=page))
        escrows = {escrow.contract_id: escrow for escrow in answer.escrows}
        query = ROWS.where(contracts.c.contract_id > after)
        if answer.next_page_token:
            query = query.where(contracts.c.contract_id <= answer.next_page_token)
        found: set[str] = set()
        with self._database.reading() as connection:
            for row in (ContractRow(**each) for each in connection.execute(query).mappings()):
                wrong = _differences(row, escrows.pop(row.contract_id, None))
                found.update(f"Contract {row.contract_id} {what}." for what in wrong)
        found.update(f"Settlement has money for {name}, which is no contract." for name in escrows)
        return found, answer.next_page_token


def _differences(row: ContractRow, escrow: settlement_pb2.Escrow | None) -> Iterator[str]:
    state, contract = state_name(row.state), summary(row)
    must_be_held = row.state == pb.CONTRACT_STATE_ACCEPTED or row.started_us is not None
    if escrow is None:
        if must_be_held or row.is_final:
            yield f"is {state}, and settlement knows nothing of it"
        return
    if (escrow.consumer, escrow.agent) != (row.consumer, row.agent):
        yield "is booked between other parties"
    if (must_be_held or escrow.HasField("terms")) and escrow.terms != contract.quote.terms:
        yield "is not held on the terms that were awarded"
    if not escrow.HasField("invoice"):
        if row.is_final:
            yield f"is {state}, and its hold is still open"
        return
    yield from _misinvoiced(row, contract, escrow)


def _misinvoiced(
    row: ContractRow, contract: pb.Contract, escrow: settlement_pb2.Escrow
) -> Iterator[str]:
    if not row.is_decided:
        yield f"is {state_name(row.state)}, and has been invoiced"
    elif (escrow.invoice.outcome, escrow.invoice.elapsed) != (row.outcome, contract.elapsed):
        yield "was invoiced for another outcome or time than the gateway measured"
    elif escrow.invoice.excused != row.excused:
        yield "was invoiced with another view of the market's outages"
    elif row.is_final and escrow.invoice != contract.invoice:
        yield "shows another invoice than settlement issued"
    if not row.dispute_open:
        if escrow.correction != contract.dispute.correction:
            yield "shows another correction than settlement made"
        elif escrow.correction.sequence % 2 != (contract.dispute.verdict == VERDICT_GUILTY):
            yield "is not corrected as its verdict says"
