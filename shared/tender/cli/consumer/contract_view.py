"""A contract, its first rows and its invoice, for a person."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from tender.cli.consumer.dispute_view import show_dispute
from tender.cli.consumer.quote_table import GAP, WIDTH, clip
from tender.cli.output import print_table, say
from tender.errors import BadInput
from tender.money import format_dollars, format_dollars_short
from tender.sdk import Contract, Invoice, Results
from tender.sdk._dispute_words import referee_notes
from tender.sdk._savings import footing, money_saved, time_saved
from tender.tables import Preview, export, preview
from tender.units import format_duration

PLAY_MONEY = "play money, worth nothing outside this market"

_SHOWN_RESULTS = 3
_SHOWN_ROWS = 10
_SHOWN_PATHS = 30
_CELL_WIDTH = 32
_OUTCOMES = {
    "delivered": "delivered",
    "cancelled": "cancelled",
    "consumer_failed": "the job's own code failed",
    "agent_failed": "the agent failed",
    "cut_off": "not delivered by the cut-off",
    "lapsed": "the inputs did not arrive in time",
    "voided": "void",
}


def moment(time: datetime | None) -> str:
    """A moment in the local zone."""
    return f"{time.astimezone():%Y-%m-%d %H:%M:%S}" if time else ""


class FirstRows:
    """Keeps the start of the first few results as they pass by, to show once all are in place."""

    def __init__(self) -> None:
        self._previews: dict[str, Preview | list[str]] = {}

    def get_ready(self) -> None:
        """Load DuckDB while the job runs: it takes as long as a small job does."""
        threading.Thread(target=export.get_ready).start()

    def keep(self, name: str, path: Path) -> None:
        if len(self._previews) >= _SHOWN_RESULTS:
            return
        with path.open("rb") as file:
            start = file.read(4_096)
        if start.startswith(b"PAR1"):
            # A preview is a courtesy: a result that cannot be shown is still delivered.
            with suppress(BadInput):
                self._previews[name] = preview(path, _SHOWN_ROWS)
        elif start and b"\0" not in start:
            self._previews[name] = start.decode(errors="replace").splitlines()[:_SHOWN_ROWS]

    def show(self, results: Results) -> None:
        for name, kept in self._previews.items():
            say()
            if isinstance(kept, Preview):
                _show_rows(name.removesuffix(".parquet"), kept)
            else:
                say("\n".join([f"{name}:", *(line[:WIDTH] for line in kept)]))
        say()
        if len(results.names) > _SHOWN_PATHS:
            say(f"Wrote {len(results.names):,} files to {results.location}")
            return
        for path in results.paths:
            say(f"Wrote {path}")


def show_invoice(contract: Contract) -> None:
    """What an ended contract cost, and why."""
    if (invoice := contract.invoice) is None:
        return
    outcome = _OUTCOMES.get(contract.outcome or "", contract.state)
    clock = f" after {format_duration(contract.seconds)}" if contract.started_at else ""
    quoted = format_duration(contract.quote.expected_seconds)
    say(f"\nInvoice for {contract.contract_id}" + f" ({PLAY_MONEY})" * invoice.play_money)
    _show_fields(
        agent=f"{contract.quote.agent} ({contract.quote.configuration})",
        checks=contract.checks or "",
        outcome=f"{outcome}{clock}, quoted {quoted}" + "; found guilty" * contract.convicted,
        agreed=contract.quote.price_terms,
        held=format_dollars(invoice.held),
        charged=format_dollars(invoice.charged),
        released=format_dollars(invoice.released),
        guarantee=_compensation(contract, invoice),
        returned=format_dollars(contract.returned) if contract.returned else "",
    )
    direct = contract.direct_estimate
    if direct and contract.saving is not None and contract.seconds_saved is not None:
        cost, seconds = direct.expected_cost, direct.expected_seconds
        say(f"\nAgainst going direct ({footing(direct)})")
        _show_fields(
            direct=f"{format_dollars_short(cost)} and {format_duration(seconds)} on "
            f"{clip(direct.configuration, 50)}",
            market=f"{money_saved(contract.saving, cost)}, {time_saved(contract.seconds_saved)}",
        )
    if contract.dispute:
        say()
        show_dispute(contract.dispute)


def show_contract(contract: Contract) -> None:
    """Where a contract stands."""
    quote, whose = contract.quote, "the referee's, " * contract.refereed
    fee = contract.cancellation_fee
    say(f"Contract {contract.contract_id}")
    _show_fields(
        job=contract.name,
        state=contract.state,
        reason=contract.reason or "",
        agent=f"{quote.agent} ({quote.configuration})",
        accepted=moment(contract.created_at),
        clock=f"{format_duration(contract.seconds)} (quoted "
        f"{format_duration(quote.expected_seconds)}, cut-off "
        f"{format_duration(quote.cutoff_seconds)})",
        held="" if contract.ended else format_dollars(quote.max_price),
        cancel="" if fee is None else f"would cost {format_dollars(fee)} now",
        guarantee=quote.guarantee.sentence if quote.guarantee and not contract.invoice else "",
        checks="" if contract.ended else contract.checks or "",
        key=contract.key or "",
        labels=", ".join(f"{name}={value}" for name, value in contract.labels.items()),
        results=f"{whose}kept until {moment(contract.files_expire_at)}" if contract.files else "",
    )
    for sentence in () if contract.checks else referee_notes([quote]):
        say(f"  {sentence}")
    if len(contract.tasks) > 1:
        say()
        rows = (
            [t.name, t.state, t.configuration, format_duration(t.seconds) if t.seconds else ""]
            for t in contract.tasks
        )
        print_table(["task", "state", "configuration", "time"], rows, right=["time"])
    show_invoice(contract)


def _compensation(contract: Contract, invoice: Invoice) -> str:
    if contract.compensation:
        return f"{format_dollars(contract.compensation)} paid to you"
    if invoice.staked:
        return "nothing owed" + ", since the market had an outage" * invoice.excused
    return ""


def _show_fields(**fields: str) -> None:
    for name, value in fields.items():
        if value:
            say(f"  {name:<9} {value}")


def _show_rows(name: str, table: Preview) -> None:
    lines: list[Sequence[str | None]] = [table.names, *table.rows]
    cells = [[clip(cell or "", _CELL_WIDTH) for cell in line] for line in lines]
    ends = itertools.accumulate(max(map(len, column)) + GAP for column in zip(*cells, strict=True))
    shown = sum(end <= WIDTH + GAP for end in ends)
    partial = [f"the first {len(table.rows)}"] * (len(table.rows) < table.total_rows)
    partial += [f"{shown} of {len(table.names)} columns"] * (shown < len(table.names))
    aside = f" (showing {' and '.join(partial)})" if partial else ""
    say(f"{name}: {table.total_rows:,} row{'s' * (table.total_rows != 1)}{aside}")
    numeric = [
        header
        for header, kind in zip(cells[0], table.types, strict=True)
        if kind.startswith(("DECIMAL", "DOUBLE", "FLOAT")) or kind.endswith(("INT", "INTEGER"))
    ]
    print_table(cells[0][:shown], (line[:shown] for line in cells[1:]), right=numeric)
