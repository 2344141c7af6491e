"""A contract's next step, whatever its state.

Every call made here is safe to repeat and every change checks the state under the row's lock, so
two replicas may take the same step at once, and any may take over from one that has died.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prometheus_client import Counter

from tender.errors import (
    BadInput,
    CapacityGone,
    NoAcceptableQuote,
    NotFound,
    QuoteRefused,
    TenderError,
)
from tender.money import format_money, to_dollars
from tender.runtime.activity import Activity
from tender.runtime.database import MICROS, Database
from tender.runtime.status import reason_of
from tender.v1 import agent_pb2, job_pb2, ledger_pb2, settlement_pb2, terms_pb2
from tender.v1 import contract_pb2 as pb
from tender.v1.agent_pb2_grpc import AgentServiceStub
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender.wire.terms import tariff_from_proto
from tender.wire.times import duration, micros_of, timestamp
from tender_gateway.contracts import Change, ContractRow, Contracts
from tender_gateway.data.inputs import awaits_inputs, declared_inputs, keep_inputs
from tender_gateway.data.retention import Retention
from tender_gateway.data.uploads import Uploads
from tender_gateway.members.registry import Registry
from tender_gateway.settings import GatewaySettings
from tender_gateway.tendering.tenders import note_outcomes, read_job, read_tender

MAX_CALLS_PER_AGENT = 32
"""Further steps wait their turn, so that an agent that hangs cannot take every thread."""
_HOLDING_US = 30 * MICROS
_PASSING_TROUBLES = ("UNREACHABLE", "RATE_LIMITED", "INTERNAL")
_AGENT_CALL_SECONDS = 8.0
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


class Lifecycle:
    def __init__(
        self,
        settings: GatewaySettings,
        database: Database,
        contracts: Contracts,
        registry: Registry,
        settlement: SettlementServiceStub,
        uploads: Uploads,
        retention: Retention,
    ) -> None:
        self._settings = settings
        self._database = database
        self._contracts = contracts
        self._registry = registry
        self._settlement = settlement
        self._uploads = uploads
        self._retention = retention
        self._calls = Activity()

    def step(self, row: ContractRow) -> int | None:
        """Take one step. Gives the time to look again if there was none to take, else None."""
        if row.state == pb.CONTRACT_STATE_HOLDING:
            self._secure(row)
        elif row.state == pb.CONTRACT_STATE_ACCEPTED:
            return self._start(row)
        elif row.state == pb.CONTRACT_STATE_RUNNING:
            return self._watch(row)
        elif row.state == pb.CONTRACT_STATE_SETTLING:
            self._settle(row)
        elif row.now_us >= (row.purge_us or 0):
            self._retention.purge(row.contract_id)
        elif not row.concluded:
            self._conclude(row)
        else:
            return row.purge_us
        return None

    def _secure(self, row: ContractRow) -> None:
        """Reserve before holding, so that a refusal for capacity leaves no mark in the ledger."""
        quote = row.agreement.quote
        with self._database.reading() as connection:
            tender = read_tender(connection, row.contract_id)
            job = read_job(connection, row.contract_id)
        try:
            self._reserve(row, job, tender)
            self._settlement.Hold(
                settlement_pb2.HoldRequest(
                    contract_id=row.contract_id,
                    consumer=row.consumer,
                    agent=row.agent,
                    terms=quote.terms,
                )
            )
        except TenderError as error:
            refusal = error
            if error.reason in _PASSING_TROUBLES:
                if row.now_us < row.created_us + _HOLDING_US:
                    raise
                # Not the error itself, which would tell the consumer to repeat a spent acceptance.
                refusal = QuoteRefused(f"The quote could not be secured in time. {error}")
            self._end(row, terms_pb2.OUTCOME_VOIDED, str(refusal), reason_of(refusal))
            return

        def accept(change: Change) -> None:
            note_outcomes(change.connection, tender, row.agent)
            news = f"Awarded to {row.agent}; {format_money(quote.max_price_nanos)} is held."
            change.move(pb.CONTRACT_STATE_ACCEPTED, news)

        self._change(row, accept)

    def _reserve(self, row: ContractRow, job: job_pb2.Job, tender: pb.Tender) -> None:
        request = agent_pb2.ReserveRequest(
            contract_id=row.contract_id,
            quote=next(each.signed for each in tender.quotes if each.quote.agent == row.agent),
            job=job,
            lifetime=duration(row.lapse_us - row.created_us + _HOLDING_US),
            accept_time=timestamp(row.created_us),
        )
        agent = self._registry.get(row.agent)
        with self._calls.of(row.agent, MAX_CALLS_PER_AGENT):
            try:
                self._registry.stub(agent).Reserve(request, _AGENT_CALL_SECONDS)
            except QuoteRefused:
                raise
            except TenderError as error:
                raise CapacityGone(f"{row.agent} cannot take the job now: {error}") from error

    def _start(self, row: ContractRow) -> int | None:
        with self._database.reading() as connection:
            waiting = awaits_inputs(connection, row.contract_id)
        if waiting and row.now_us < row.lapse_us:
            return row.lapse_us
        if row.now_us >= row.lapse_us:
            self._end(row, terms_pb2.OUTCOME_LAPSED, "The inputs did not come in time.")
        elif found := self._discrepancy(row):
            self._end(row, terms_pb2.OUTCOME_VOIDED, found)
        else:
            self._change(row, _start_clock)
        return None

    def _discrepancy(self, row: ContractRow) -> str | None:
        try:
            return self._uploads.discrepancy(row.contract_id)
        except NotFound:
            self._retention.forget_inputs(row.contract_id)
            return "An input has gone from the market's store. Run the job again to send it anew."

    def _watch(self, row: ContractRow) -> int | None:
        silent = self._registry.get(row.agent).unheard_seconds
        patience = self._settings.agent_silence_seconds
        if row.is_past_cutoff:
            self._end(row, terms_pb2.OUTCOME_CUT_OFF, "")
        elif silent >= patience:
            self._end(row, terms_pb2.OUTCOME_AGENT_FAILED, f"{row.agent} has stopped answering.")
        elif not row.awarded:
            self._award(row)
        else:
            return min(row.cutoff_us or 0, row.now_us + round((patience - silent) * MICROS))
        return None

    def _award(self, row: ContractRow) -> None:
        with self._database.reading() as connection:
            declared = declared_inputs(connection, row.contract_id)
        request = agent_pb2.AwardRequest(
            contract_id=row.contract_id,
            terms=row.agreement.quote.terms,
            remaining=duration((row.cutoff_us or 0) - row.now_us),
            inputs=declared,
            labels=row.agreement.labels,
        )
        try:
            with self._calling(row.agent) as agent:
                agent.Award(request, _AGENT_CALL_SECONDS)
        except (BadInput, NoAcceptableQuote) as error:
            self._end(
                row, terms_pb2.OUTCOME_AGENT_FAILED, f"{row.agent} refused the award: {error}"
            )
        else:
            self._change(row, lambda change: change.set(awarded=True), durable=False)

    def _settle(self, row: ContractRow) -> None:
        request = settlement_pb2.CloseRequest(
            contract_id=row.contract_id,
            consumer=row.consumer,
            agent=row.agent,
            outcome=row.outcome,
            elapsed=duration(row.elapsed_us),
        )
        invoice = self._settlement.Close(request).invoice

        def finish(change: Change) -> None:
            purge_us = change.row.now_us + self._settings.retention_us
            keep_inputs(change.connection, row.contract_id, purge_us)
            change.move(
                _FINAL_STATES[row.outcome],
                f"Charged {format_money(invoice.charged_nanos)}; "
                f"{format_money(invoice.released_nanos)} is released.",
                invoice=invoice.SerializeToString(),
                invoiced_us=micros_of(invoice.issue_time),
                purge_us=purge_us,
            )

        # If this commit is lost, the step is taken again and settlement gives the same invoice.
        if self._change(row, finish, durable=False):
            outcome = terms_pb2.Outcome.Name(row.outcome).removeprefix("OUTCOME_").lower()
            _ENDED.labels(row.agent, outcome).inc()
            _CHARGED.labels(row.agent).inc(to_dollars(invoice.charged_nanos))

    def _conclude(self, row: ContractRow) -> None:
        invoice = ledger_pb2.Invoice.FromString(row.invoice or b"")
        invoice.consumer = ""
        request = agent_pb2.ConcludeRequest(contract_id=row.contract_id, invoice=invoice)
        with self._calling(row.agent) as agent:
            agent.Conclude(request, _AGENT_CALL_SECONDS)
        self._change(row, lambda change: change.set(concluded=True), durable=False)

    @contextmanager
    def _calling(self, agent: str) -> Iterator[AgentServiceStub]:
        with self._calls.of(agent, MAX_CALLS_PER_AGENT):
            yield self._registry.stub(self._registry.get(agent))

    def _end(
        self, row: ContractRow, outcome: terms_pb2.Outcome.ValueType, reason: str, refusal: int = 0
    ) -> None:
        self._change(row, lambda change: change.end(outcome, reason, refusal))

    def _change(
        self, row: ContractRow, apply: Callable[[Change], None], *, durable: bool = True
    ) -> bool:
        """Apply a change, unless the contract has moved on since the row was read."""
        with self._contracts.changing(row.contract_id, durable=durable) as change:
            if applies := change.row.state == row.state:
                apply(change)
        return applies


def _start_clock(change: Change) -> None:
    row = change.row
    quote = row.agreement.quote
    cutoff_us = row.now_us + tariff_from_proto(quote.terms).cutoff_micros
    if row.needed_by_us is not None:
        if row.now_us + quote.expected_seconds * MICROS > row.needed_by_us:
            change.end(
                terms_pb2.OUTCOME_LAPSED, "The upload left too little time before it is due."
            )
            return
        cutoff_us = min(cutoff_us, row.needed_by_us)
    news = "The inputs are here: the clock has started."
    change.move(pb.CONTRACT_STATE_RUNNING, news, started_us=row.now_us, cutoff_us=cutoff_us)
