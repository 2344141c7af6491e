"""How well a newer file fits a table, and which of the table's options it does not take."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from tender.console.formatting import kind
from tender.console.table import Table
from tender.errors import Message

Read = Callable[[Table, Mapping[str, str]], Table]

_MAX_TRIED_OPTIONS = 12
_MAX_NAMED_COLUMNS = 12
_ALIKE = ({"number", "whole number"}, {"date", "date and time"})
_WRONG_UNSEEN = {
    "footer_rows": "The last rows of this file look like data.",
    "first_row": "The rows under this file's header look like data.",
    "encoding": "This file is in Unicode.",
}
"""The reader obeys these whatever the file, so one that no longer fits would give no error."""


def losses(old: Table, new: Table) -> list[str]:
    """What could spoil a query that worked on the old file."""
    if new.rows is None:
        return [Message.of(new.problem).cause]
    if old.rows is None:
        return []
    lacking, retyped = _spoilt_columns(old, new)
    found = [f"It has no column {_listed(lacking)}."] * bool(lacking)
    if old.rows.total_rows and not new.rows.total_rows:
        return [*found, "It has no rows."]
    changes = [f"'{name}' was {was} and is now {now}." for name, was, now in retyped]
    return found + changes[:_MAX_NAMED_COLUMNS]


def fitted(old: Table, new: Table, read: Read) -> Table:
    """The new file, read with as many of the old one's options as do it no harm."""

    def without(table: Table, option: str) -> Table:
        return read(table, {key: value for key, value in table.options.items() if key != option})

    best, reasons = read(new, old.options), {}
    if "sheet" in old.options and best.rows and not best.sheets:
        best, reasons["sheet"] = without(best, "sheet"), "This file is no workbook."
    for option in list(best.options)[:_MAX_TRIED_OPTIONS]:
        if losses(old, best) and _harm(old, trial := without(best, option)) < _harm(old, best):
            best, reasons[option] = trial, _blame(old, best, trial)
    if len(best.options) > 1 and losses(old, best):
        best = _rebuilt(old, best, read, reasons)
    for option in (each for each in _WRONG_UNSEEN if each in best.options):
        trial = without(best, option)
        if trial.digest == best.digest or losses(old, trial):
            continue
        # A file that is like the old one in this respect needs the option as much.
        if not trial.notes if option == "encoding" else losses(old, without(old, option)):
            best, reasons[option] = trial, _WRONG_UNSEEN[option]
    return replace(best, unfit={f"{key}={old.options[key]}": why for key, why in reasons.items()})


def _rebuilt(old: Table, new: Table, read: Read, reasons: dict[str, str]) -> Table:
    """Where several options fail at once: start from none, and put back those that do no harm."""
    best = read(new, {"sheet": new.sheet} if new.sheet and "sheet" in new.options else {})
    if _harm(old, best) >= _harm(old, new):
        return new
    for option, value in new.options.items():
        if _harm(old, trial := read(best, {**best.options, option: value})) <= _harm(old, best):
            best = trial
        else:
            reasons[option] = _blame(old, trial, best)
    return best


def _blame(old: Table, with_it: Table, without: Table) -> str:
    """What goes wrong only with an option."""
    own = [loss for loss in losses(old, with_it) if loss not in losses(old, without)]
    return f"Read with it: {' '.join(own)}" if own else ""


def _harm(old: Table, new: Table) -> tuple[int, ...]:
    lacking, retyped = _spoilt_columns(old, new)
    return new.is_damaged, new.rows is None, len(lacking), len(retyped), len(losses(old, new))


def _spoilt_columns(old: Table, new: Table) -> tuple[list[str], list[tuple[str, str, str]]]:
    """Those that have gone, and those of another kind. Text may just have been without values."""
    before, after = _kinds(old), {name.casefold(): each for name, each in _kinds(new).items()}
    lacking = [name for name in before if name.casefold() not in after]
    kept = [(name, was, after.get(name.casefold(), was)) for name, was in before.items()]
    return lacking, [
        (name, was, now)
        for name, was, now in kept
        if was not in (now, "text") and {was, now} not in _ALIKE
    ]


def _kinds(table: Table) -> dict[str, str]:
    rows = table.rows
    return dict(zip(rows.names, map(kind, rows.types), strict=True)) if rows else {}


def _listed(names: list[str]) -> str:
    shown = ", ".join(f"'{name}'" for name in names[:_MAX_NAMED_COLUMNS])
    return shown + ", …" * (len(names) > _MAX_NAMED_COLUMNS)
