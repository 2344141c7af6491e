"""What was spent, by month and label."""

from __future__ import annotations

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields
from decimal import Decimal

from tender.sdk.contracts import Contract
from tender.tables.export import spreadsheet_safe
from tender.units import month_bounds as month_bounds  # released under this module's name

__all__ = ["Report", "ReportRow", "Spending"]


@dataclass(frozen=True)
class Spending:
    """Totals over ended contracts. They add with `+`."""

    contracts: int = 0
    delivered: int = 0
    failed: int = 0
    """The agent failed or passed the cut-off. These are free."""
    other: int = 0
    """Cancelled, failed in the consumer's own code, or ended before the clock started."""
    on_time_rate: float | None = field(init=False)
    """`delivered / (delivered + failed)`, or None when both are zero."""
    seconds: float = 0.0
    """The deliveries' measured time."""
    charged: Decimal = Decimal("0.00")
    """Every charge, cancellation fees too."""
    direct_estimated: int = 0
    """How many of the deliveries have an estimate of going direct, summed in the next two."""
    direct_estimate_seconds: float = 0.0
    direct_estimate_cost: Decimal = Decimal("0.00")

    def __post_init__(self) -> None:
        due = self.delivered + self.failed
        object.__setattr__(self, "on_time_rate", self.delivered / due if due else None)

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
    """Each contract counts once, in the month (UTC) of its invoice, as it does in the ledger."""

    by: tuple[str, ...]
    rows: tuple[ReportRow, ...]
    total: Spending
    play_money: bool

    def to_csv(self) -> str:
        """The rows, without the total. Text that a spreadsheet would run stays text."""
        figures = [each.name for each in fields(Spending)]
        labels = [f"label:{name}" if name in ("month", *figures) else name for name in self.by]
        text = io.StringIO()
        # With every cell quoted, no separator inside a label can start a cell of its own.
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
        writer.writerow(["month", *map(spreadsheet_safe, labels), *figures])
        for row in self.rows:
            cells = map(_figure, astuple(row.spending))
            writer.writerow([row.month, *map(spreadsheet_safe, row.group.values()), *cells])
        return text.getvalue()


def summarise(contracts: Iterable[Contract], by: Sequence[str] | None) -> Report:
    """Group invoiced contracts by month and by the labels named; by every label if `by` is None."""
    sums: defaultdict[tuple[str, frozenset[tuple[str, str]]], Spending] = defaultdict(Spending)
    play_money = False
    for contract in contracts:
        if contract.invoice and contract.invoice.issued_at:
            values = {"agent": contract.quote.agent, "consumer": contract.consumer}
            values |= {"job": contract.name, **contract.labels}
            group = frozenset(
                (name, values[name])
                for name in (contract.labels if by is None else by)
                if values.get(name)
            )
            sums[f"{contract.invoice.issued_at:%Y-%m}", group] += _spending(contract)
            play_money |= contract.invoice.play_money
    if by is None:
        by = sorted({name for _, group in sums for name, _ in group})
    rows = [
        ReportRow(month, dict.fromkeys(by, "") | dict(group), spending)
        for (month, group), spending in sums.items()
    ]
    rows.sort(key=lambda row: (row.month, *row.group.values()))
    return Report(tuple(dict.fromkeys(by)), tuple(rows), sum(sums.values(), Spending()), play_money)


def _spending(contract: Contract) -> Spending:
    charged = contract.price or Spending.charged
    if contract.failed_by_agent:
        return Spending(contracts=1, failed=1, charged=charged)
    if contract.outcome != "delivered":
        return Spending(contracts=1, other=1, charged=charged)
    spending = Spending(contracts=1, delivered=1, seconds=contract.seconds, charged=charged)
    if direct := contract.direct_estimate:
        spending += Spending(
            direct_estimated=1,
            direct_estimate_seconds=direct.expected_seconds,
            direct_estimate_cost=direct.expected_cost,
        )
    return spending


def _figure(value: float | Decimal | None) -> str:
    if isinstance(value, Decimal):
        return f"{value:f}"
    return "" if value is None else str(round(value, 6))
