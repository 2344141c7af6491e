"""A contract's next step, whatever its state.

Every call made here is safe to repeat and every change checks the state under the row's lock, so
two replicas may take the same step at once, and any may take over from one that has died.
"""

from __future__ import annotations

from tender.errors import (
    BadInput,
    CapacityGone,
    InsufficientCredit,
    NoAcceptableQuote,
    NotFound,
    QuoteRefused,
    SpendingCapReached,
    TenderError,
)
from tender.money import format_money
from tender.runtime.database import MICROS, Database
from tender.runtime.status import reason_of
from tender.v1 import agent_pb2, job_pb2, settlement_pb2, terms_pb2
from tender.v1 import contract_pb2 as pb
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender.wire.terms import tariff_from_proto
from tender.wire.times import duration, timestamp
from tender_gateway.contracts import Change, ContractRow, Contracts
from tender_gateway.data.inputs import awaits_inputs, declared_inputs
from tender_gateway.data.results import expect_results
from tender_gateway.data.retention import Retention
from tender_gateway.data.uploads import Uploads
from tender_gateway.lifecycle.acceptance import least_time_us
from tender_gateway.lifecycle.closing import Closing
from tender_gateway.members.registry import CALL_SECONDS, Registry
from tender_gateway.members.standing import note_unproven
from tender_gateway.schema import agents
from tender_gateway.settings import GatewaySettings
from tender_gateway.tendering.tenders import note_outcomes, read_job, read_tender

_HOLDING_US = 30 * MICROS
_PASSING_TROUBLES = ("UNREACHABLE", "RATE_LIMITED", "INTERNAL")
_UNAFFORDABLE = (InsufficientCredit, SpendingCapReached)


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
        closing: Closing,
    ) -> None:
        self._settings = settings
        self._database = database
        self._contracts = contracts
        self._registry = registry
        self._settlement = settlement
        self._uploads = uploads
        self._retention = retention
        self._closing = closing

    def step(self, row: ContractRow) -> int | None:
        """Take one step. Gives the time to look again if there was none to take, else None."""
        if row.state == pb.CONTRACT_STATE_HOLDING:
            self._secure(row)
        elif row.state == pb.CONTRACT_STATE_ACCEPTED:
            return self._start(row)
        elif row.state == pb.CONTRACT_STATE_RUNNING:
            return self._watch(row)
        else:
            return self._closing.step(row)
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
            elif isinstance(error, _UNAFFORDABLE) and not row.agreement.checks:
                # A repeated acceptance is told the same, also once the money is there.
                refusal = type(error)(f"{error} That has spent these quotes: ask for new ones.")
            self._refuse(row, refusal, by_agent=isinstance(error, CapacityGone | QuoteRefused))
            return

        def accept(change: Change) -> None:
            note_outcomes(change.connection, tender, row.agent)
            news = f"Awarded to {row.agent}; {format_money(quote.max_price_nanos)} is held."
            change.move(pb.CONTRACT_STATE_ACCEPTED, news)

        self._contracts.change(row, accept)

    def _refuse(self, row: ContractRow, refusal: TenderError, *, by_agent: bool) -> None:
        def void(change: Change) -> None:
            change.end(terms_pb2.OUTCOME_VOIDED, str(refusal), reason_of(refusal))
            if by_agent:
                note_unproven(change.connection, row.agent, agents.c.reservations_refused)

        self._contracts.change(row, void)

    def _reserve(self, row: ContractRow, job: job_pb2.Job, tender: pb.Tender) -> None:
        request = agent_pb2.ReserveRequest(
            contract_id=row.contract_id,
            quote=next(each.signed for each in tender.quotes if each.quote.agent == row.agent),
            job=job,
            lifetime=duration(row.lapse_us - row.created_us + _HOLDING_US),
            accept_time=timestamp(row.created_us),
            terms=row.agreement.quote.terms,
        )
        with self._registry.calling(row.agent) as agent:
            try:
                self._registry.stub(agent).Reserve(request, CALL_SECONDS)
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
            self._contracts.change(row, _start_clock)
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
            job = read_job(connection, row.contract_id)
        request = agent_pb2.AwardRequest(
            contract_id=row.contract_id,
            terms=row.agreement.quote.terms,
            remaining=duration((row.cutoff_us or 0) - row.now_us),
            inputs=declared,
            labels=row.agreement.labels,
        )
        try:
            with self._registry.calling(row.agent) as agent:
                self._registry.stub(agent).Award(request, CALL_SECONDS)
        except (BadInput, NoAcceptableQuote) as error:
            self._end(
                row, terms_pb2.OUTCOME_AGENT_FAILED, f"{row.agent} refused the award: {error}"
            )
        else:
            self._contracts.change(row, lambda change: change.set(awarded=True), durable=False)
            expect_results(job)

    def _end(self, row: ContractRow, outcome: terms_pb2.Outcome.ValueType, reason: str) -> None:
        self._contracts.change(row, lambda change: change.end(outcome, reason))


def _start_clock(change: Change) -> None:
    row = change.row
    quote = row.agreement.quote
    cutoff_us = row.now_us + tariff_from_proto(quote.terms).cutoff_micros
    if row.needed_by_us is not None:
        if row.now_us + least_time_us(quote) > row.needed_by_us:
            change.end(
                terms_pb2.OUTCOME_LAPSED, "The upload left too little time before it is due."
            )
            return
        cutoff_us = min(cutoff_us, row.needed_by_us)
    news = "The inputs are here: the clock has started."
    change.move(pb.CONTRACT_STATE_RUNNING, news, started_us=row.now_us, cutoff_us=cutoff_us)
