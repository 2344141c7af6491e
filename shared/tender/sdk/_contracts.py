"""Reading, following and cancelling contracts."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, cast

from google.protobuf.duration_pb2 import Duration

from tender.errors import (
    Action,
    BadInput,
    JobFailed,
    Message,
    NotFound,
    RateLimited,
    Remedy,
    Unreachable,
    WrongState,
)
from tender.runtime.channel import CALL_SECONDS, Pending
from tender.sdk import _decode
from tender.sdk._connection import Connection, pause
from tender.sdk.contracts import Contract, LogLine
from tender.sdk.listings import JOB_STATES, Listing
from tender.sdk.observer import Observer
from tender.sdk.work import Work
from tender.units import month_bounds
from tender.v1 import contract_pb2, gateway_pb2, ledger_pb2, terms_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tender.wire.notes import NOTE

BEFORE_CLOCK = (contract_pb2.CONTRACT_STATE_HOLDING, contract_pb2.CONTRACT_STATE_ACCEPTED)
IN_FLIGHT = (
    *BEFORE_CLOCK,
    contract_pb2.CONTRACT_STATE_RUNNING,
    contract_pb2.CONTRACT_STATE_SETTLING,
)

_AWAITING_SETTLEMENT = (contract_pb2.CONTRACT_STATE_HOLDING, contract_pb2.CONTRACT_STATE_SETTLING)
_WAIT = Duration(seconds=20)
_TICK_SECONDS = 1.0
_PAGE_SIZE = 500
_SEARCHING = ("search", "states", "outcomes", "agent", "created_from")


class Contracts:
    """One caller's contracts."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def get(self, contract_id: str) -> contract_pb2.Contract:
        return self._get(gateway_pb2.GetContractRequest(contract_id=contract_id))

    def work(self, contract_id: str) -> Work:
        request = gateway_pb2.GetJobRequest(contract_id=contract_id)
        return _decode.work(self._connection.call(lambda stub: stub.GetJob(request)).job)

    def with_key(self, key: str, digest: str) -> contract_pb2.Contract | None:
        """The newest contract with the key. One for another job is IdReused."""
        try:
            return self._get(gateway_pb2.GetContractRequest(key=key, key_digest=digest))
        except NotFound:
            return None

    def watch(self, message: contract_pb2.Contract) -> Iterator[contract_pb2.Contract]:
        """The contract now, then at each change and at least every second, until it has ended.

        The market's timers bound every state but the two that wait for settlement.
        """
        since = time.monotonic()
        yield message
        while message.state in IN_FLIGHT:
            request = gateway_pb2.GetContractRequest(
                contract_id=message.contract_id, known_revision=message.revision, wait=_WAIT
            )
            before = message
            for message in self._next(request, before):
                if message.state != before.state or before.state not in _AWAITING_SETTLEMENT:
                    since = time.monotonic()
                elif time.monotonic() - since > self._connection.patience_seconds:
                    name = message.contract_id
                    cause = f"The market's books are not answering for contract {name}."
                    raise Unreachable(Message(cause, Remedy(Action.CHECK_STATUS, name)))
                yield message

    def _next(
        self, request: gateway_pb2.GetContractRequest, known: contract_pb2.Contract
    ) -> Iterator[contract_pb2.Contract]:
        """The answer to a long wait. Until it comes, the contract as it must stand each second."""
        asked, timeout = time.monotonic(), _WAIT.seconds + CALL_SECONDS
        call = self._connection.call(lambda stub: stub.GetContract.future(request, timeout))
        with closing(cast(Pending, call)) as pending:
            while not pending.ends_within(_TICK_SECONDS):
                yield _aged(known, time.monotonic() - asked)
            try:
                answer = call.result().contract
            except (Unreachable, RateLimited):
                pause(1, longest_seconds=1)
                answer = self.get(request.contract_id)  # which sits out an outage
        yield answer

    def ended(self, message: contract_pb2.Contract, observer: Observer | None = None) -> Contract:
        """Wait for the invoice."""
        for contract in map(_decode.contract, self.watch(message)):
            if observer:
                observer.changed(contract)
        return contract

    def cancel(self, contract_id: str) -> Contract:
        request = gateway_pb2.CancelContractRequest(contract_id=contract_id)
        return self.ended(self._connection.call(lambda stub: stub.CancelContract(request)).contract)

    def listed(
        self, request: gateway_pb2.ListContractsRequest, limit: int | None
    ) -> Listing[Contract]:
        searches = any(field.name in _SEARCHING for field, _ in request.ListFields())
        listing: Listing[Contract] = Listing()
        for answer in paged(
            self._connection, lambda stub: stub.ListContracts(request), request.page, limit
        ):
            if searches and not answer.searchable:
                raise WrongState("This market is too old to search or filter jobs.")
            listing += map(_decode.contract, answer.contracts)
            listing.next_page = answer.next_page_token or None
        return listing

    def invoiced(self, month: str | None) -> list[Contract]:
        """Those invoiced in a month, or else all, invoiced or not."""
        request = gateway_pb2.ListContractsRequest()
        if month is not None:
            start, end = month_bounds(month)
            request.invoiced_from.FromDatetime(start)
            request.invoiced_before.FromDatetime(end)
        return self.listed(request, None)

    def log(self, contract_id: str, after_sequence: int) -> Iterator[LogLine]:
        request = gateway_pb2.ListLogLinesRequest(
            contract_id=contract_id, after_sequence=after_sequence
        )
        while lines := self._connection.call(lambda stub: stub.ListLogLines(request)).lines:
            yield from map(_decode.log_line, lines)
            request.after_sequence = lines[-1].sequence

    def notes(self, contract: Contract) -> list[str]:
        """What was assumed as one task's output was read by another."""
        lines = self.log(contract.contract_id, 0) if len(contract.tasks) > 1 else ()
        said = (line.text for line in lines if line.text.startswith(NOTE))
        return list(dict.fromkeys(text.removeprefix(NOTE) for text in said))

    def _get(self, request: gateway_pb2.GetContractRequest) -> contract_pb2.Contract:
        return self._connection.call(lambda stub: stub.GetContract(request)).contract


