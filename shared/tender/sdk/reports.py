"""What was spent and saved, by month and label."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields, replace
from datetime import datetime
from decimal import Decimal

from tender.sdk._csv_text import csv_text
from tender.sdk._grouping import LABEL, Grouping, values_of
from tender.sdk.contracts import Contract, UnservedRun
from tender.sdk.disputes import Dispute
from tender.units import month_bounds as month_bounds  # released under this module's name

__all__ = ["Report", "ReportRow", "Spending"]

_NOTHING = Decimal("0.00")


@dataclass(frozen=True)
class Spending:
    """Totals over ended contracts and unserved runs. They add with `+`."""

    contracts: int = 0
    delivered: int = 0
    failed: int = 0
    """The agent failed, passed the cut-off or stands convicted. These are free in the end."""
    other: int = 0
    """Cancelled, failed in the consumer's own code, or ended before the clock started: the sum of
    `cancelled`, `consumer_failed` and `void`."""
    on_time_rate: float | None = field(init=False)
    """`delivered / (delivered + failed + unserved)`, or None when all are zero."""
    seconds: float = 0.0
    """The deliveries' measured time."""
    charged: Decimal = _NOTHING
    """Every charge, cancellation fees and checks too."""
    direct_estimated: int = 0
    """How many of the deliveries have an estimate of going direct, summed in the next two."""
    direct_estimate_seconds: float = 0.0
    direct_estimate_cost: Decimal = _NOTHING
    unserved: int = 0
    """Runs that found no acceptable quote. They are not among `contracts`."""
    compared: int = 0
    """The deliveries whose figure for going direct is like for like. The next four sum them."""
    compared_charged: Decimal = _NOTHING
    compared_seconds: float = 0.0
    compared_direct_cost: Decimal = _NOTHING
    compared_direct_seconds: float = 0.0
    restated: int = 0
    """Of those compared, how many rest on measured work, and not on a forecast."""
    unchecked: int = 0
    """Of those compared, how many rest on the winner's own rates, with no rival's to check them."""
    unchecked_saving: Decimal = _NOTHING
    """Their part of `saving`."""
    saving: Decimal | None = field(init=False)
    """Negative for a loss. It and the next two are None when nothing was compared."""
    saving_rate: float | None = field(init=False)
    """As a share of the cost of going direct; None too if that is nothing."""
    seconds_saved: float | None = field(init=False)
    fees: Decimal = _NOTHING
    """What was charged for contracts that gave no result."""
    saving_after_fees: Decimal | None = field(init=False)
    """As if going direct would have paid nothing for those."""
    failed_seconds: float = 0.0
    """The time spent waiting for agents that then failed."""
    convicted: int = 0
    """Of those that failed, how many did so by a verdict."""
    compensation: Decimal = _NOTHING
    """What agents paid under guarantees."""
    returned: Decimal = _NOTHING
    """What convicted agents gave back of their charges."""
    checks: int = 0
    """Referees' runs. They are not among `contracts`."""
    check_cost: Decimal = _NOTHING
    """Their part of `charged`."""
    checks_repaid: Decimal = _NOTHING
    """What convicted agents repaid of that."""
    net: Decimal = field(init=False)
    """`charged`, less all that came back. Negative where agents paid more than they were paid."""
    cancelled: int = 0
    consumer_failed: int = 0
    void: int = 0
    """The inputs came too late, or were not as quoted. These are free."""

    def __post_init__(self) -> None:
        due, direct = self.delivered + self.failed + self.unserved, self.compared_direct_cost
        saving = direct - self.compared_charged
        comparison = {
            "saving": saving,
            "saving_rate": float(saving / direct) if direct else None,
            "seconds_saved": self.compared_direct_seconds - self.compared_seconds,
            "saving_after_fees": saving - self.fees,
        }
        object.__setattr__(self, "on_time_rate", self.delivered / due if due else None)
        back = self.compensation + self.returned + self.checks_repaid
        object.__setattr__(self, "net", self.charged - back)
        for name, value in comparison.items():
            object.__setattr__(self, name, value if self.compared else None)

    def __add__(self, other: Spending) -> Spending:
        summed = [each.name for each in fields(self) if each.init]
        return Spending(*(getattr(self, name) + getattr(other, name) for name in summed))


@dataclass(frozen=True)
class ReportRow:
    """One month's contracts that share the values of `group`."""

    month: str
    group: Mapping[str, str]
    spending: Spending


