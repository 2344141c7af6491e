"""Checks what agents answer, and ranks it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tender.core.contracts import Bid, Mechanism
from tender.core.ranking import Ranked, rank
from tender.core.utility import MAX_SECONDS, Preferences
from tender.errors import BadInput, QuoteRefused
from tender.money import to_nanos
from tender.units import format_duration
from tender.v1 import agent_pb2, contract_pb2, terms_pb2
from tender.wire.charging import check_rules
from tender.wire.features import overlooked
from tender.wire.inputs import FEW_OBJECTS
from tender.wire.signing import verify
from tender.wire.terms import (
    GUARANTEED_RULES_VERSION,
    bid_from_proto,
    contract_to_proto,
    guaranteed_terms,
    tariff_from_proto,
)
from tender.wire.text import checked_text
from tender_gateway.members.registry import Agent
from tender_gateway.tendering.directs import median_direct

_MAX_QUOTE_BYTES = 64 * 1024


@dataclass(frozen=True)
class Answer:
    """A quote that its agent really signed, for this very request."""

    agent: Agent
    signed: terms_pb2.SignedQuote
    quote: terms_pb2.Quote
    bid: Bid


def checked_answer(
    agent: Agent, request: agent_pb2.BidRequest, response: agent_pb2.BidResponse
) -> Answer:
    """Raises the reason for dropping a quote. The market rules are the ranking's to check."""
    if agent.registration is None or response.ByteSize() > _MAX_QUOTE_BYTES:
        raise BadInput(f"A quote may take at most {_MAX_QUOTE_BYTES:,} bytes.")
    quote = verify(response.quote, agent.registration.public_key)
    quote.DiscardUnknownFields()  # a contract keeps its quote for good
    asked = request.tender_id, request.quote_id, agent.name
    if (quote.tender_id, quote.quote_id, quote.agent) != asked:
        raise QuoteRefused("The quote was made for another tender.")
    lifetime_seconds = quote.expire_time.seconds - time.time()
    if lifetime_seconds <= -1:
        raise QuoteRefused(
            f"The quote had expired {format_duration(-lifetime_seconds)} before it came: the "
            "agent's clock is behind the market's. Its operator must set it right."
        )
    if lifetime_seconds > MAX_SECONDS or not 0 <= quote.expire_time.nanos < 10**9:
        raise BadInput("expire_time is out of range.")
    if request.regions and quote.region not in request.regions:
        raise QuoteRefused("The quote is for a region that the job does not allow.")
    if request.job.dedicated and not quote.dedicated:
        raise QuoteRefused(
            "The job asks for a dedicated machine, and the quote does not promise one: the agent "
            "may be too old to know of them."
        )
    if not quote.takes_parts and any(table.objects > FEW_OBJECTS for table in request.job.tables):
        raise QuoteRefused(f"The agent is too old for a table of over {FEW_OBJECTS:,} files on S3.")
    if unknown := overlooked(request.job, quote):
        raise QuoteRefused(f"The agent is too old for {unknown}.")
    checked_text("configuration", quote.configuration, 500)
    checked_text("region", quote.region, 100)
    checked_text("basis", quote.basis, 2_000)
    # What settlement would refuse to hold must not be offered.
    check_rules(quote.terms)
    if quote.terms.HasField("guarantee") or quote.terms.rules_version == GUARANTEED_RULES_VERSION:
        raise BadInput("terms: the market works out a guarantee. Give only promised_seconds.")
    tariff_from_proto(quote.terms)
    return Answer(agent, response.quote, quote, bid_from_proto(quote))


def add_ranking(
    tender: contract_pb2.Tender,
    answers: Sequence[Answer],
    preferences: Preferences,
    mechanism: Mechanism,
    credit_of: Callable[[str], int],
) -> None:
    """Put the answers into the tender: ranked, or declined for a market rule or a lack of stake."""
    by_agent = {answer.agent.name: answer for answer in answers}
    bids = {name: answer.bid for name, answer in by_agent.items()}
    records = {name: answer.agent.standing.record for name, answer in by_agent.items()}
    ranking = rank(preferences, mechanism, bids, records)
    for ranked in ranking.quotes:
        if ranked.guarantee and ranked.guarantee.miss_nanos > credit_of(ranked.agent):
            del bids[ranked.agent]
            reason = "Its quote was dropped: it has too little in the market to stake."
            tender.declined.add(agent=ranked.agent, reason=reason)
    if len(bids) < len(answers):
        ranking = rank(preferences, mechanism, bids, records)
    for name, breach in ranking.dropped.items():
        tender.declined.add(agent=name, reason=f"Its quote was dropped: {breach}")
    for ranked in ranking.quotes:
        tender.quotes.append(_ranked(by_agent[ranked.agent], ranked))
        if ranked.guarantee:
            tender.quotes[-1].worst_loss = preferences.pieces[0].constant - ranked.expected_utility
    if tender.directs:
        tender.direct.CopyFrom(median_direct(tender.directs))


def _ranked(answer: Answer, ranked: Ranked) -> contract_pb2.RankedQuote:
    terms = answer.quote.terms
    if ranked.terms is not answer.bid.contract:  # an auction sets other prices, and no other rules
        terms = contract_to_proto(ranked.terms)
        terms.rules_version = answer.quote.terms.rules_version
    if ranked.guarantee:
        terms = guaranteed_terms(terms, ranked.guarantee)
    return contract_pb2.RankedQuote(
        quote=answer.quote,
        signed=answer.signed,
        terms=terms,
        expected_seconds=ranked.terms.expected_seconds,
        p05_seconds=answer.bid.times.quantile(0.05),
        p95_seconds=answer.bid.times.quantile(0.95),
        expected_price_nanos=to_nanos(ranked.terms.expected_price),
        max_price_nanos=terms.intervals[0].price_at_start_nanos,
        expected_utility=ranked.expected_utility,
        delivery_probability=ranked.delivery_probability,
        record=answer.agent.standing.to_proto(),
        objection=ranked.objection or "",
        cost=contract_pb2.QuoteCost(**vars(ranked.cost)),
    )
