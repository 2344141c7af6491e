"""What an agent shows its own operator. Money is in dollars, exactly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from decimal import Decimal
from typing import Any

from tender.sdk._csv_text import csv_text

__all__ = [
    "AgentStatus",
    "BookEntry",
    "BookTotal",
    "CalibrationRun",
    "CalibrationScore",
    "Candidate",
    "Explanation",
    "HostToken",
    "Imported",
    "IntervalCoverage",
    "Invitation",
    "Machine",
    "PlannedStep",
    "Promise",
    "ReliabilityPoint",
    "Trial",
    "books_csv",
]


@dataclass(frozen=True)
class AgentStatus:
    """An agent's strategy, and what it has learned from its latest `deliveries`."""

    name: str
    description: str
    strategy: str
    strategy_state: Mapping[str, Any]
    deliveries: int
    overhead_seconds: float
    transfer_bytes_per_second: float
    least_time_ratio: float
    greatest_time_ratio: float
    trial_budget: Decimal = Decimal("0.00")
    """What trials may cost in any 24 hours. `trial_spend` is for the last 24."""
    trial_spend: Decimal = Decimal("0.00")
    max_guarantee: Decimal = Decimal("0.00")
    """Zero if it gives none. This and the next three are its settings."""
    max_stake: Decimal = Decimal("0.00")
    max_consumer_loss: Decimal = Decimal("0.00")
    guarantee_after_runs: int = 0
    staked: Decimal = Decimal("0.00")
    """On contracts that have no invoice yet."""


@dataclass(frozen=True)
class Candidate:
    """A configuration or a plan, were it sold at cost."""

    name: str
    expected_seconds: float
    expected_cost: Decimal
    delivery_probability: float
    utility_at_cost: float


@dataclass(frozen=True)
class PlannedStep:
    """Tasks that run one after another on one configuration."""

    tasks: tuple[str, ...]
    configuration: str
    expected_seconds: float


@dataclass(frozen=True)
class Trial:
    """A quote on an untried configuration, in place of the usual one. Amounts are expected."""

    usual_configuration: str
    usual_margin: Decimal
    cost: Decimal
    """How much less it earns than the usual quote."""
    shortfall: Decimal
    """What the consumer still loses by it at a price of zero."""
    saving: Decimal
    """What each later purchase gains, in money and time, from what it shows."""
    purchases_ahead: int


@dataclass(frozen=True)
class Promise:
    """A guarantee, as the agent that gave it sees it."""

    promised_seconds: float
    stake: Decimal
    """What no result would cost it."""
    expected_payout: Decimal
    """The mean of what it pays for a late result or none."""


@dataclass(frozen=True)
class Explanation:
    """Why a quote was what it was."""

    quote_id: str
    contract_id: str
    """Empty unless the quote was accepted."""
    job_name: str
    create_time: datetime
    mechanism: str
    won: bool | None
    configuration: str
    method: str
    basis: str
    expected_cost: Decimal
    expected_price: Decimal
    margin: float
    """`(expected price − expected payout) / expected cost − 1`."""
    risk: Decimal | None
    """The worst loss of overall profit within the error bounds, if it was weighed."""
    queue_seconds: float
    run_seconds: float
    overhead_seconds: float
    considered: tuple[Candidate, ...]
    steps: tuple[PlannedStep, ...]
    planning_note: str
    trial: Trial | None = None
    guarantee: Promise | None = None
    why_lost: str = ""
    """For a quote that lost, the market's reason. It holds no rival's price."""


