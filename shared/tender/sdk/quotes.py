"""What a tender brings back. Money is in dollars, exactly, and times are in seconds."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from tender.errors import Action, Message, NoAcceptableQuote, Remedy
from tender.money import format_dollars, format_dollars_short
from tender.sdk.guarantees import Guarantee
from tender.units import format_duration

__all__ = [
    "Agent",
    "AgentRecord",
    "Cost",
    "Decline",
    "DirectEstimate",
    "DirectParts",
    "Interval",
    "Quote",
    "Tender",
]


@dataclass(frozen=True)
class Interval:
    """The price of finishing from `start` up to `end`. The last has no end, and is free."""

    start: float
    end: float | None
    probability: float
    expected_seconds: float
    price_at_start: Decimal
    price_per_second: Decimal
    """Zero or negative."""


@dataclass(frozen=True)
class AgentRecord:
    """What the market has measured of an agent."""

    tenders_quoted: int
    delivered: int
    failed: int
    time_ratio: float
    """Measured over claimed time, recent contracts counting most."""
    cleared: int = 0
    """This and the next two count the verdicts that stand on its contracts."""
    convicted: int = 0
    inconclusive: int = 0
    inputs_changed: int = 0
    """Contracts that it ended by saying that an input had changed. That is taken on its word."""
    reservations_refused: int = 0
    """Accepted quotes that it would not reserve, or could not stake."""


@dataclass(frozen=True)
class Cost:
    """What a quote costs you in all. The acceptable quote with the least `total` is the best.

    In an auction it is the cost of the bid. With a guarantee it is the worst loss.
    """

    price: Decimal
    time: Decimal
    """The wait, at what you said that time is worth."""
    risk: Decimal
    """The claimed chance of no result, times what no result costs."""
    record: Decimal
    """What the agent's record adds to the other three, which take its claims at face value."""
    total: Decimal


@dataclass(frozen=True)
class Quote:
    """One agent's firm offer. Its utility and chance of delivery allow for the agent's record."""

    quote_id: str
    agent: str
    configuration: str
    region: str
    expected_seconds: float
    p05_seconds: float
    p95_seconds: float
    likely_seconds: tuple[float, ...]
    """Twenty equally likely times to the result, in rising order, as the agent claims them."""
    expected_price: Decimal
    max_price: Decimal
    expected_utility: float
    delivery_probability: float
    intervals: tuple[Interval, ...]
    record: AgentRecord
    basis: str
    """What the agent's estimate rests on."""
    expires_at: datetime | None
    objection: str | None
    """Why the quote does not meet the preferences; None when it does."""
    rules_version: int = 1
    """The version of the rules by which it would be charged."""
    dedicated: bool = False
    """Whether the agent has signed that the job's machines serve no one else."""
    guarantee: Guarantee | None = None
    worst_loss: Decimal | None = None
    """With a guarantee, what it is ranked by: its bid, plus what the promised time costs you."""
    referees: tuple[str, ...] = ()
    """The agents that may run the job again to check it, and so see its data."""
    uncheckable: str | None = None
    """Why none may, in a market that has referees."""
    cost: Cost | None = None
    """None from an older market."""

    @property
    def price_terms(self) -> str:
        """What a delivery costs, in a phrase."""
        if self.guarantee:
            return self.guarantee.sentence.removesuffix(".")
        last, top = self.intervals[-2], format_dollars(self.max_price)
        if last.price_at_start == self.max_price and not last.price_per_second:
            return f"{top} for a result within {format_duration(self.cutoff_seconds)}"
        return f"{top} at most, falling with time; {format_dollars(self.expected_price)} expected"

    @property
    def cancellation_terms(self) -> str:
        """What cancelling would cost, in a sentence."""
        seconds = self.guarantee.promised_seconds if self.guarantee else self.expected_seconds
        top, after = format_dollars(self.max_price), f"after {format_duration(seconds)}"
        fee = f"the whole {top} {after}"
        if self.expected_price != self.max_price and not self.guarantee:
            fee = f"about {format_dollars_short(self.expected_price)} {after}, and {top} at most"
        return f"Cancelling is free until the clock starts. Then its fee grows to {fee}."

    @property
    def cutoff_seconds(self) -> float:
        """When the work is stopped, and becomes free."""
        return self.intervals[-1].start


