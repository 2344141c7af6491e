"""Puts a job out to every agent at once, and keeps the answers until one is accepted."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import sqlalchemy as sa

from tender.core.ranking import mechanism_among
from tender.errors import BadInput, TenderError, did_you_mean
from tender.runtime.channel import Pending
from tender.runtime.database import MICROS, NOW_US, Database
from tender.runtime.keys import new_id
from tender.units import format_duration
from tender.v1 import agent_pb2, contract_pb2, gateway_pb2, job_pb2, settlement_pb2
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender.wire.job_validation import validate_job, within
from tender.wire.terms import mechanism_from_proto, mechanism_to_proto, preferences_from_proto
from tender.wire.text import clipped_text
from tender_gateway import ids
from tender_gateway.members.registry import Agent, Registry
from tender_gateway.members.secret import GatewaySecret
from tender_gateway.members.standing import note_quotes
from tender_gateway.schema import outcomes, tenders
from tender_gateway.tendering.bids import Answer, add_ranking, checked_answer
from tender_gateway.tendering.directs import checked_direct
from tender_gateway.tendering.losses import why_lost
from tender_gateway.tendering.referees import name_referees

# No quote is honoured for longer than this, whatever its agent has signed.
_KEEP_US = 3_600 * MICROS
_PATIENCE_SECONDS = 1.0
_MAX_NAMES = 1_000
_UNTOLD = outcomes.select().order_by(outcomes.c.outcome_id)
_KEEP = tenders.insert().values(forget_us=NOW_US + _KEEP_US)


class Tendering:
    def __init__(
        self,
        database: Database,
        registry: Registry,
        secret: GatewaySecret,
        settlement: SettlementServiceStub,
    ) -> None:
        self._database = database
        self._registry = registry
        self._secret = secret
        self._settlement = settlement

    def hold(
        self, consumer: str, request: gateway_pb2.RequestQuotesRequest, seconds: float, others: int
    ) -> contract_pb2.Tender:
        """Collect the quotes that come within `seconds`, and everybody else's reason."""
        validate_job(request.job)
        preferences = preferences_from_proto(request.preferences)
        mechanism = mechanism_from_proto(request.mechanism)
        tender = contract_pb2.Tender(tender_id=new_id("t"), mechanism=mechanism_to_proto(mechanism))
        tender.takes_parts = True
        with self._database.reading() as connection:
            everyone = self._registry.everyone(connection, consumer)
            untold = _untold_outcomes(connection)
        bidders = _choose_bidders(everyone, request, tender)
        mechanism = mechanism_among(len(bidders), mechanism)
        calls = []
        for number, agent in enumerate(bidders, 1):
            ask = agent_pb2.BidRequest(
                tender_id=tender.tender_id,
                quote_id=ids.quote_id(tender.tender_id, number),
                job=request.job,
                preferences=request.preferences,
                mechanism=mechanism_to_proto(mechanism),
                regions=request.regions,
                consumer_scope=self._secret.scope(agent.name, consumer),
                outcomes=untold[agent.name],
                other_purchases=others,
            )
            ask.market_time.FromNanoseconds(time.time_ns())
            calls.append((agent, ask, self._registry.stub(agent).Bid.future(ask, seconds)))
        told: list[str] = []
        answers = [
            _await(agent, ask, partial(self._answer, agent, cast(Pending, call)), tender, told)
            for agent, ask, call in calls
        ]
        add_ranking(
            tender, [answer for answer in answers if answer], preferences, mechanism, self._credit
        )
        name_referees(tender, request, everyone)
        tender.regions.extend(request.regions)
        self._keep(consumer, request.job, tender, told)
        return tender

    def forget_expired(self) -> None:
        """Delete the tenders that nobody accepted, and their SQL and statistics with them."""
        with self._database.transaction(durable=False) as connection:
            expired = tenders.c.forget_us < sa.select(NOW_US).scalar_subquery()
            connection.execute(tenders.delete().where(expired))

    def _credit(self, agent: str) -> int:
        asked = settlement_pb2.ReadBalanceRequest(account=agent)
        balance = self._settlement.ReadBalance(asked).balance
        return 0 if balance.debt_nanos else balance.available_nanos

    def _answer(self, agent: Agent, call: Pending) -> agent_pb2.BidResponse:
        """An agent may think for long, but one that has hung is not waited for."""
        examine = partial(self._registry.examine, agent)
        answer: agent_pb2.BidResponse = call.checked_result(examine, _PATIENCE_SECONDS)
        return answer

    def _keep(
        self, consumer: str, job: job_pb2.Job, tender: contract_pb2.Tender, told: Sequence[str]
    ) -> None:
        row = {
            "tender_id": tender.tender_id,
            "consumer": consumer,
            "job": job.SerializeToString(),
            "answers": tender.SerializeToString(),
        }
        with self._database.transaction(durable=False) as connection:
            if tender.quotes:
                connection.execute(_KEEP, row)
                note_quotes(connection, (ranked.quote.agent for ranked in tender.quotes))
            if told:
                connection.execute(outcomes.delete().where(outcomes.c.quote_id.in_(told)))