@dataclass(frozen=True)
class BookEntry:
    """One invoiced contract. `margin` is revenue less the machines' cost and all that it paid."""

    contract_id: str
    time: datetime
    job_name: str
    outcome: str
    configuration: str
    expected_seconds: float
    measured_seconds: float
    revenue: Decimal
    cost: Decimal
    margin: Decimal = field(init=False)
    cost_is_final: bool
    labels: Mapping[str, str]
    trial: bool = False
    trial_cost: Decimal = Decimal("0.00")
    """How far a trial's margin fell below that of the usual quote."""
    stake: Decimal | None = None
    """None without a guarantee."""
    compensation: Decimal = Decimal("0.00")
    """What the guarantee paid the consumer, by the invoice and by a conviction."""
    convicted: bool = False
    returned: Decimal = Decimal("0.00")
    """The revenue that a conviction gave back."""
    penalty: Decimal = Decimal("0.00")
    """A conviction's forfeit, and the price of its check."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "margin", _margin(self))


@dataclass(frozen=True)
class BookTotal:
    """One month's contracts that share a label's value.

    `idle_cost` is the part of `cost` that no contract used. It counts where the value is empty.
    `trial_cost` is the margin given up for the contracts that were `trials`, and
    `trial_machine_cost` is their part of `cost`. The last three amounts are as in `BookEntry`.
    """

    month: str
    label_value: str
    contracts: int
    delivered: int
    revenue: Decimal
    cost: Decimal
    margin: Decimal = field(init=False)
    idle_cost: Decimal = Decimal("0.00")
    trials: int = 0
    trial_cost: Decimal = Decimal("0.00")
    trial_machine_cost: Decimal = Decimal("0.00")
    guaranteed: int = 0
    convicted: int = 0
    compensation: Decimal = Decimal("0.00")
    returned: Decimal = Decimal("0.00")
    penalty: Decimal = Decimal("0.00")

    def __post_init__(self) -> None:
        object.__setattr__(self, "margin", _margin(self))


def _margin(row: BookEntry | BookTotal) -> Decimal:
    return row.revenue - row.cost - row.compensation - row.returned - row.penalty


@dataclass(frozen=True)
class HostToken:
    """What a host needs to join. `id` names the invitation, and is no secret."""

    address: str
    token: str = field(repr=False)
    id: str


@dataclass(frozen=True)
class Invitation:
    """A token that is in use, and the names of the hosts that joined with it."""

    id: str
    create_time: datetime
    admits_new: bool
    hosts: tuple[str, ...]


@dataclass(frozen=True)
class Machine:
    """A joined host, or something rented."""

    name: str
    state: str
    """`launching`, `idle`, `busy`, `draining`, `lost` or `gone`."""
    provider: str
    hardware: str
    vcpus: int
    memory_bytes: int
    disk_bytes: int
    engines: tuple[str, ...]
    rate: Decimal
    """For an hour of all of it."""
    paid_for: bool
    """Whether it costs the same busy or idle."""
    create_time: datetime
    keep_until_time: datetime | None
    running_steps: int
    steps: int
    seconds: float
    use: float
    """The share of its capacity over those seconds that steps held."""
    cost: Decimal
    idle_cost: Decimal
    fetched_bytes: int
    invitation: str
    drained: bool
    """It gets no new step. A lost host stays so when it returns."""
    cores: int | None = None
    """The physical ones behind its vCPUs."""
    core_speed: float | None = None
    """A one-core SPECint score: 5 is a server of about 2022. A host's is that of its class."""


@dataclass(frozen=True)
class Imported:
    """How many runs were new, and how many of those given name a task of the job given."""

    added: int
    matched: int


@dataclass(frozen=True)
class CalibrationRun:
    """A speed test on one configuration. `failure` is empty if they ran.

    `peak_memory_bytes` is the most that any of them held, or zero if that is unknown.
    """

    configuration: str
    estimated_seconds: float
    measured_seconds: float
    startup_seconds: float
    cost: Decimal
    failure: str
    peak_memory_bytes: int = 0


@dataclass(frozen=True)
class IntervalCoverage:
    """The share of times that fell in the central interval of a level, and its median width."""

    level: float
    covered: float
    width_factor: float


@dataclass(frozen=True)
class ReliabilityPoint:
    """The share of times that were within the quantile of a stated level."""

    stated: float
    observed: float


@dataclass(frozen=True)
class CalibrationScore:
    """How true the estimates from one kind of evidence were; `all` is every kind together."""

    source: str
    runs: int
    median_error: float | None
    median_error_factor: float | None
    coverage: tuple[IntervalCoverage, ...]
    reliability: tuple[ReliabilityPoint, ...]


def books_csv(kind: type[BookEntry | BookTotal], rows: Sequence[BookEntry | BookTotal]) -> str:
    """Rows as CSV, with a column for each label. Text that a spreadsheet would run stays text."""
    names = [each.name for each in fields(kind) if each.name != "labels"]
    labels = sorted({label for row in rows for label in getattr(row, "labels", ())})
    cells = (
        [getattr(row, name) for name in names]
        + [getattr(row, "labels", {}).get(label, "") for label in labels]
        for row in rows
    )
    return csv_text([*names, *(f"label:{label}" for label in labels)], cells)
