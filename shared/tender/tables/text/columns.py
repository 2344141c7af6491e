"""Deciding how each column is read, or why that is in doubt."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from tender.errors import BadInput
from tender.tables.options import TableOptions
from tender.tables.text.codes import Doubtful, as_code, exactly
from tender.tables.text.column_facts import MAX_CELL_CHARACTERS, Cell, ColumnFacts
from tender.tables.text.durations import DURATION
from tender.tables.text.nested import nested_type
from tender.tables.text.readings import TEXT, Reading
from tender.tables.text.spellings import parse_number
from tender.tables.text.table_facts import MIXED

_TYPED = ("number", "date", "time", "boolean")
_PLURALS = {"number": "numbers", "date": "dates", "time": "times", "boolean": "true or false"}
_KIND_OF_TYPE = {"integer": "number", "timestamp": "date"}
_POINT_UNITS = {f"number unit:{unit}" for unit in "%$£¥￥₹"}
_CONVENTIONS = {"number": ("decimal", "point", "comma"), "date": ("date_order", "dmy", "mdy")}


@dataclass(frozen=True)
class Doubt:
    """Why a column cannot be given a type without the consumer's word."""

    message: str
    odd_cell: Cell | None = None
    or_float: bool = False
    """As in `Reading`."""


def decide(
    column: ColumnFacts, others: Sequence[ColumnFacts], delimiter: str, options: TableOptions
) -> Reading | Doubt:
    """How to read a column. `others` may show the conventions of the file."""
    wanted = options.type_of(column.name)
    if wanted == "text":
        return TEXT
    if column.declared == {"nested"} and not wanted:
        notes: list[str] = []
        if nested := nested_type(column.shape, column.name, notes.append):
            return Reading(nested, json.dumps(column.shape), " ".join(notes[:3]))
    kind = _KIND_OF_TYPE.get(wanted, wanted) if wanted else _likely_kind(column)
    if kind == "text":
        return replace(TEXT, note=_why_text(column, options))
    if kind == "number" and not wanted and (code := as_code(column, options)):
        return code
    outcome = _odd_cell(column, kind, options) or _reading(column, kind, others, delimiter, options)
    if isinstance(outcome, Reading):
        outcome = _as_stated(column, outcome, wanted, options) if wanted else outcome
        outcome = outcome if wanted == "number" else _with_every_digit(column, outcome, options)
    if wanted and isinstance(outcome, Doubt):
        raise BadInput(outcome.message)
    return outcome


def _likely_kind(column: ColumnFacts) -> str:
    counts, first = column.counts.copy(), column.first
    if column.declared == {"numbers"} and "code led" not in first:
        counts["number"] += counts.pop("code", 0)
    kind = max(_TYPED, key=lambda kind: counts[kind])
    if counts[kind] == 0 or counts[kind] * 2 < counts.total() - counts["missing"]:
        return "text"
    if column.declared == {"strings"} and kind in ("number", "boolean"):
        return "text"
    traits = {key for key in first if key.startswith("number ")}
    only_whole = kind == "number" and traits <= {"number bare", "number plain"}
    mixed_identifiers = counts["identifier"] * 100 >= counts[kind] and not counts["text"]
    if only_whole and (counts["code"] or mixed_identifiers):
        return "text"
    in_json = kind == "number" and column.declared & {"numbers", "strings", "mixed"}
    is_code = in_json and "code led" in first
    return (
        "text"
        if is_code or (kind == "time" and counts["text"] and "time elapsed" not in first)
        else kind
    )


def _why_text(column: ColumnFacts, options: TableOptions) -> str:
    """A note for a column of text that could be taken for numbers."""
    first, kinds = column.first, set(column.counts)
    if column.declared == {"strings"} and kinds == {"number"}:
        cause, kind = f"'{column.name}' has its numbers in quotes, so it is text.", "number"
    elif kinds == {"number", "code"} and "code long" in first and "code led" not in first:
        cell, is_whole = first["code long"], not column.digits.after and column.digits.longest <= 38
        cause = f"{cell.place}: {cell.shown} looks like a code, so column '{column.name}' is text."
        kind = "integer" if is_whole else "number"
    else:
        return ""
    return options.doubt(cause, f"types.{column.name}={kind}", purpose="To change that")


def _with_every_digit(
    column: ColumnFacts, reading: Reading, options: TableOptions
) -> Reading | Doubt:
    if cell := column.first.get("date finer") or column.first.get("time finer"):
        cause = f"{cell.place}: {cell.shown} in column '{column.name}' was cut to microseconds."
        option = f"types.{column.name}=text"
        return replace(reading, note=options.doubt(cause, option, purpose="To keep every digit"))
    if reading.convention not in ("point", "comma"):
        return reading
    try:
        return exactly(column, reading, options)
    except Doubtful as doubt:
        choices = (f"types.{column.name}={kind}" for kind in ("text", "number"))
        return Doubt(options.doubt(str(doubt), *choices), or_float=True)


def _odd_cell(column: ColumnFacts, kind: str, options: TableOptions) -> Doubt | None:
    allowed = {kind, "missing", "code" if kind == "number" else kind}
    odd = [cell for key, cell in column.first.items() if " " not in key and key not in allowed]
    if (address := column.first.get("code dotted")) and not _may_be_grouped(column, address):
        odd.append(address)
    units = sorted(cell for key, cell in column.first.items() if key.startswith("number unit:"))
    zones = sorted(filter(None, map(column.first.get, ("date zoned", "date unzoned"))))
    as_text = f"types.{column.name}=text"
    if odd:
        cell = min(odd)
        cause = (
            f"{cell.place}: column '{column.name}' holds {_PLURALS[kind]}, but also {cell.shown}."
        )
        is_respelled = column.is_respelled and cell.text.startswith(("[", "{"))
        is_as_written = len(cell.text) < MAX_CELL_CHARACTERS and not is_respelled
        missing = [options.also_missing(cell.text)] * is_as_written
        return Doubt(options.doubt(cause, as_text, *missing), cell)
    for pair, what in ((units, "units"), (zones, "times with and without a zone")):
        if len(pair) > 1:
            cause = (
                f"{pair[1].place}: column '{column.name}' mixes {what}: {pair[0].shown} and "
                f"{pair[1].shown}."
            )
            return Doubt(options.doubt(cause, as_text))
    return None


