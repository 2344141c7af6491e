"""The monthly report, for a person."""

from __future__ import annotations

from collections.abc import Iterable

from tender.cli.consumer.contract_view import PLAY_MONEY
from tender.cli.consumer.quote_table import clip, say_wrapped
from tender.cli.output import print_table, say
from tender.money import format_dollars
from tender.sdk import Report, Spending
from tender.sdk._savings import findings, money_saved, time_saved
from tender.units import format_chance, format_duration

_OTHER_ENDINGS = {"cancelled": "cancelled", "own error": "consumer_failed", "void": "void"}


def show_report(report: Report) -> None:
    """One row for each month and group, and their total."""
    if not report.rows:
        say("Nothing was invoiced.")
        return
    net = report.total.net != report.total.charged
    endings = {"delivered": "delivered", "failed": "failed"}
    endings |= {
        title: name for title, name in _OTHER_ENDINGS.items() if getattr(report.total, name)
    }
    counts = ["contracts", *endings, "no quote", "on time", "time"]
    rows = [
        [
            row.month,
            *(clip(value, 30) for value in row.group.values()),
            *_figures(row.spending, endings.values(), net),
        ]
        for row in report.rows
    ]
    rows.append(["total", *[""] * len(report.by), *_figures(report.total, endings.values(), net)])
    money = ["charged", *["paid back", "net"] * net, "against direct"]
    print_table(["month", *report.by, *counts, *money], rows, right=counts)
    say()
    for sentence in findings(report.total):
        say_wrapped(sentence)
    if report.play_money:
        say(f"Charges include {PLAY_MONEY}.")


def _figures(spending: Spending, endings: Iterable[str], net: bool) -> list[str]:
    after = [format_dollars(spending.charged - spending.net), format_dollars(spending.net)]
    return [
        f"{spending.contracts:,}",
        *(f"{getattr(spending, name):,}" for name in endings),
        f"{spending.unserved:,}",
        "" if spending.on_time_rate is None else format_chance(spending.on_time_rate),
        format_duration(spending.seconds),
        format_dollars(spending.charged),
        *after * net,
        _comparison(spending),
    ]


def _comparison(spending: Spending) -> str:
    if spending.saving is None or spending.seconds_saved is None:
        return ""
    money = money_saved(spending.saving, spending.compared_direct_cost)
    part = f", on {spending.compared:,}" * (spending.compared < spending.delivered)
    return f"{money}, {time_saved(spending.seconds_saved)}{part}"
