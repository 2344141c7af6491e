"""A contract's steps once its outcome is decided: the invoice, any dispute, and the clearing up."""

from __future__ import annotations

from contextlib import suppress

from prometheus_client import Counter

from tender.errors import TenderError
from tender.money import format_money, to_dollars
from tender.v1 import agent_pb2, ledger_pb2, settlement_pb2, terms_pb2
from tender.v1 import contract_pb2 as pb
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender.wire.times import duration, micros_of
from tender_gateway.contracts import Change, ContractRow, Contracts
from tender_gateway.data.inputs import keep_inputs
from tender_gateway.data.retention import Retention
from tender_gateway.lifecycle.disputes import Disputes
from tender_gateway.lifecycle.hearing import Hearings
from tender_gateway.members.registry import CALL_SECONDS, Registry
from tender_gateway.settings import GatewaySettings

_FINAL_STATES = {
    terms_pb2.OUTCOME_DELIVERED: pb.CONTRACT_STATE_SETTLED,
    terms_pb2.OUTCOME_CANCELLED: pb.CONTRACT_STATE_CANCELLED,
    terms_pb2.OUTCOME_CONSUMER_FAILED: pb.CONTRACT_STATE_FAILED,
    terms_pb2.OUTCOME_AGENT_FAILED: pb.CONTRACT_STATE_FAILED,
    terms_pb2.OUTCOME_CUT_OFF: pb.CONTRACT_STATE_EXPIRED,
    terms_pb2.OUTCOME_LAPSED: pb.CONTRACT_STATE_EXPIRED,
    terms_pb2.OUTCOME_VOIDED: pb.CONTRACT_STATE_VOIDED,
}
_ENDED = Counter("tender_contracts_ended", "Contracts invoiced.", ["agent", "outcome"])
_CHARGED = Counter("tender_charged_dollars", "What consumers were charged.", ["agent"])


class Closing:
    def __init__(
        self,
        settings: GatewaySettings,
        contracts: Contracts,
        registry: Registry,
        settlement: SettlementServiceStub,
        retention: Retention,
        disputes: Disputes,
        hearings: Hearings,
    ) -> None:
        self._settings = settings
        self._contracts = contracts
        self._registry = registry
        self._settlement = settlement
        self._retention = retention
        self._disputes = disputes
        self._hearings = hearings

    def step(self, row: ContractRow) -> int | None:
        """Take one step. Gives the time to look again if there was none to take, else None."""
        if not row.is_final:
            self._settle(row)
        elif row.dispute_open:
            return self._hearings.step(row)
        elif row.now_us >= (row.purge_us or 0):
            if not row.concluded:
                with suppress(TenderError):  # a last try, which may bring a late overruling
                    self._conclude(row)
            self._retention.purge(row.contract_id)
        elif not row.concluded:
            self._conclude(row)
        else:
            return row.purge_us
        return None

    def _settle(self, row: ContractRow) -> None:
        request = settlement_pb2.CloseRequest(
            contract_id=row.contract_id,
            consumer=row.consumer,
            agent=row.agent,
            outcome=row.outcome,
            elapsed=duration(row.elapsed_us),
            excused=row.excused,
        )
        invoice = self._settlement.Close(request).invoice
        drawn = self._disputes.drawn(row, invoice)

        def finish(change: Change) -> None:
            purge_us = change.row.now_us + self._settings.retention_us
            keep_inputs(change.connection, row.contract_id, purge_us)
            change.move(
                _FINAL_STATES[row.outcome],
                _in_words(invoice),
                invoice=invoice.SerializeToString(),
                invoiced_us=micros_of(invoice.issue_time),
                purge_us=purge_us,
            )
            if drawn:
                change.set_dispute(drawn)

        # If this commit is lost, the step is taken again and settlement gives the same invoice.
        if self._contracts.change(row, finish, durable=False):
            outcome = terms_pb2.Outcome.Name(row.outcome).removeprefix("OUTCOME_").lower()
            _ENDED.labels(row.agent, outcome).inc()
            _CHARGED.labels(row.agent).inc(to_dollars(invoice.charged_nanos))

    def _conclude(self, row: ContractRow) -> None:
        invoice = ledger_pb2.Invoice.FromString(row.invoice or b"")
        invoice.consumer = ""
        request = agent_pb2.ConcludeRequest(contract_id=row.contract_id, invoice=invoice)
        if (dispute := row.disputed) and dispute.HasField("correction"):
            request.correction.CopyFrom(dispute.correction)
        with self._registry.calling(row.agent) as agent:
            self._registry.stub(agent).Conclude(request, CALL_SECONDS)
        self._contracts.change(row, lambda change: change.set(concluded=True), durable=False)


def _in_words(invoice: ledger_pb2.Invoice) -> str:
    charged, released = format_money(invoice.charged_nanos), format_money(invoice.released_nanos)
    news = f"Charged {charged}; {released} is released."
    if invoice.excused:
        return f"{news} The market had an outage, so the guarantee does not apply."
    paid = f" The guarantee pays {format_money(invoice.compensation_nanos)}."
    return news + paid * bool(invoice.compensation_nanos)
