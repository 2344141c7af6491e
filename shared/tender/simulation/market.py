"""The tender loop: quote, rank, award, run, charge, learn. One tender at a time, with no queue."""

from __future__ import annotations

import copy
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tender.core._experience import Experience
from tender.core.configurations import Configuration
from tender.core.contracts import Contract, Mechanism
from tender.core.error_bounds import ErrorBounds
from tender.core.quoting import Decline, Proposal, Request
from tender.core.ranking import Ranked, Ranking, mechanism_among, rank
from tender.core.records import Record
from tender.core.strategies import Strategy
from tender.core.utility import Preferences
from tender.errors import BadInput
from tender.money import to_nanos
from tender.v1 import terms_pb2
from tender.wire import charging
from tender.wire import terms as wire

_REMEMBERED_RUNS = 200


@dataclass(frozen=True)
class Tender:
    """A consumer's request. `job` is anything by which the agents look up their run times."""

    preferences: Preferences
    job: Any = None
    mechanism: Mechanism = Mechanism.POSTED
    consumer: str | None = None
    """Bounds one buyer's weight in what others are shown. With none, each tender is a new one's."""


@dataclass(frozen=True)
class Agent:
    """A seller: its strategy, what it believes about a job, and what is true."""

    name: str
    strategy: Strategy
    estimates: Callable[[Any], Sequence[Configuration]]
    """The configurations that it quotes from, for a tender's `job`."""
    truths: Callable[[Any], Sequence[Configuration]] | None = None
    """The same names, with the times and bills that really occur. By default, the estimates."""
    default: str | None = None
    """The configuration that a consumer going direct would take."""
    seed: int | None = None
    """Seeds the strategy's generator, in place of the market's seed and the agent's name."""


@dataclass(frozen=True)
class Sale:
    """An awarded contract, and how it went."""

    agent: str
    configuration: str
    terms: Contract
    delivered: bool
    seconds: float
    """The time of the delivery, the failure or the cut-off."""
    charge_nanos: int
    cost_nanos: int
    compensation_nanos: int = 0
    """What a guarantee made the agent pay the consumer."""

    @property
    def profit_nanos(self) -> int:
        """What the agent was paid, less its bill and its compensation."""
        return self.charge_nanos - self.cost_nanos - self.compensation_nanos


@dataclass(frozen=True)
class Round:
    """All that happened in one tender. There is no sale if no quote was acceptable."""

    tender: Tender
    answers: Mapping[str, Proposal | Decline]
    ranking: Ranking
    sale: Sale | None


