"""Tells a person how a purchase is going, and asks before buying."""

from __future__ import annotations

import shutil
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

import typer

from tender.cli.consumer.contract_view import FirstRows
from tender.cli.consumer.quote_table import WIDTH, clip, show_tender
from tender.cli.output import note, say
from tender.errors import NoAcceptableQuote
from tender.money import format_dollars_short
from tender.sdk import Contract, Dispute, Observer, Quote, Tender
from tender.sdk._dispute_words import referee_notes
from tender.units import format_duration, format_size

_HEARTBEAT_SECONDS = 60.0
_READING_SECONDS = 0.5
"""A table that is read sooner is not spoken of."""
_REDRAW_SECONDS = 0.1


class Progress(Observer):
    """Lines on stderr, and on a terminal one more that is redrawn. It keeps what it has seen."""

    def __init__(self, *, json: bool, ask: bool = False, detach: bool = False) -> None:
        self.tender: Tender | None = None
        self.contracts: dict[str, Contract] = {}
        self.dispute: Dispute | None = None
        self.first_rows = FirstRows()
        self._json = json
        self._ask = ask and sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
        self._detach = detach
        self._drawn = False
        self._reading_since: dict[str, float] = {}
        self._announced: set[str] = set()
        self._redraw_at = 0.0
        self._last_line_at = time.monotonic()

    def noted(self, text: str) -> None:
        self.clear()
        note(text)
        self._last_line_at = time.monotonic()

    def reading(self, table: str, read_bytes: int, total_bytes: int) -> None:
        began, now = self._reading_since.setdefault(table, time.monotonic()), time.monotonic()
        if now - began < _READING_SECONDS or now < self._redraw_at:
            return
        self._redraw_at = now + _REDRAW_SECONDS
        share = f"{read_bytes / total_bytes:.0%}" if read_bytes <= total_bytes > 0 else ""
        text = f"Reading {table}: {share or format_size(read_bytes)}"
        if sys.stderr.isatty() or table in self._announced:
            self._tick(text)
        else:
            self._announced.add(table)
            self.noted(text)

    def choose(self, tender: Tender) -> Quote:
        self.tender = tender
        self.clear()
        if self._ask or not self._json:
            # Where the answer is a document or an id, stdout holds nothing else.
            with redirect_stdout(sys.stderr if self._json or self._detach else sys.stdout):
                show_tender(tender)
                say()
        best = tender.best
        if self._ask and not typer.confirm(f"Accept {_deal(best)}?", default=True, err=True):
            raise NoAcceptableQuote("No quote was accepted, and no money is held.")
        return best

    def uploaded(self, sent_bytes: int, total_bytes: int) -> None:
        self._tick(f"Uploading: {format_size(sent_bytes)} of {format_size(total_bytes)}")

    def changed(self, contract: Contract) -> None:
        before = self.contracts.get(contract.contract_id)
        self.contracts[contract.contract_id] = contract
        if before is None and not contract.ended:
            self.noted(f"Contract {contract.contract_id}: {_deal(contract.quote)}.")
            self._tell_of_terms(contract.quote)
        if contract.state == "running" and (before is None or before.state != "running"):
            self.noted("The clock is running.")
            if not (self._json or self._detach):
                self.first_rows.get_ready()
        if before is not None and len(contract.tasks) > 1:
            self._tell_of_tasks(before, contract)
        if contract.state == "running":
            self._tick(_running(contract))
        else:
            self.clear()

    def disputed(self, dispute: Dispute) -> None:
        before, self.dispute = self.dispute, dispute
        text = f"A referee is checking {dispute.contract_id}."
        if not dispute.open:
            self.clear()
        elif before is None:
            self.noted(text)
        else:
            self._tick(text)

    def downloaded(self, name: str, path: Path) -> None:
        if not self._json:
            self.first_rows.keep(name, path)

    def clear(self) -> None:
        """Remove the line that is redrawn."""
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._drawn = False

    def _tell_of_terms(self, quote: Quote) -> None:
        if quote.guarantee:
            self.noted(f"Guaranteed: {quote.guarantee.sentence}")
        elif quote.objection:
            self.noted(f"It does not meet your preferences: {quote.objection.rstrip('.')}.")
        if self.tender is None or (self._json and not self._ask):  # No table has told of them.
            for sentence in referee_notes([quote]):
                self.noted(sentence)

    def _tell_of_tasks(self, before: Contract, contract: Contract) -> None:
        known = {(task.name, task.state, task.attempt) for task in before.tasks}
        for task in contract.tasks:
            if (task.name, task.state, task.attempt) in known:
                continue
            if task.state in ("done", "failed"):
                took = f"{format_duration(task.seconds)} on {task.configuration}"
                self.noted(f"  {task.name}: {task.state} after {took}")
            elif task.attempt > 1:
                self.noted(f"  {task.name}: attempt {task.attempt}")

    def _tick(self, text: str) -> None:
        if sys.stderr.isatty():
            width = min(WIDTH, shutil.get_terminal_size().columns - 1)
            print(f"\r\x1b[K{clip(text, width)}", end="", file=sys.stderr, flush=True)
            self._drawn = True
        elif time.monotonic() - self._last_line_at > _HEARTBEAT_SECONDS:
            self.noted(text)


def _deal(quote: Quote) -> str:
    time = format_duration(quote.expected_seconds)
    return f"{quote.agent}, in about {time}, for at most {format_dollars_short(quote.max_price)}"


def _running(contract: Contract) -> str:
    quoted = format_duration(contract.quote.expected_seconds)
    line = f"Running: {format_duration(round(contract.seconds))} of about {quoted}"
    if len(contract.tasks) < 2:
        return line
    done = sum(task.state == "done" for task in contract.tasks)
    now = ", ".join(task.name for task in contract.tasks if task.state == "running")
    return f"{line}; {done} of {len(contract.tasks)} tasks done" + f"; now {now}" * bool(now)
