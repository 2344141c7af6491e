"""Puts a job out to tender, and again when capacity has gone or an agent has failed."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from tender.errors import (
    BadInput,
    CapacityGone,
    IdReused,
    JobFailed,
    NoAcceptableQuote,
    QuoteRefused,
    TenderError,
)
from tender.jobs import PreparedJob, prepare
from tender.sdk import _decode, _unserved
from tender.sdk._connection import Connection, pause
from tender.sdk._contracts import Contracts, failure
from tender.sdk._dispute_words import why_unverifiable
from tender.sdk._orders import Acceptance, Order, acceptance, particulars
from tender.sdk._purchase import Purchase, with_due
from tender.sdk._why_best import why_best
from tender.sdk.contracts import Contract
from tender.sdk.observer import _reading_of
from tender.sdk.quotes import Quote, Tender
from tender.v1 import contract_pb2, gateway_pb2, terms_pb2
from tender.wire.features import overlooked
from tender.wire.terms import mechanism_to_proto

MAX_TENDERS = 12
"""For one contract. With the pauses between them, that is about half a minute of being refused."""
_QUOTE_SECONDS = 120.0


class Tendering:
    """One job's way to a delivery."""

    def __init__(self, connection: Connection, prepared: PreparedJob, purchase: Purchase) -> None:
        self.failed: list[Contract] = []
        self._connection = connection
        self.prepared = prepared
        self.purchase = purchase
        self._clock_origin: float | None = None
        self._tried: Counter[str] = Counter()
        self.taking_parts: set[str] = set()
        """The quotes of the latest tender whose agents take a table in parts."""
        self._turned_down = False
        """The consumer would not take a quote that met the job's preferences."""

    def ask(self, excluded: Sequence[str] = ()) -> Tender:
        """Request quotes, for the time that is left."""
        job, preferences = self.prepared.source, self._preferences()
        request = gateway_pb2.RequestQuotesRequest(
            job=self.prepared.job,
            preferences=preferences,
            mechanism=mechanism_to_proto(job.mechanism),
            agents=job.agents,
            excluded_agents=sorted(set(excluded)),
            regions=job.regions,
        )
        answer = self._connection.call(lambda stub: stub.RequestQuotes(request, _QUOTE_SECONDS))
        if not answer.tender.takes_parts and any(t.part_bytes for t in request.job.tables):
            self._use(self._whole())
            return self.ask(excluded)
        self.taking_parts = {r.quote.quote_id for r in answer.tender.quotes if r.quote.takes_parts}
        if job.dedicated and not all(each.quote.dedicated for each in answer.tender.quotes):
            raise NoAcceptableQuote("This market is too old to promise a dedicated machine.")
        for each in answer.tender.quotes:
            if unknown := overlooked(request.job, each.quote):
                raise NoAcceptableQuote(f"This market is too old for {unknown}.")
        deadline = preferences.deadline_seconds or None
        notes = tuple(self.prepared.notes)
        tender = _decode.tender(answer.tender, deadline, notes, job.preferences.guarantee)
        if tender.guarantee is not None:
            tender = self._guaranteed(tender)
        return _ruling_out(tender, why_unverifiable) if self.purchase.verify else tender

    def start(self, shunned: Sequence[str] = ()) -> Contract:
        """The key's contract or a new one, with its clock started."""
        try:
            return self._buy_patiently(shunned)
        except NoAcceptableQuote:
            # After an agent's failure, that contract already counts against the on-time rate.
            if not (self._turned_down or self.failed):
                self._record_unserved()
            raise

    def deliver(self, retries: int) -> Contract:
        """An ended contract. Up to `retries` agents may fail on the way, which is free."""
        self.start(self._failed_under_key(retries))
        while (contract := self.purchase.wait()).failed_by_agent and len(self.failed) < retries:
            self.failed.append(contract)
            if self._clock_origin is None:
                self._clock_origin = time.monotonic() - contract.seconds
            self.purchase.observer.noted(f"{failure(contract)} Asking the other agents.")
            try:
                self.start()
            except NoAcceptableQuote as error:
                why = " ".join(str(error).splitlines())
                raise JobFailed(f"{failure(contract)}\nIt cannot be retried: {why}") from None
        return contract

    def _buy_patiently(self, shunned: Sequence[str]) -> Contract:
        for attempt in range(1, MAX_TENDERS):
            try:
                return self._buy(shunned)
            except (CapacityGone, QuoteRefused) as refusal:
                self.purchase.observer.noted(f"{refusal} Asking for quotes again.")
                pause(attempt, longest_seconds=5)
        return self._buy(shunned)

    def _buy(self, shunned: Sequence[str]) -> Contract:
        """Shunned agents, and those that have refused twice, are asked only if no other will do."""
        if contract := self._resume():
            return contract
        shunned = [*shunned, *(agent for agent, tries in self._tried.items() if tries >= 2)]
        failed = [each.quote.agent for each in self.failed]
        tender = self._ask_without([*shunned, *failed])
        if shunned and all(quote.objection for quote in tender.quotes):
            tender = self._ask_without(failed)
        quote = self._choose(tender)
        self._tried[quote.agent] += 1
        request = acceptance(self.prepared, tender)
        request.quote_id = quote.quote_id
        takes_parts = quote.quote_id in self.taking_parts
        offer = Acceptance(request, takes_parts, *particulars(quote, self.prepared))
        return self.purchase.accept(offer, just_quoted=True)

    def _ask_without(self, agents: Sequence[str]) -> Tender:
        """An agent that a tender excludes cannot referee it either.

        Where that leaves no referee, all are asked and these agents are ruled out here. In an
        auction that can cost the second price, so there it is done only to verify.
        """
        tender = self.ask(agents)
        best = tender.quotes[0] if tender.quotes else None
        may_widen = self.purchase.verify or tender.mechanism == "posted"
        if not (agents and may_widen and best and best.uncheckable):
            return tender
        taking_parts = self.taking_parts
        why = "it has failed or refused this job"
        wider = _ruling_out(self.ask(), lambda quote: why if quote.agent in agents else None)
        self.taking_parts |= taking_parts
        first = wider.quotes[0] if wider.quotes else None
        return wider if first and first.referees and not first.objection else tender

    def _guaranteed(self, tender: Tender) -> Tender:
        """An older market drops the preference unread, and ranks plain quotes as acceptable."""
        if any(not (quote.guarantee or quote.objection) for quote in tender.quotes):
            raise NoAcceptableQuote("This market is too old to give guarantees. No money is held.")
        if self.prepared.due is None:
            return tender
        left = (
            self.prepared.due.timestamp() - time.time() - self.purchase.uploads.expected_seconds()
        )
        due = str(self.prepared.source.preferences.due)
        quotes = (with_due(q, due) if left <= q.cutoff_seconds else q for q in tender.quotes)
        return replace(tender, quotes=tuple(quotes))

    def _resume(self) -> Contract | None:
        """A key may date from a client, or a market, that knew only whole tables."""
        try:
            return self.purchase.resume(self.prepared.digest)
        except IdReused as reused:
            if self.prepared.is_whole:
                raise
            try:
                whole = self._whole()
            except BadInput:
                raise reused from None
        self._use(whole)
        return self.purchase.resume(whole.digest)

    def _whole(self) -> PreparedJob:
        reading, cache = _reading_of(self.purchase.observer), self.purchase.cache
        whole = prepare(self.prepared.source, cache, whole=True, reading=reading)
        return replace(whole, due=self.prepared.due)

    def _use(self, prepared: PreparedJob) -> None:
        self.prepared = prepared
        self.purchase.change_order(Order.of(prepared))

    def _choose(self, tender: Tender) -> Quote:
        try:
            return self.purchase.observer.choose(tender)
        except NoAcceptableQuote:
            self._turned_down = any(not quote.objection for quote in tender.quotes)
            raise

    def _record_unserved(self) -> None:
        job, key = self.prepared.source, self.purchase.key
        run = contract_pb2.UnservedRun(job_name=job.name, labels=job.labels, key=key or "")
        try:
            _unserved.record(self._connection, run)
        except TenderError as error:
            self.purchase.observer.noted(f"Reports will not count this run: {error}")

    def _failed_under_key(self, retries: int) -> list[str]:
        """The agents that failed an earlier command with this key."""
        key = self.purchase.key
        same_key = gateway_pb2.ListContractsRequest(key=key or "")
        earlier = Contracts(self._connection).listed(same_key, retries) if key and retries else ()
        return [contract.quote.agent for contract in earlier if contract.failed_by_agent]

    def _preferences(self) -> terms_pb2.Preferences:
        upload = self.purchase.uploads.expected_seconds() if self.prepared.due else 0.0
        preferences = self.prepared.preferences(upload_seconds=upload)
        if self._clock_origin is not None:
            spent = time.monotonic() - self._clock_origin
            shift(preferences, spent, self.prepared.source.preferences.deadline)
        return preferences


def _ruling_out(tender: Tender, objection: Callable[[Quote], str | None]) -> Tender:
    """With the client's own objections, and the acceptable quotes still first."""
    quotes = [replace(each, objection=each.objection or objection(each)) for each in tender.quotes]
    quotes.sort(key=lambda each: bool(each.objection))
    return replace(tender, quotes=tuple(quotes), why_best=why_best(quotes))


def shift(preferences: terms_pb2.Preferences, spent: float, deadline: float | None) -> None:
    """Restate preferences for a clock that starts `spent` seconds late: `u'(t) = u(t + spent)`."""
    if deadline is not None:
        preferences.deadline_seconds = min(preferences.deadline_seconds, deadline - spent)
    pieces = preferences.utility
    while pieces and pieces[0].HasField("until_seconds") and pieces[0].until_seconds < spent + 1e-3:
        del pieces[0]
    for piece in pieces:
        piece.constant -= piece.per_second * spent
        if piece.HasField("until_seconds"):
            piece.until_seconds -= spent
    late = deadline is not None and preferences.deadline_seconds < 1e-3
    if late or (pieces and pieces[0].per_dollar == 0):
        raise NoAcceptableQuote("no time is left before the deadline.")
