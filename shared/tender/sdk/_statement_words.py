"""A statement in words and as CSV, the same in the command and the console."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields

from tender.sdk._csv_text import csv_text
from tender.sdk.accounts import StatementLine, StatementSum

# For what comes in, and for what goes out.
_WORDS = {
    "deposit": ("Deposit", "Deposit"),
    "withdrawal": ("Withdrawal", "Withdrawal"),
    "hold": ("Hold", "Hold"),
    "release": ("Release", "Release"),
    "charge": ("Earnings", "Charge"),
    "stake": ("Stake back", "Stake"),
    "compensation": ("Compensation received", "Compensation paid"),
    "return": ("Charge returned", "Earnings returned"),
    "check": ("Check repaid", "Check paid for"),
    "forfeit": ("Forfeit received", "Forfeit paid"),
    "reversal": ("Received back after an overruling", "Paid back after an overruling"),
}


def movement(moved: StatementLine | StatementSum) -> str:
    """What the money was for, from this account's side."""
    if isinstance(moved, StatementSum):
        outward = moved.change < 0
    else:
        outward = moved.available_change + moved.held_change < 0 or moved.kind == "hold"
    word = moved.purpose or moved.kind
    return _WORDS[word][outward] if word in _WORDS else word.capitalize()


def statement_csv(lines: Iterable[StatementLine]) -> str:
    """A column for each field. Text that a spreadsheet would run stays text."""
    names = [each.name for each in fields(StatementLine)]
    return csv_text(names, ([getattr(line, name) for name in names] for line in lines))