def selection(state: str | None, month: str | None) -> gateway_pb2.ListContractsRequest:
    """A request for the contracts in one of `JOB_STATES` that were accepted in a month."""
    request = gateway_pb2.ListContractsRequest(disputed=state == "disputed")
    if month is not None:
        start, end = month_bounds(month)
        request.created_from.FromDatetime(start)
        request.created_before.FromDatetime(end)
    if state is None or request.disputed:
        return request
    if state not in JOB_STATES:
        raise BadInput(f"'{state[:40]}' is not a job's state. Use one of {', '.join(JOB_STATES)}.")
    if state == "running":
        request.states.extend(IN_FLIGHT)
    elif state in ("settled", "failed", "expired"):
        request.states.append(contract_pb2.ContractState.Value(f"CONTRACT_STATE_{state.upper()}"))
    else:
        request.outcomes.append(terms_pb2.Outcome.Value(f"OUTCOME_{state.upper()}"))
    return request


def _aged(known: contract_pb2.Contract, seconds: float) -> contract_pb2.Contract:
    aged = copy.copy(known)
    if known.state == contract_pb2.CONTRACT_STATE_RUNNING:
        aged.elapsed.FromNanoseconds(known.elapsed.ToNanoseconds() + round(seconds * 1e9))
    return aged


def paged(
    connection: Connection,
    ask: Callable[[GatewayServiceStub], Any],
    page: ledger_pb2.Page,
    limit: int | None,
) -> Iterator[Any]:
    """The answers to a request that holds `page`, until `limit` items have been asked for."""
    asked = 0
    while limit is None or asked < limit:
        page.size = _PAGE_SIZE if limit is None else min(_PAGE_SIZE, limit - asked)
        asked += page.size
        yield (answer := connection.call(ask))
        if not answer.next_page_token:
            return
        page.token = answer.next_page_token


def failure(contract: Contract) -> JobFailed:
    """The error for a contract that has ended without a result."""
    why = contract.reason or contract.outcome or "no reason was given"
    cost = f"The fee is ${contract.price:f}." if contract.price else "Nothing is charged."
    if contract.convicted:
        why = "the agent was found guilty, and no referee's results are there in place of its own"
        cost = f"The charge of ${contract.returned:f} is returned." if contract.returned else cost
    if contract.compensation:
        cost += f" Its guarantee pays you ${contract.compensation:f}."
    elif contract.invoice and contract.invoice.excused and contract.invoice.staked:
        cost += " Its guarantee pays nothing, since the market had an outage."
    return JobFailed(
        f"Contract {contract.contract_id} with {contract.quote.agent} gave no result "
        f"({contract.state}): {why.rstrip('.')}. {cost}"
    )