def _may_be_grouped(column: ColumnFacts, address: Cell) -> bool:
    """Whether the likes of `1.200.100.100` are numbers, as they are beside decimal commas."""
    return "number comma" in column.first and parse_number(address.text, "comma") is not None


def _reading(
    column: ColumnFacts,
    kind: str,
    others: Sequence[ColumnFacts],
    delimiter: str,
    options: TableOptions,
) -> Reading | Doubt:
    if kind == "time" and "time elapsed" in column.first:
        return _as_durations(column, options)
    if kind not in _CONVENTIONS:
        return Reading(pa.bool_() if kind == "boolean" else pa.time64("us"))
    convention = _convention(column, kind, others, delimiter, options)
    if isinstance(convention, Doubt):
        return convention
    first = column.first
    if kind == "date":
        zone = "UTC" if "date zoned" in first else None
        return Reading(
            pa.timestamp("us", zone) if "date clock" in first else pa.date32(), convention
        )
    mark = "." if convention == "point" else ","
    real = any(
        f"number {trait}" in first for trait in ("fraction", f"open:{mark}", "unit:%", "coded")
    )
    return Reading(pa.float64() if real else pa.int64(), convention)


def _convention(
    column: ColumnFacts,
    kind: str,
    others: Sequence[ColumnFacts],
    delimiter: str,
    options: TableOptions,
) -> str | Doubt:
    option, *both = _CONVENTIONS[kind]
    proven = {name: cell for name in both if (cell := column.first.get(f"{kind} {name}"))}
    stated: str | None = getattr(options, option)
    against = [cell for name, cell in proven.items() if stated and name != stated]
    if against or len(proven) == 2:
        cell = against[0] if against else max(proven.values())
        other = f"{option}={stated}" if against else f"{min(proven.values()).shown} before it"
        cause = f"{cell.place}: {cell.shown} in column '{column.name}' does not agree with {other}."
        purpose = "Spell them one way, or keep them as text"
        return Doubt(options.doubt(cause, f"types.{column.name}=text", purpose=purpose))
    open_cells = {key: cell for key, cell in column.first.items() if key.startswith(f"{kind} open")}
    if stated or not open_cells or (proven and delimiter != MIXED):
        return stated or next(iter(proven or both))
    typed = [other for other in others if _likely_kind(other) == kind]
    elsewhere = {name for name in both for other in typed if f"{kind} {name}" in other.first}
    if delimiter != MIXED and (usual := _usual(column, set(open_cells), elsewhere, delimiter)):
        return usual
    cell = min(open_cells.values())
    either = "a decimal or a thousands mark" if kind == "number" else "the day or the month first"
    cause = f"{cell.place}: {cell.shown} in column '{column.name}' could have {either}."
    choices = [f"{option}={name}" for name in proven or both]
    return Doubt(options.doubt(cause, *choices, *[f"types.{column.name}=text"] * bool(proven)))


def _usual(column: ColumnFacts, marks: set[str], elsewhere: set[str], delimiter: str) -> str | None:
    """The convention that the rest of the file implies, for a column that proves none."""
    units = {key for key in column.first if key.startswith("number unit:")}
    # `€1.200` is as often twelve hundred as one and a fifth.
    plain_point = marks == {"number open:."} and units <= _POINT_UNITS
    if plain_point and delimiter in (",", "json"):
        return "point"
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    if marks == {"date open:."} and not elsewhere:
        return "dmy"
    if plain_point and delimiter != ";" and not elsewhere:
        return "point"
    if len(marks) == 1 and {"number bare", "number padded"} <= column.first.keys():
        # Whatever writes 300 with no decimals would not write 1.2 with three.
        return "point" if "number open:," in marks else "comma"
    return None


def _as_stated(
    column: ColumnFacts, reading: Reading, wanted: str, options: TableOptions
) -> Reading:
    if wanted == "number":
        return Reading(pa.float64(), reading.convention)
    if wanted == "timestamp" and reading.type == pa.date32():
        return Reading(pa.timestamp("us"), reading.convention)
    narrow = {"integer": pa.int64(), "date": pa.date32()}.get(wanted, reading.type)
    if reading.type != narrow:
        wider = "number" if wanted == "integer" else "timestamp"
        cause = f"column '{column.name}' would lose part of a value as {wanted}."
        raise BadInput(options.doubt(cause, f"types.{column.name}={wider}"))
    return reading


def _as_durations(column: ColumnFacts, options: TableOptions) -> Reading | Doubt:
    cell = column.first["time elapsed"]
    if options.type_of(column.name):
        cause = f"{cell.place}: {cell.shown} in column '{column.name}' is no time of day."
        purpose = "State no type for an INTERVAL, or"
        return Doubt(options.doubt(cause, f"types.{column.name}=text", purpose=purpose))
    if "time negative" in column.first:
        cell = column.first["time negative"]
        cause = f"{cell.place}: {cell.shown} is negative, which Parquet's intervals cannot be"
        return Reading(
            pa.float64(), "seconds", f"{cause}, so column '{column.name}' is in seconds."
        )
    return Reading(DURATION)