@dataclass(frozen=True)
class Report:
    """Each contract counts once, in the month (UTC) of its invoice, as it does in the ledger.

    What a verdict moves counts in that month too, whenever it was given.
    """

    by: tuple[str, ...]
    rows: tuple[ReportRow, ...]
    total: Spending
    play_money: bool
    notes: tuple[str, ...] = ()
    """What a reader must know of how the names in `by` were understood."""
    unmatched: tuple[str, ...] = ()
    """Those of them that mean no label or field, or several. Their columns are empty."""

    def to_csv(self) -> str:
        """The rows, without the total. Text that a spreadsheet would run stays text."""
        figures = [each.name for each in fields(Spending)]
        labels = [LABEL + name if name in ("month", *figures) else name for name in self.by]
        cells = (
            [row.month, *row.group.values(), *map(_figure, astuple(row.spending))]
            for row in self.rows
        )
        return csv_text(["month", *labels, *figures], cells)


def summarise(
    contracts: Iterable[Contract], by: Sequence[str] | None, unserved: Iterable[UnservedRun] = ()
) -> Report:
    """Group invoiced contracts by month and by the labels named; by every label if `by` is None."""
    contracts = list(contracts)
    disputes = (each.dispute for each in contracts if each.dispute and each.dispute.random)
    to_the_market = {each.check_contract_id: _repaid(each) for each in disputes}
    counted: list[tuple[datetime, Contract | UnservedRun, Spending]] = []
    play_money = False
    for contract in contracts:
        if contract.invoice and contract.invoice.issued_at:
            came_back = _came_back(contract, to_the_market.get(contract.contract_id, _NOTHING))
            counted.append((contract.invoice.issued_at, contract, _spending(contract) + came_back))
            play_money |= contract.invoice.play_money
    counted += ((run.time, run, Spending(unserved=1)) for run in unserved)
    labels = {name for _, job, _ in counted for name, value in job.labels.items() if value}
    grouping = Grouping.of(by, labels)
    sums: defaultdict[tuple[str, tuple[str, ...]], Spending] = defaultdict(Spending)
    for time, job, spending in counted:
        sums[f"{time:%Y-%m}", grouping.group(values_of(job))] += spending
    rows = tuple(
        ReportRow(month, dict(zip(grouping.columns, group, strict=True)), sums[month, group])
        for month, group in sorted(sums)
    )
    report = Report(tuple(grouping.columns), rows, sum(sums.values(), Spending()), play_money)
    if not rows:
        return report
    return replace(report, notes=tuple(grouping.notes), unmatched=tuple(grouping.unmatched))


def _repaid(dispute: Dispute) -> Decimal:
    return dispute.correction.check if dispute.correction else _NOTHING


def _came_back(contract: Contract, repaid: Decimal) -> Spending:
    """A random check is the market's own contract, so its repayment counts there."""
    if contract.dispute and not contract.dispute.random:
        repaid = _repaid(contract.dispute)
    return Spending(
        compensation=contract.compensation, returned=contract.returned, checks_repaid=repaid
    )


def _spending(contract: Contract) -> Spending:
    charged, seconds, direct = (
        contract.price or _NOTHING,
        contract.seconds,
        contract.direct_estimate,
    )
    if contract.checks:
        return Spending(charged=charged, checks=1, check_cost=charged)
    if contract.failed_by_agent or contract.convicted:
        failed = Spending(contracts=1, failed=1, charged=charged, failed_seconds=seconds)
        return replace(failed, convicted=int(contract.convicted))
    if contract.outcome != "delivered":
        return Spending(
            contracts=1,
            other=1,
            charged=charged,
            fees=charged,
            cancelled=int(contract.outcome == "cancelled"),
            consumer_failed=int(contract.outcome == "consumer_failed"),
            void=int(contract.outcome not in ("cancelled", "consumer_failed")),
        )
    spending = Spending(contracts=1, delivered=1, seconds=seconds, charged=charged)
    if direct is None:
        return spending
    spending = replace(
        spending,
        direct_estimated=1,
        direct_estimate_seconds=direct.expected_seconds,
        direct_estimate_cost=direct.expected_cost,
    )
    if contract.saving is None:
        return spending
    return replace(
        spending,
        compared=1,
        compared_charged=charged,
        compared_seconds=seconds,
        compared_direct_cost=direct.expected_cost,
        compared_direct_seconds=direct.expected_seconds,
        restated=int(direct.restated),
        unchecked=int(not direct.checked),
        unchecked_saving=_NOTHING if direct.checked else contract.saving,
    )


def _figure(value: object) -> object:
    return round(value, 6) if isinstance(value, float) else value
