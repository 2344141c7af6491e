"""SupplyService."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from pathlib import Path

from tender.errors import BadInput, DiskFull, WrongState
from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.v1 import gateway_supply_pb2 as pb
from tender.v1 import job_pb2, terms_pb2
from tender_gateway.data.inputs import declared_inputs
from tender_gateway.data.streams import MARKET_FULL
from tender_gateway.handlers.parts import Parts
from tender_gateway.lifecycle.progress import record_report
from tender_gateway.members.standing import note_unproven
from tender_gateway.schema import agents

_OUTCOMES = {
    job_pb2.FAULT_CONSUMER: terms_pb2.OUTCOME_CONSUMER_FAILED,
    job_pb2.FAULT_INPUT: terms_pb2.OUTCOME_VOIDED,
}


class SupplyHandlers:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    @allow(Role.AGENT)
    def Register(self, request: pb.RegisterRequest, call: Call) -> pb.RegisterResponse:
        digest = self._parts.registry.register(call.caller.name, request)
        return pb.RegisterResponse(name=call.caller.name, gateway_key_sha256=digest)

    @allow(Role.AGENT)
    def ReadInput(self, request: pb.ReadInputRequest, call: Call) -> Iterator[pb.ReadInputResponse]:
        in_place = request.same_host and self._is_local(call)
        found = self._parts.uploads.read(
            call.caller, request.contract_id, request.name, in_place=in_place
        )
        if isinstance(found, Path):
            yield pb.ReadInputResponse(path=str(found))
        else:
            yield from (pb.ReadInputResponse(data=chunk) for chunk in found)

    @allow(Role.AGENT)
    def Report(self, request: pb.ReportRequest, call: Call) -> pb.ReportResponse:
        contracts = self._parts.contracts
        with contracts.changing(request.contract_id, call.caller, durable=False) as change:
            record_report(change, request)
        return pb.ReportResponse()

    @allow(Role.AGENT)
    def WriteResults(
        self, requests: Iterator[pb.WriteResultsRequest], call: Call
    ) -> pb.WriteResultsResponse:
        first = next(requests, None)
        if first is None:
            raise BadInput("The first message must name the contract.")
        files = _files(chain([first] if first.name or first.data else [], requests))
        try:
            stored = self._parts.results.write(call.caller, first.contract_id, files)
        except DiskFull:
            with self._parts.contracts.changing(first.contract_id, call.caller) as change:
                change.end(terms_pb2.OUTCOME_VOIDED, MARKET_FULL)
            self._parts.driver.drive(first.contract_id)
            raise WrongState(MARKET_FULL) from None
        return pb.WriteResultsResponse(results=stored)

    @allow(Role.AGENT)
    def Deliver(self, request: pb.DeliverRequest, call: Call) -> pb.DeliverResponse:
        row = self._parts.contracts.get(request.contract_id, call.caller)
        try:
            self._parts.results.deliver(row, request.steps)
        finally:  # a delivery that comes too late has ended the contract too
            self._parts.driver.drive(row.contract_id)
        return pb.DeliverResponse()

    @allow(Role.AGENT)
    def Fail(self, request: pb.FailRequest, call: Call) -> pb.FailResponse:
        outcome = _OUTCOMES.get(request.fault, terms_pb2.OUTCOME_AGENT_FAILED)
        with self._parts.contracts.changing(request.contract_id, call.caller) as change:
            if change.row.is_decided:
                return pb.FailResponse()
            change.row.require_running()
            # The gateway has checked every upload, so only data by reference can be at fault.
            declared = declared_inputs(change.connection, request.contract_id)
            by_reference = any(each.HasField("remote") for each in declared)
            if request.fault == job_pb2.FAULT_INPUT and not by_reference:
                outcome = terms_pb2.OUTCOME_AGENT_FAILED
            if request.fault == job_pb2.FAULT_DISK_FULL and self._is_local(call):
                change.end(terms_pb2.OUTCOME_VOIDED, MARKET_FULL)
            else:
                change.end(outcome, request.reason or "The agent gave no reason.")
                if change.row.outcome == terms_pb2.OUTCOME_VOIDED:
                    note_unproven(change.connection, call.caller.name, agents.c.inputs_changed)
        self._parts.driver.drive(request.contract_id)
        return pb.FailResponse()

    def _is_local(self, call: Call) -> bool:
        return call.caller.name in self._parts.settings.local_agents


def _files(messages: Iterable[pb.WriteResultsRequest]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Split a stream into files, each starting at a message that has a name."""
    current = (0, "")

    def file_of(message: pb.WriteResultsRequest) -> tuple[int, str]:
        nonlocal current
        current = (current[0] + 1, message.name) if message.name else current
        return current

    for (_, name), pieces in groupby(messages, file_of):
        yield name, (piece.data for piece in pieces)
