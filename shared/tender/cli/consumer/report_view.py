"""The monthly report, for a person."""

from __future__ import annotations

from tender.cli.consumer.contract_view import PLAY_MONEY
from tender.cli.consumer.quote_table import clip
from tender.cli.output import print_table, say
from tender.money import format_dollars, format_dollars_short
from tender.sdk import Report, Spending
from tender.units import format_chance, format_duration

_COUNTS = ["contracts", "delivered", "failed", "on time", "time"]


def show_report(report: Report) -> None:
    """One row for each month and group, and their total."""
    if not report.rows:
        say("Nothing was invoiced.")
        return
    rows = [
        [row.month, *(clip(value, 30) for value in row.group.values()), *_figures(row.spending)]
        for row in report.rows
    ]
    rows.append(["total", *[""] * len(report.by), *_figures(report.total)])
    print_table(["month", *report.by, *_COUNTS, "charged", "direct*"], rows, right=_COUNTS)
    say("\n* An estimate: the deliveries' time and cost on a default machine, with no agent.")
    if missing := report.total.delivered - report.total.direct_estimated:
        say(f"  It leaves out {missing:,} of them, for which no agent gave one.")
    if report.play_money:
        say(f"Charges include {PLAY_MONEY}.")


def _figures(spending: Spending) -> list[str]:
    direct = format_duration(spending.direct_estimate_seconds)
    return [
        f"{spending.contracts:,}",
        f"{spending.delivered:,}",
        f"{spending.failed:,}",
        "" if spending.on_time_rate is None else format_chance(spending.on_time_rate),
        format_duration(spending.seconds),
        format_dollars(spending.charged),
        f"{direct}, {format_dollars_short(spending.direct_estimate_cost)}"
        if spending.direct_estimated
        else "",
    ]
