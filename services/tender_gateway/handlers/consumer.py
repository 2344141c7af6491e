"""GatewayService."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import chain

from tender.errors import BadInput, Forbidden, Unreachable
from tender.runtime.database import MICROS
from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.runtime.status import error_for
from tender.v1 import contract_pb2, settlement_pb2, terms_pb2
from tender.v1 import gateway_pb2 as pb
from tender.wire.times import micros_of
from tender_gateway.contracts import ContractRow
from tender_gateway.data.inputs import awaits_inputs
from tender_gateway.handlers.parts import Parts
from tender_gateway.members.keys import WIRE_ROLES

_ANYONE = tuple(WIRE_ROLES)
# The part of a call's deadline that may go on waiting for others.
_WAITING_SHARE = 0.9
_STALLED_SECONDS = 0.9
"""With the disk full, a contract that has not moved for so long is not worth waiting for."""


class ConsumerHandlers:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    @allow(*_ANYONE)
    def WhoAmI(self, request: pb.WhoAmIRequest, call: Call) -> pb.WhoAmIResponse:
        name, role = call.caller.name, call.caller.role
        told = self._parts.registry.get(name).registration if role is Role.AGENT else None
        address = told.address if told else ""
        return pb.WhoAmIResponse(name=name, role=WIRE_ROLES[role], agent_address=address)

    @allow(Role.CONSUMER)
    def RequestQuotes(
        self, request: pb.RequestQuotesRequest, call: Call
    ) -> pb.RequestQuotesResponse:
        parts, consumer = self._parts, call.caller.name
        parts.require_room()
        with parts.turns.awaited(consumer, call.remaining_seconds / 2) as others:
            if not call.active:
                raise Unreachable("The caller went away.")
            seconds = min(parts.settings.bid_seconds, _WAITING_SHARE * call.remaining_seconds)
            tender = parts.tendering.hold(consumer, request, seconds, others)
        return pb.RequestQuotesResponse(tender=tender)

    @allow(Role.CONSUMER)
    def AcceptQuote(self, request: pb.AcceptQuoteRequest, call: Call) -> pb.AcceptQuoteResponse:
        self._parts.require_room()
        with self._parts.turns.taken():
            contract = self._driven(self._parts.acceptance.accept(call.caller.name, request), call)
        if contract.refusal:
            raise error_for(contract.refusal, contract.reason)
        return pb.AcceptQuoteResponse(contract=contract)

    @allow(Role.CONSUMER)
    def UploadInput(
        self, requests: Iterator[pb.UploadInputRequest], call: Call
    ) -> pb.UploadInputResponse:
        first = next(requests, None)
        if first is None:
            raise BadInput("The first message must name the contract and the input.")
        data = (message.data for message in chain([first], requests))
        self._parts.uploads.receive(call.caller, first.contract_id, first.name, data)
        if first.name.startswith("/"):  # To list what is missing after each part is quadratic.
            with self._parts.database.reading() as connection:
                if awaits_inputs(connection, first.contract_id):
                    return pb.UploadInputResponse()
        return pb.UploadInputResponse(contract=self._driven(first.contract_id, call))

    @allow(Role.CONSUMER)
    def GetContract(self, request: pb.GetContractRequest, call: Call) -> pb.GetContractResponse:
        contracts, views = self._parts.contracts, self._parts.views
        contract_id = request.contract_id
        if request.HasField("key"):
            contract_id = views.id_for_key(call.caller.name, request.key, request.key_digest)
        seconds = min(micros_of(request.wait) / MICROS, _WAITING_SHARE * call.remaining_seconds)
        started = time.monotonic()

        def has_news(row: ContractRow) -> bool:
            if row.revision > request.known_revision or row.is_final or not call.active:
                return True
            if time.monotonic() - started > _STALLED_SECONDS:
                self._parts.require_room()
            return False

        row = contracts.changes.wait(
            contract_id, lambda: contracts.get(contract_id, call.caller), has_news, seconds
        )
        return pb.GetContractResponse(contract=views.detail(row))

    @allow(Role.CONSUMER)
    def GetJob(self, request: pb.GetJobRequest, call: Call) -> pb.GetJobResponse:
        row = self._parts.contracts.get(request.contract_id, call.caller)
        return pb.GetJobResponse(job=self._parts.views.job(row))

    @allow(*_ANYONE)
    def ListContracts(
        self, request: pb.ListContractsRequest, call: Call
    ) -> pb.ListContractsResponse:
        contracts, token = self._parts.views.page(call.caller, request)
        return pb.ListContractsResponse(contracts=contracts, next_page_token=token, searchable=True)

    @allow(Role.CONSUMER)
    def RecordUnservedRun(
        self, request: pb.RecordUnservedRunRequest, call: Call
    ) -> pb.RecordUnservedRunResponse:
        self._parts.unserved.record(call.caller.name, request)
        return pb.RecordUnservedRunResponse()

    @allow(*_ANYONE)
    def ListUnservedRuns(
        self, request: pb.ListUnservedRunsRequest, call: Call
    ) -> pb.ListUnservedRunsResponse:
        runs, token = self._parts.unserved.page(call.caller, request)
        return pb.ListUnservedRunsResponse(runs=runs, next_page_token=token)

    @allow(Role.CONSUMER)
    def ListLogLines(self, request: pb.ListLogLinesRequest, call: Call) -> pb.ListLogLinesResponse:
        row = self._parts.contracts.get(request.contract_id, call.caller)
        lines = self._parts.views.log(row.contract_id, request.after_sequence)
        return pb.ListLogLinesResponse(lines=lines)

    @allow(Role.CONSUMER)
    def CancelContract(
        self, request: pb.CancelContractRequest, call: Call
    ) -> pb.CancelContractResponse:
        with self._parts.contracts.changing(request.contract_id, call.caller) as change:
            change.end(terms_pb2.OUTCOME_CANCELLED, "The consumer cancelled it.")
        return pb.CancelContractResponse(contract=self._driven(request.contract_id, call))

    @allow(Role.CONSUMER)
    def OpenDispute(self, request: pb.OpenDisputeRequest, call: Call) -> pb.OpenDisputeResponse:
        self._parts.require_room()
        dispute = self._parts.disputes.open(call.caller, request)
        self._parts.driver.drive(request.contract_id)
        return pb.OpenDisputeResponse(dispute=dispute)

    @allow(*_ANYONE)
    def GetDispute(self, request: pb.GetDisputeRequest, call: Call) -> pb.GetDisputeResponse:
        party = None if call.caller.role is Role.OPERATOR else call.caller
        seconds = min(micros_of(request.wait) / MICROS, _WAITING_SHARE * call.remaining_seconds)
        return pb.GetDisputeResponse(
            dispute=self._parts.disputes.closed(request.contract_id, party, seconds)
        )

    @allow(Role.CONSUMER)
    def CreateLinks(self, request: pb.CreateLinksRequest, call: Call) -> pb.CreateLinksResponse:
        return self._parts.results.links(call.caller, request.contract_id)

    @allow(Role.CONSUMER)
    def DownloadResult(
        self, request: pb.DownloadResultRequest, call: Call
    ) -> Iterator[pb.DownloadResultResponse]:
        for chunk in self._parts.results.read(call.caller, request.token):
            yield pb.DownloadResultResponse(data=chunk)

    @allow(*_ANYONE)
    def GetBalance(self, request: pb.GetBalanceRequest, call: Call) -> pb.GetBalanceResponse:
        asked = settlement_pb2.ReadBalanceRequest(account=self._account(request.account, call))
        return pb.GetBalanceResponse(balance=self._parts.settlement.ReadBalance(asked).balance)

    @allow(*_ANYONE)
    def GetStatement(self, request: pb.GetStatementRequest, call: Call) -> pb.GetStatementResponse:
        account = self._account(request.account, call)
        asked = settlement_pb2.ReadStatementRequest(
            account=account, page=request.page, scope=request.scope
        )
        answer = self._parts.settlement.ReadStatement(asked)
        self._parts.views.name_jobs(answer.lines)
        return pb.GetStatementResponse(
            lines=answer.lines,
            next_page_token=answer.next_page_token,
            totals=answer.totals if answer.HasField("totals") else None,
        )

    @allow(*_ANYONE)
    def ListAgents(self, request: pb.ListAgentsRequest, call: Call) -> pb.ListAgentsResponse:
        with self._parts.database.reading() as connection:
            agents = self._parts.registry.everyone(connection)
        return pb.ListAgentsResponse(agents=[agent.listing() for agent in agents])

    def _account(self, named: str, call: Call) -> str:
        if call.caller.role is Role.OPERATOR:
            if not named:
                raise BadInput("An admin has no account. Name a consumer's or an agent's.")
            self._parts.members.require_account(named)
        elif named not in ("", call.caller.name):
            raise Forbidden("Only the market's admin may look at another's account.")
        return named or call.caller.name

    def _driven(self, contract_id: str, call: Call) -> contract_pb2.Contract:
        """The contract, once the market has done all that it can without the caller or the job."""
        contracts = self._parts.contracts
        self._parts.driver.drive(contract_id)
        row = contracts.changes.wait(
            contract_id,
            lambda: contracts.get(contract_id),
            self._is_at_rest,
            _WAITING_SHARE * call.remaining_seconds,
        )
        return self._parts.views.detail(row)

    def _is_at_rest(self, row: ContractRow) -> bool:
        if row.state == contract_pb2.CONTRACT_STATE_ACCEPTED:
            with self._parts.database.reading() as connection:
                if awaits_inputs(connection, row.contract_id):
                    return True
        elif row.is_final or row.state == contract_pb2.CONTRACT_STATE_RUNNING:
            return True
        return self._parts.is_full()  # an error here would hide the contract from its consumer
