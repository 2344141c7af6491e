"""An accepted quote, from the hold to the invoice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from tender.sdk.disputes import Dispute
from tender.sdk.quotes import DirectEstimate, Quote

__all__ = ["Contract", "Invoice", "LogLine", "ResultFile", "Task", "UnservedRun"]

_IN_FLIGHT = ("holding", "accepted", "running", "settling")
_NOTHING = Decimal("0.00")


@dataclass(frozen=True)
class Invoice:
    """What a contract cost. Every ended contract has one, also when it was free."""

    held: Decimal
    charged: Decimal
    released: Decimal
    issued_at: datetime | None
    play_money: bool
    staked: Decimal = _NOTHING
    """With a guarantee, what was held from the agent."""
    compensation: Decimal = _NOTHING
    """How much of that went to the consumer."""
    excused: bool = False
    """The market had an outage while the clock ran, so the guarantee paid nothing."""


@dataclass(frozen=True)
class Task:
    """Where one task stands: `waiting`, `running`, `done` or `failed`."""

    name: str
    state: str
    configuration: str
    attempt: int
    seconds: float


@dataclass(frozen=True)
class ResultFile:
    """One result, as the market holds it."""

    name: str
    size_bytes: int
    sha256: str


@dataclass(frozen=True)
class Contract:
    """A contract as it stood when the market was asked."""

    contract_id: str
    state: str
    """`holding`, `accepted`, `running` or `settling`; then `settled`, `expired`, `voided`,
    `cancelled` or `failed`."""
    name: str
    consumer: str
    key: str | None
    labels: Mapping[str, str]
    quote: Quote
    direct_estimate: DirectEstimate | None
    """The tender's, until a delivery restates it."""
    created_at: datetime | None
    started_at: datetime | None
    seconds: float
    """On the market's clock: so far while running, and final afterwards."""
    price: Decimal | None
    """What was charged, whatever came back later; None until the contract has ended."""
    outcome: str | None
    """`delivered`, `cancelled`, `consumer_failed`, `agent_failed`, `cut_off`, `lapsed` or
    `voided`."""
    reason: str | None
    """Why it ended without a result."""
    invoice: Invoice | None
    tasks: tuple[Task, ...]
    files: tuple[ResultFile, ...]
    files_expire_at: datetime | None
    revision: int
    """Rises with every change."""
    saving: Decimal | None = None
    """The cost of going direct less the price: negative for a loss. None unless the job was
    delivered and `direct_estimate` has its parts. A check or a conviction has none, nor has a
    guarantee, whose premium buys what going direct does not."""
    seconds_saved: float | None = None
    """The same for time."""
    compensation: Decimal = _NOTHING
    """What the agent paid the consumer under a guarantee, also after a conviction."""
    returned: Decimal = _NOTHING
    """What a conviction gave back of `price`."""
    dispute: Dispute | None = None
    checks: str | None = None
    """For a referee's run, the contract that it checks."""
    cancellation_fee: Decimal | None = None
    """What cancelling would have cost just then. None once the outcome is decided."""

    @property
    def convicted(self) -> bool:
        """Whether a verdict of guilty stands."""
        return self.dispute is not None and self.dispute.verdict == "guilty"

    @property
    def refereed(self) -> bool:
        """Whether `files` are the referee's, since the agent is convicted or gave none."""
        return bool(self.files) and (self.convicted or self.state != "settled")

    @property
    def has_results(self) -> bool:
        """Whether it gave results: the agent's, or the referee's `files`."""
        return self.refereed or (self.state == "settled" and not self.convicted)

    @property
    def ended(self) -> bool:
        """Whether the state is final, so that no money is held."""
        return self.state not in _IN_FLIGHT

    @property
    def failed_by_agent(self) -> bool:
        """Whether the agent failed or passed the cut-off. Either is free."""
        return self.outcome in ("agent_failed", "cut_off")


@dataclass(frozen=True)
class LogLine:
    """A line of a contract's log. `task` is empty for a line about the whole contract."""

    sequence: int
    time: datetime | None
    task: str
    text: str


@dataclass(frozen=True)
class UnservedRun:
    """A run that ended with no contract, because no quote was acceptable."""

    name: str
    consumer: str
    key: str | None
    labels: Mapping[str, str]
    time: datetime
