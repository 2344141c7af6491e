"""Takes a quote to its invoice, and clears up if the client is stopped."""

from __future__ import annotations

import time
from contextlib import closing
from dataclasses import replace

from tender.errors import (
    Action,
    BadInput,
    Message,
    NoAcceptableQuote,
    NotFound,
    QuoteRefused,
    Remedy,
    TenderError,
    Unreachable,
)
from tender.runtime.status import error_for
from tender.sdk import _decode
from tender.sdk._connection import Connection
from tender.sdk._contracts import BEFORE_CLOCK, IN_FLIGHT, Contracts
from tender.sdk._orders import Acceptance, Order
from tender.sdk._uploads import Uploads
from tender.sdk.contracts import Contract
from tender.sdk.observer import Observer
from tender.sdk.quotes import Quote
from tender.tables import Cache
from tender.units import format_duration
from tender.v1 import contract_pb2, gateway_pb2, terms_pb2

_ACCEPT_SECONDS = 30.0
_PARTING_SECONDS = 5.0
_MAX_KEY_CHARACTERS = 200


class Purchase:
    """At most one contract in flight. Leaving the `with` block by an exception decides its fate:

    | cause                    | before the clock    | once the clock runs     |
    |--------------------------|---------------------|-------------------------|
    | an error                 | cancelled, free     | goes on                 |
    | Ctrl-C                   | cancelled, free     | cancelled, for its fee  |
    | told to exit, no key     | cancelled, free     | cancelled, for its fee  |
    | told to exit, with a key | waits to be resumed | goes on                 |
    """

    def __init__(
        self,
        connection: Connection,
        order: Order,
        cache: Cache,
        key: str | None,
        observer: Observer,
        verify: bool = False,
    ) -> None:
        if key is not None and not (key.strip() and key.isprintable()):
            raise BadInput("--key must be one line of text, and not empty.")
        if len(key or "") > _MAX_KEY_CHARACTERS:
            raise BadInput(f"--key is longer than the limit of {_MAX_KEY_CHARACTERS} characters.")
        self.key = key
        self.observer = observer
        self.verify = verify
        self._connection = connection
        self._contracts = Contracts(connection)
        self.cache = cache
        self.change_order(order)
        self._unanswered: gateway_pb2.AcceptQuoteRequest | None = None
        self._latest = contract_pb2.Contract()
        self._offer: Acceptance | None = None

    def change_order(self, order: Order) -> None:
        self.order = order
        self.uploads = Uploads(self._connection, order, self.cache)

    def accept(self, offer: Acceptance, *, just_quoted: bool = False) -> Contract:
        """Hold the top price, send the inputs, and return once the clock has started.

        A crash of the market's database can lose its latest tenders. That is no mistake of the
        consumer's, so a quote that was `just_quoted` and is unknown counts as refused.
        """
        if self.key and not just_quoted:  # The market's own test of a key knows only deliveries.
            found = self._contracts.with_key(self.key, offer.request.key_digest)
            if found and self._is_in_dispute(found):
                return self._take_up(found)
        if self.verify and offer.unverifiable:
            raise NoAcceptableQuote(
                f"The quote is not accepted, and no money is held: {offer.unverifiable}."
            )
        self.order.check_unchanged()
        if self.order.columns:  # It is in parts.
            sent = self.order if offer.takes_parts else self.order.joined(offer.request, self.cache)
            self.uploads = Uploads(self._connection, sent, self.cache)
        self._check_due(offer)
        self._offer = offer
        request = self._unanswered = offer.request
        request.key, request.key_digest = self.key or "", request.key_digest if self.key else ""
        try:
            self._latest = _accept(self._connection, request)
        except TenderError as error:
            self._unanswered = request if isinstance(error, Unreachable) else None
            if just_quoted and isinstance(error, NotFound):
                raise QuoteRefused("The market no longer has the quote.") from error
            raise
        self._unanswered = None
        return self._start()

    def resume(self, digest: str) -> Contract | None:
        """The key's contract with its clock started, unless it has none that may give a result."""
        found = self._contracts.with_key(self.key, digest) if self.key else None
        if found is None:
            return None
        may_deliver = found.outcome in (terms_pb2.OUTCOME_UNSPECIFIED, terms_pb2.OUTCOME_DELIVERED)
        if not (may_deliver or self._is_in_dispute(found)):
            self._contracts.ended(found)
            return None
        return self._take_up(found)

    def wait(self) -> Contract:
        """Follow the contract to its invoice."""
        for message in self._contracts.watch(self._latest):
            contract = self._see(message)
        return contract

    def __enter__(self) -> Purchase:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is None or not (self._unanswered or self._latest.state in IN_FLIGHT):
            return
        with closing(self._connection.hurried(_PARTING_SECONDS)) as connection:
            try:
                self._abandon(connection, error)
            except TenderError as failure:
                cause = f"{failure.message.cause} A contract may be left."
                self.observer.noted(Message(cause, Remedy(Action.LIST_JOBS)))

    def _is_in_dispute(self, found: contract_pb2.Contract) -> bool:
        """A failure that was blamed on the consumer can have a referee's results, or come to."""
        blamed = found.outcome == terms_pb2.OUTCOME_CONSUMER_FAILED
        return blamed and bool(found.results or (self.verify and found.HasField("dispute")))

    def _take_up(self, found: contract_pb2.Contract) -> Contract:
        self._latest = found
        self.observer.noted(
            f"The key already names contract {found.contract_id}: nothing is bought."
        )
        return self._start()

    def _start(self) -> Contract:
        sent = False
        for message in self._contracts.watch(self._latest):
            contract = self._see(message)
            if message.state not in BEFORE_CLOCK:
                break
            if message.state == contract_pb2.CONTRACT_STATE_ACCEPTED and not sent:
                self.uploads.send(message, self.observer)
                sent = True
        if contract.started_at is None and not contract.ended:
            contract = self.wait()
        if self._latest.refusal:
            raise error_for(self._latest.refusal, self._latest.reason)
        return contract

    def _see(self, message: contract_pb2.Contract) -> Contract:
        self._latest, contract = message, _decode.contract(message)
        if self._offer and self._offer.request.quote_id == contract.quote.quote_id:
            contract = replace(contract, quote=with_due(contract.quote, self._offer.due))
        self.observer.changed(contract)
        return contract

    def _check_due(self, offer: Acceptance) -> None:
        if offer.request.HasField("due_time"):
            left = offer.request.due_time.ToNanoseconds() / 1e9 - time.time()
            needed = self.uploads.expected_seconds() + offer.needed_seconds
            if needed > left:
                raise NoAcceptableQuote(
                    f"The result is due in {format_duration(left)}, and uploading and running the "
                    f"job on this quote's terms needs {format_duration(needed)}. No money is held."
                )

    def _abandon(self, connection: Connection, error: BaseException) -> None:
        failed = isinstance(error, Exception)
        if self.key and not failed and not isinstance(error, KeyboardInterrupt):
            self.observer.noted("The contract stands. Repeat the command to take it up again.")
            return
        contracts = Contracts(connection)
        if self._unanswered:  # Accepting is safe to repeat, and is the way to learn the id.
            self._latest = _accept(connection, self._unanswered)
        elif failed and not isinstance(error, Unreachable):
            self._latest = contracts.get(self._latest.contract_id)
        name = self._latest.contract_id
        if not failed or self._unanswered or self._latest.state in BEFORE_CLOCK:
            self.observer.changed(contract := contracts.cancel(name))
            if contract.state != "settled":
                self.observer.noted(f"Contract {name} is {contract.state}, at ${contract.price:f}.")
                return
        self.observer.noted(Message(f"Contract {name} stands.", Remedy(Action.FETCH_RESULTS, name)))


def with_due(quote: Quote, due: str | None) -> Quote:
    """The quote, with its guarantee's cut-off told by the wall clock."""
    if quote.guarantee is None:
        return quote
    return replace(quote, guarantee=replace(quote.guarantee, due=due))


def _accept(
    connection: Connection, request: gateway_pb2.AcceptQuoteRequest
) -> contract_pb2.Contract:
    return connection.call(lambda stub: stub.AcceptQuote(request, timeout=_ACCEPT_SECONDS)).contract
