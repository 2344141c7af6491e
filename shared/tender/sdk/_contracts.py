"""Reading, following and cancelling contracts."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

from google.protobuf.duration_pb2 import Duration

from tender.errors import Action, JobFailed, Message, NotFound, Remedy, Unreachable
from tender.sdk import _decode
from tender.sdk._connection import Connection
from tender.sdk.contracts import Contract, LogLine
from tender.sdk.observer import Observer
from tender.v1 import contract_pb2, gateway_pb2, ledger_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub

BEFORE_CLOCK = (contract_pb2.CONTRACT_STATE_HOLDING, contract_pb2.CONTRACT_STATE_ACCEPTED)
IN_FLIGHT = (
    *BEFORE_CLOCK,
    contract_pb2.CONTRACT_STATE_RUNNING,
    contract_pb2.CONTRACT_STATE_SETTLING,
)

_AWAITING_SETTLEMENT = (contract_pb2.CONTRACT_STATE_HOLDING, contract_pb2.CONTRACT_STATE_SETTLING)
_WAIT = Duration(seconds=1)
_PAGE_SIZE = 500


class Contracts:
    """One caller's contracts."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def get(self, contract_id: str) -> contract_pb2.Contract:
        return self._get(gateway_pb2.GetContractRequest(contract_id=contract_id))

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
            before, message = message.state, self._get(request)
            if message.state != before or before not in _AWAITING_SETTLEMENT:
                since = time.monotonic()
            elif time.monotonic() - since > self._connection.patience_seconds:
                cause = f"The market's books are not answering for contract {message.contract_id}."
                raise Unreachable(Message(cause, Remedy(Action.CHECK_STATUS, message.contract_id)))
            yield message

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
        self,
        limit: int | None,
        key: str | None = None,
        invoiced: tuple[datetime, datetime] | None = None,
    ) -> Iterator[Contract]:
        request = gateway_pb2.ListContractsRequest(key=key or "")
        if invoiced:
            request.invoiced_from.FromDatetime(invoiced[0])
            request.invoiced_before.FromDatetime(invoiced[1])
        pages = paged(
            self._connection, lambda stub: stub.ListContracts(request), request.page, limit
        )
        return (_decode.contract(each) for page in pages for each in page.contracts)

    def log(self, contract_id: str, after_sequence: int) -> Iterator[LogLine]:
        request = gateway_pb2.ListLogLinesRequest(
            contract_id=contract_id, after_sequence=after_sequence
        )
        while lines := self._connection.call(lambda stub: stub.ListLogLines(request)).lines:
            yield from map(_decode.log_line, lines)
            request.after_sequence = lines[-1].sequence

    def _get(self, request: gateway_pb2.GetContractRequest) -> contract_pb2.Contract:
        return self._connection.call(lambda stub: stub.GetContract(request)).contract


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
    return JobFailed(
        f"Contract {contract.contract_id} with {contract.quote.agent} gave no result "
        f"({contract.state}): {why.rstrip('.')}. {cost}"
    )