def read_job(connection: sa.Connection, contract_id: str) -> job_pb2.Job:
    """The job of a contract whose data has not been deleted."""
    return job_pb2.Job.FromString(_stored(connection, contract_id, tenders.c.job))


def read_tender(connection: sa.Connection, contract_id: str) -> contract_pb2.Tender:
    """The tender that led to such a contract."""
    return contract_pb2.Tender.FromString(_stored(connection, contract_id, tenders.c.answers))


def note_outcomes(connection: sa.Connection, tender: contract_pb2.Tender, winner: str) -> None:
    """Queue the news of an award for every bidder."""
    rows = [
        {
            "agent": each.quote.agent,
            "quote_id": each.quote.quote_id,
            "won": each.quote.agent == winner,
            "why_lost": "" if each.quote.agent == winner else why_lost(tender, each, winner),
        }
        for each in tender.quotes
    ]
    connection.execute(outcomes.insert(), rows)


def _stored(connection: sa.Connection, contract_id: str, column: sa.Column[bytes]) -> bytes:
    query = sa.select(column).where(tenders.c.tender_id == ids.tender_of_contract(contract_id))
    return connection.execute(query).scalar_one()


def _untold_outcomes(connection: sa.Connection) -> dict[str, list[agent_pb2.TenderOutcome]]:
    untold = defaultdict(list)
    for row in connection.execute(_UNTOLD):
        told = agent_pb2.TenderOutcome(quote_id=row.quote_id, won=row.won, why_lost=row.why_lost)
        untold[row.agent].append(told)
    return untold


def _choose_bidders(
    everyone: Sequence[Agent],
    request: gateway_pb2.RequestQuotesRequest,
    tender: contract_pb2.Tender,
) -> list[Agent]:
    """The agents that may see the job and can be asked. The tender gets the others' reasons."""
    for field in ("agents", "excluded_agents", "regions"):
        within(field, len(getattr(request, field)), _MAX_NAMES)
    names = [agent.name for agent in everyone]
    for name in request.agents:
        if name not in names:
            hint = did_you_mean(name[:100], names)
            raise BadInput(f"agents: the market has no agent '{name[:100]}'.{hint}")
    bidders = []
    for agent in everyone:
        named = agent.name in request.agents
        if not named and (request.agents or agent.registration is None):
            continue
        if reason := _why_not_asked(agent, request):
            tender.declined.add(agent=agent.name, reason=reason)
        else:
            bidders.append(agent)
    return bidders


def _why_not_asked(agent: Agent, request: gateway_pb2.RequestQuotesRequest) -> str | None:
    if agent.name in request.excluded_agents:
        return "Not asked: this tender leaves it out."
    if agent.registration is None:
        return "Not asked: it has not registered."
    if agent.trouble:
        return f"Not asked. {agent.trouble}"
    if not agent.online:
        return f"Not asked: it has been silent for {format_duration(agent.silent_seconds)}."
    if request.regions and not set(request.regions) & set(agent.registration.regions):
        return "Not asked: it works in none of the job's regions."
    return None


def _await(
    agent: Agent,
    ask: agent_pb2.BidRequest,
    result: Callable[[], agent_pb2.BidResponse],
    tender: contract_pb2.Tender,
    told: list[str],
) -> Answer | None:
    """The agent's quote, or None after adding its reason to the tender.

    Its estimate of going direct is added either way: one who declines is as good a witness.
    """
    decline = partial(tender.declined.add, agent=agent.name)
    try:
        response = result()
    except TenderError as error:
        decline(reason=clipped_text(str(error), 500))
        return None
    told.extend(outcome.quote_id for outcome in ask.outcomes)
    if direct := checked_direct(agent.name, response.direct):
        tender.directs.append(direct)
    if not response.HasField("quote"):
        decline(reason=clipped_text(response.decline_reason or "It gave no reason.", 500))
        return None
    try:
        return checked_answer(agent, ask, response)
    except TenderError as error:
        decline(reason=f"Its quote was dropped. {error}")
        return None