@dataclass(frozen=True)
class Decline:
    """An agent that gave no quote."""

    agent: str
    reason: str


@dataclass(frozen=True)
class DirectParts:
    """What the time of going direct is made of. The machine is billed for all but the transfer."""

    startup_seconds: float
    load_seconds: float
    work_seconds: float
    transfer_seconds: float
    rate_per_hour: Decimal
    minimum_seconds: float
    """The least time that is billed."""


@dataclass(frozen=True)
class DirectEstimate:
    """The job on a default machine, rented with no agent. Nobody stands behind these figures."""

    configuration: str
    expected_seconds: float
    expected_cost: Decimal
    agent: str | None = None
    """The bidder whose default machine it is."""
    parts: DirectParts | None = None
    """None in an older agent's estimate, which leaves out transfer."""
    restated: bool = False
    """Whether the work is what a delivered run measured, and no longer a forecast."""
    checked: bool = False
    """Whether, on delivery, a bidder other than the winner had a say in the figures."""
    capped: bool = False
    """Whether the market's clock, or the rivals' figures, cut them down."""


@dataclass(frozen=True)
class Tender:
    """The answers to one request for quotes: acceptable quotes first, best first."""

    tender_id: str
    quotes: tuple[Quote, ...]
    declined: tuple[Decline, ...]
    direct_estimate: DirectEstimate | None
    mechanism: str
    deadline_seconds: float | None
    """The deadline that agents were given, after allowing for `due` and for earlier attempts."""
    notes: tuple[str, ...]
    """What was assumed in reading the job's tables."""
    guarantee: Decimal | None = None
    """The amount that the job asked to have guaranteed."""
    why_best: str | None = None
    """Why the first quote is first, in a sentence. None if none is acceptable."""

    @property
    def best(self) -> Quote:
        """The quote to accept. Raises NoAcceptableQuote, saying why, when there is none."""
        self.check()
        return self.quotes[0]

    def check(self) -> None:
        """Raise NoAcceptableQuote unless some quote meets the preferences."""
        if self.quotes and self.quotes[0].objection is None:
            return
        refusals = [Decline(quote.agent, quote.objection or "") for quote in self.quotes]
        agents_by_reason: dict[str, list[str]] = {}
        for each in (*refusals, *self.declined):
            agents_by_reason.setdefault(each.reason.rstrip("."), []).append(each.agent)
        reasons = [f"{', '.join(agents)}: {why}" for why, agents in agents_by_reason.items()]
        if not reasons:
            raise NoAcceptableQuote(
                Message("No agent was there to quote.", Remedy(Action.LIST_AGENTS))
            )
        if self.guarantee is not None and not any(quote.guarantee for quote in self.quotes):
            lines = "".join(f"\n{reason}." for reason in reasons)
            raise NoAcceptableQuote(f"No agent guarantees this job, and no money is held.{lines}")
        listed = "; ".join(reasons[:3])
        more = f"; and {len(reasons) - 3} more" if len(reasons) > 3 else ""
        raise NoAcceptableQuote(f"No quote is acceptable, and no money is held.\n{listed}{more}.")


@dataclass(frozen=True)
class Agent:
    """An agent that the market has admitted."""

    name: str
    description: str
    regions: tuple[str, ...]
    online: bool
    last_seen_at: datetime | None
    record: AgentRecord
    trouble: str | None = None
    """Why it is not online, where more is known than that it is silent."""
    referee: bool = False
    """Whether the market's admin trusts it to check other agents' work."""
