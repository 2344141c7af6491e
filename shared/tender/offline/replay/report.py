"""What a replay found, for programs and for people."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from tender.money import format_dollars_short, to_decimal, to_nanos
from tender.offline.replay.assumptions import Assumptions
from tender.offline.replay.fleet import Snapshot
from tender.units import format_duration


class Purchase(NamedTuple):
    """One job: when it arrived, what was paid, and how long its result took."""

    at: float
    nanos: int
    seconds: float


@dataclass(frozen=True)
class Outcome:
    """For all consumers together. `burden` is what they paid, plus their time at its value."""

    paid: Decimal
    mean_seconds: float
    median_seconds: float
    burden: Decimal


@dataclass(frozen=True)
class ReplayReport:
    """A log bought through one agent, and bought direct. Money is in dollars."""

    assumptions: Assumptions
    market_purchases: Sequence[Purchase] = field(repr=False)
    direct_purchases: Sequence[Purchase] = field(repr=False)
    revenue: Decimal
    bill: Decimal
    """For all the agent's machines, until the last one ends."""
    idle_cost: Decimal
    """The part of the bill that was no job's own."""
    warm_fees: Decimal
    """What prices held to recover it, before the margin."""
    launches: int
    declined: int
    """Jobs that the strategy refused. They count in `market` as bought direct."""
    history: Sequence[Snapshot] = field(repr=False)

    @cached_property
    def market(self) -> Outcome:
        """Through the agent, its margin included."""
        return self._outcome(self.market_purchases)

    @cached_property
    def direct(self) -> Outcome:
        """With a new machine for each job, at cost."""
        return self._outcome(self.direct_purchases)

    @property
    def agent_profit(self) -> Decimal:
        """After idle time. A loss is negative."""
        return self.revenue - self.bill

    def document(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "market": _document(self.market),
            "direct": _document(self.direct),
            "agent_profit": f"{self.agent_profit:f}",
        }

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Headers and rows."""
        sides = {"Through the agent": self.market, "Going direct": self.direct}
        return ["", "Paid", "Mean time", "Median time", "Burden"], [
            [
                name,
                format_dollars_short(side.paid),
                *map(format_duration, (side.mean_seconds, side.median_seconds)),
                format_dollars_short(side.burden),
            ]
            for name, side in sides.items()
        ]

    def summary(self) -> list[str]:
        """The verdicts for the consumers and for the agent."""
        money, jobs = format_dollars_short, self.direct_purchases
        saving, profit = self.direct.burden - self.market.burden, self.agent_profit
        share = f", {abs(saving) / self.direct.burden:.1%}" if self.direct.burden else ""
        lines = [
            f"Consumers {'save' if saving >= 0 else 'lose'} {money(abs(saving))}{share} "
            "of the burden of going direct.",
            f"The agent {'makes' if profit >= 0 else 'loses'} {money(abs(profit))}: it is paid "
            f"{money(self.revenue)}, and its machines cost {money(self.bill)}, "
            f"of which {money(self.idle_cost)} is idle time.",
            f"Jobs: {len(jobs):,}, over {format_duration(jobs[-1].at - jobs[0].at)}. "
            f"Machines launched: {self.launches:,}.",
        ]
        if self.declined:
            lines.append(f"Declined by the strategy, and bought direct: {self.declined:,}.")
        return lines

    def _outcome(self, purchases: Sequence[Purchase]) -> Outcome:
        seconds = [each.seconds for each in purchases]
        paid = sum(each.nanos for each in purchases)
        waiting = to_nanos(sum(seconds) * self.assumptions.time_value_per_second)
        mean, median = statistics.fmean(seconds), statistics.median(seconds)
        return Outcome(
            to_decimal(paid), round(mean, 6), round(median, 6), to_decimal(paid + waiting)
        )


def _document(outcome: Outcome) -> dict[str, Any]:
    return vars(outcome) | {"paid": f"{outcome.paid:f}", "burden": f"{outcome.burden:f}"}