class Market:
    """Agents that meet one tender after another. The same seed gives the same rounds.

    Each strategy is copied, so the given agents can enter any number of markets. With
    `use_records=False` the records are kept but the ranking believes every claim. `records`
    has what a new consumer is shown. No time passes between tenders, so only they age a record.
    An agent can stake any amount on a guarantee.
    """

    def __init__(self, agents: Iterable[Agent], seed: int, *, use_records: bool = True) -> None:
        ordered = sorted(agents, key=lambda agent: agent.name)
        self._seats = {agent.name: _Seat(agent, seed) for agent in ordered}
        if len(self._seats) < len(ordered):
            raise BadInput("Every agent needs a name of its own.")
        self._use_records = use_records
        self._rng = np.random.default_rng(seed)
        self.records: dict[str, Record] = {name: Record() for name in self._seats}
        self.strategies = {name: seat.strategy for name, seat in self._seats.items()}

    def run(self, tenders: Iterable[Tender]) -> list[Round]:
        """Hold each tender in turn."""
        return [self.hold(tender) for tender in tenders]

    def hold(self, tender: Tender) -> Round:
        """Hold one tender. Preferences, bids and terms cross the wire, to be rounded as live."""
        preferences = wire.preferences_from_proto(wire.preferences_to_proto(tender.preferences))
        asked = replace(tender, mechanism=mechanism_among(len(self._seats), tender.mechanism))
        answers = {name: seat.quote(asked, preferences) for name, seat in self._seats.items()}
        proposals = {name: each for name, each in answers.items() if isinstance(each, Proposal)}
        bids = {
            name: wire.bid_from_proto(wire.bid_to_proto(proposal.bid))
            for name, proposal in proposals.items()
        }
        shown = {
            name: self._seats[name].experience(tender.consumer).shown(self.records[name])
            for name in bids
            if self._use_records
        }
        ranking = rank(preferences, asked.mechanism, bids, shown)
        winner = ranking.winner
        for name, proposal in proposals.items():
            self.records[name] = self.records[name].decayed()
            self._seats[name].tenders_quoted += 1
            if asked.mechanism is Mechanism.POSTED and proposal.instructive:
                self.strategies[name].learn(winner is not None and winner.agent == name)
        # Drawn whoever wins, so that two markets of one seed meet the same luck.
        luck = self._rng.random(2).tolist()
        sale = self._perform(tender, winner, proposals[winner.agent], luck) if winner else None
        return Round(tender, answers, ranking, sale)

    def _perform(
        self, tender: Tender, winner: Ranked, proposal: Proposal, luck: Sequence[float]
    ) -> Sale:
        name, seat = winner.agent, self._seats[winner.agent]
        truth = seat.truth(tender, proposal.configuration)
        awarded = wire.contract_to_proto(winner.terms)
        if winner.guarantee:
            awarded = wire.guaranteed_terms(awarded, winner.guarantee)
        terms = wire.contract_from_proto(awarded)
        needed = truth.times.samples.item(int(luck[0] * truth.times.samples.size))
        seconds = min(needed, terms.cutoff_seconds)
        delivered = needed < terms.cutoff_seconds and luck[1] >= truth.times.failure_probability

        if delivered:
            seat.remember(terms.expected_seconds, seconds)
        ending = Record().after_contract(
            proposal.bid.times, terms.cutoff_seconds, seconds, delivered=delivered
        )
        own, self.records[name] = seat.experience(tender.consumer).added(ending, self.records[name])
        seat.keep(tender.consumer, own)
        outcome = terms_pb2.OUTCOME_DELIVERED if delivered else terms_pb2.OUTCOME_AGENT_FAILED
        charge = charging.charge_nanos(awarded, outcome, seconds)
        cost = to_nanos(float(truth.billing.cost(seconds)))
        compensation = charging.compensation_nanos(awarded, outcome, seconds)
        return Sale(name, truth.name, terms, delivered, seconds, charge, cost, compensation)


class _Seat:
    """What one agent keeps between tenders."""

    def __init__(self, agent: Agent, market_seed: int) -> None:
        self._agent = agent
        self.strategy = copy.deepcopy(agent.strategy)
        own_seed = [market_seed, zlib.crc32(agent.name.encode()), 1]
        self._rng = np.random.default_rng(own_seed if agent.seed is None else agent.seed)
        self._runs: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_RUNS)
        self._errors = ErrorBounds()
        self.tenders_quoted = 0
        self._experiences: dict[str, tuple[Experience, int]] = {}

    def experience(self, consumer: str | None) -> Experience:
        if consumer is None or consumer not in self._experiences:
            return Experience()
        own, tenders = self._experiences[consumer]
        return replace(own, record=own.record.decayed(self.tenders_quoted - tenders))

    def keep(self, consumer: str | None, own: Experience) -> None:
        if consumer is not None:
            self._experiences[consumer] = own, self.tenders_quoted

    def quote(self, tender: Tender, preferences: Preferences) -> Proposal | Decline:
        agent = self._agent
        configurations = agent.estimates(tender.job)
        return self.strategy.quote(
            Request(
                preferences,
                configurations,
                self._rng,
                tender.mechanism,
                agent.default,
                self._errors,
            )
        )

    def truth(self, tender: Tender, name: str) -> Configuration:
        for each in (self._agent.truths or self._agent.estimates)(tender.job):
            if each.name == name:
                return each
        raise BadInput(f"Agent '{self._agent.name}' has no true run times for '{name}'.")

    def remember(self, estimated_seconds: float, actual_seconds: float) -> None:
        self._runs.append((estimated_seconds, actual_seconds))
        self._errors = ErrorBounds.from_history(self._runs)
