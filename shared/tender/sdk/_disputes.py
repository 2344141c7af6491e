"""Opening, reading and following disputes."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from google.protobuf.duration_pb2 import Duration

from tender.errors import Action, Message, Remedy, TenderError, Unchecked, Unreachable, WrongState
from tender.runtime.channel import CALL_SECONDS
from tender.sdk import _decode
from tender.sdk._connection import Connection, is_unknown_call
from tender.sdk._contracts import Contracts
from tender.sdk._dispute_words import verdict_in_words, why_unchecked
from tender.sdk.contracts import Contract
from tender.sdk.disputes import Dispute
from tender.sdk.observer import Observer, _disputed_of
from tender.v1 import gateway_pb2

DISPUTABLE = ("delivered", "consumer_failed")
_WAIT_SECONDS = 5


class Disputes:
    """Those that one caller is a side of. An admin sees all."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def open(self, contract_id: str, budget_nanos: int | None) -> Dispute:
        """A new dispute, or the one that the contract has."""
        request = gateway_pb2.OpenDisputeRequest(contract_id=contract_id, budget_nanos=budget_nanos)
        with needing_referees():
            answer = self._connection.call(lambda stub: stub.OpenDispute(request))
        return _decode.dispute(answer.dispute)

    def get(self, contract_id: str, wait_seconds: int = 0) -> Dispute:
        wait = Duration(seconds=wait_seconds) if wait_seconds else None
        request = gateway_pb2.GetDisputeRequest(contract_id=contract_id, wait=wait)
        with needing_referees():
            answer = self._connection.call(
                lambda stub: stub.GetDispute(request, wait_seconds + CALL_SECONDS)
            )
        return _decode.dispute(answer.dispute)

    def decide(self, contract_id: str, budget_nanos: int | None, observer: Observer) -> Dispute:
        """Open it and wait. A random check that comes to nothing gives way to the caller's own."""
        dispute = self._closed(self.open(contract_id, budget_nanos), observer)
        if dispute.random and dispute.verdict == "unchecked":
            return self._closed(self.open(contract_id, budget_nanos), observer)
        return dispute

    def verified(
        self, contract: Contract, budget_nanos: int | None, observer: Observer
    ) -> Contract:
        """An ended contract after its verdict, if it was delivered or blames the consumer."""
        if contract.outcome not in DISPUTABLE:
            return contract
        name = contract.contract_id
        try:
            dispute = self.decide(name, budget_nanos, observer)
        except WrongState as error:
            raise _unchecked(contract, error.message.cause) from None
        now = _decode.contract(Contracts(self._connection).get(name))
        observer.changed(contract := replace(now, quote=contract.quote))
        if dispute.verdict not in ("cleared", "guilty", "inconclusive"):
            raise _unchecked(contract, why_unchecked(dispute))
        observer.noted(verdict_in_words(dispute))
        return contract

    def _closed(self, dispute: Dispute, observer: Observer) -> Dispute:
        """Wait for the verdict and its money. The market's timers bound only the first."""
        name, since = dispute.contract_id, time.monotonic()
        again = Remedy(Action.OPEN_DISPUTE, name)
        try:
            _disputed_of(observer)(dispute)
            while dispute.open:
                if dispute.verdict in (None, "unchecked"):
                    since = time.monotonic()
                elif time.monotonic() - since > self._connection.patience_seconds:
                    cause = f"The market's books are not answering for the verdict on {name}."
                    raise Unreachable(Message(cause, again))
                _disputed_of(observer)(dispute := self.get(name, _WAIT_SECONDS))
        except (KeyboardInterrupt, SystemExit):
            observer.noted(Message(f"The check of {name} goes on.", again))
            raise
        return dispute


@contextmanager
def needing_referees() -> Iterator[None]:
    """An older market lacks the calls."""
    try:
        yield
    except TenderError as error:
        if is_unknown_call(error):
            raise WrongState("This market is too old to have referees.") from None
        raise


def _unchecked(contract: Contract, why: str) -> Unchecked:
    name = contract.contract_id
    remedies = [Remedy(Action.OPEN_DISPUTE, name, purpose="To try again")]
    if contract.has_results:
        remedies.append(Remedy(Action.FETCH_RESULTS, name, purpose="To go without a check"))
    said = "" if contract.has_results else f" Its agent says that the job failed: {contract.reason}"
    cause = f"Contract {name} is unchecked, so nothing is written. {why}{said}"
    return Unchecked(Message(f"{cause.rstrip('.')}.", *remedies))
