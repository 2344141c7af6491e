"""Deciding how each column is read, or why that is in doubt, and converting its cells."""

from __future__ import annotations

import json
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time

import pyarrow as pa
import pyarrow.compute as pc

from tender.errors import BadInput
from tender.tables.options import TableOptions
from tender.tables.text.column_facts import (
    ISO_DATE,
    ISO_TIMESTAMP,
    ISO_ZONED,
    LOCAL_TIMESTAMP,
    WHOLE,
    Cell,
    ColumnFacts,
    at_midnight,
)
from tender.tables.text.spellings import BOOLEANS, parse_moment, parse_number, parse_time

_TYPED = ("number", "date", "time", "boolean")
_PLURALS = {"number": "numbers", "date": "dates", "time": "times", "boolean": "true or false"}
_KIND_OF_TYPE = {"integer": "number", "timestamp": "date"}
_POINT_UNITS = {f"number unit:{unit}" for unit in "%$£¥￥₹"}
MIXED = "mixed"
"""In place of a delimiter: the files have several, so one says nothing of another's conventions."""
_CONVENTIONS = {"number": ("decimal", "point", "comma"), "date": ("date_order", "dmy", "mdy")}


@dataclass(frozen=True)
class Reading:
    """A column's type, and the convention by which its cells are spelled."""

    type: pa.DataType
    convention: str = ""

    def convert(self, values: pa.Array) -> pa.Array:
        """Typed values for cells that the evidence has vouched for."""
        if self.type == pa.string():
            return _composed(values)
        if self.type != pa.timestamp("us"):
            return self._parse(values)
        clock = pc.extract_regex(values, LOCAL_TIMESTAMP)
        seconds = pa.scalar(0)
        for part in ("hour", "minute", "second"):
            digits = pc.utf8_lpad(pc.struct_field(clock, part).fill_null(""), 1, "0")
            seconds = pc.add(pc.multiply(seconds, 60), digits.cast(pa.int64()))
        return pc.add(self._parse(at_midnight(values)), seconds.cast(pa.duration("s")))

    def _parse(self, values: pa.Array) -> pa.Array:
        common, parse = self._spellings()
        plain = pc.match_substring_regex(values, f"^(?:{common})$")
        quick = pc.if_else(plain, values, None)
        if self.type == pa.float64():
            ungrouped = pc.replace_substring(quick, "." if self.convention == "comma" else ",", "")
            quick = pc.replace_substring(ungrouped, ",", ".")
        converted = quick.cast(self.type) if common else pa.nulls(len(values), self.type)
        if common and converted.null_count == values.null_count:
            return converted
        others = (pc.if_else(plain, None, values) if common else values).dictionary_encode()
        parsed = pa.array([parse(text) for text in others.dictionary.to_pylist()], self.type)
        taken = parsed.take(others.indices)
        return pc.coalesce(converted, taken) if common else taken

    def _spellings(self) -> tuple[str, Callable[[str], object]]:
        """What Arrow may cast itself, and how to read any other cell."""
        if self.type == pa.int64():
            return WHOLE, lambda text: parse_number(text, self.convention)
        if self.type == pa.float64():
            mark, group = ",." if self.convention == "comma" else ".,"
            common = rf"-?\d+(?:[{group}]\d{{3}})*(?:[{mark}]\d+)?"
            return common, lambda text: _real(parse_number(text, self.convention))
        if self.type == pa.date32():
            return ISO_DATE, lambda text: parse_moment(text, self.convention)
        if pa.types.is_timestamp(self.type):
            common = ISO_ZONED if self.type.tz else f"{ISO_DATE}|{ISO_TIMESTAMP}"
            return common, lambda text: _instant(parse_moment(text, self.convention))
        if self.type == pa.bool_():
            return "true|false", lambda text: BOOLEANS.get(text.strip().casefold())
        return "", parse_time if pa.types.is_time(self.type) else json.loads


TEXT = Reading(pa.string())


@dataclass(frozen=True)
class Doubt:
    """Why a column cannot be given a type without the consumer's word."""

    message: str
    odd_cell: Cell | None = None


def decide(
    column: ColumnFacts, others: Sequence[ColumnFacts], delimiter: str, options: TableOptions
) -> Reading | Doubt:
    """How to read a column. `others` may show the conventions of the file."""
    stated = {name.casefold(): kind for name, kind in options.types.items()}
    wanted = stated.get(column.name.casefold())
    if wanted == "text":
        return TEXT
    if column.declared == {"nested"} and _storable(column.nested_type) and not wanted:
        return Reading(column.nested_type)
    kind = _KIND_OF_TYPE.get(wanted, wanted) if wanted else _likely_kind(column)
    if kind == "text":
        return TEXT
    outcome = _odd_cell(column, kind, options) or _reading(column, kind, others, delimiter, options)
    if wanted is None:
        return outcome
    if isinstance(outcome, Doubt):
        raise BadInput(outcome.message)
    return _as_stated(column, outcome, wanted)


def _likely_kind(column: ColumnFacts) -> str:
    counts = column.counts
    kind = max(_TYPED, key=lambda kind: counts[kind])
    if counts[kind] == 0 or counts[kind] * 2 < counts.total() - counts["missing"]:
        return "text"
    if column.declared == {"strings"} and kind in ("number", "boolean"):
        return "text"
    traits = {key for key in column.first if key.startswith("number ")}
    only_whole = kind == "number" and traits <= {"number bare"}
    mixed_identifiers = counts["identifier"] * 100 >= counts[kind] and not counts["text"]
    if only_whole and (counts["code"] or mixed_identifiers):
        return "text"
    return "text" if kind == "time" and counts["text"] else kind


def _odd_cell(column: ColumnFacts, kind: str, options: TableOptions) -> Doubt | None:
    allowed = {kind, "missing", "code" if kind == "number" else kind}
    odd = [cell for key, cell in column.first.items() if " " not in key and key not in allowed]
    units = sorted(cell for key, cell in column.first.items() if key.startswith("number unit:"))
    zones = sorted(filter(None, map(column.first.get, ("date zoned", "date unzoned"))))
    as_text = f"types.{column.name}=text"
    if odd:
        cell = min(odd)
        cause = (
            f"{cell.place}: column '{column.name}' holds {_PLURALS[kind]}, but also '{cell.text}'."
        )
        return Doubt(options.doubt(cause, as_text, f"missing={cell.text}"), cell)
    for pair, what in ((units, "units"), (zones, "times with and without a zone")):
        if len(pair) > 1:
            cause = (
                f"{pair[1].place}: column '{column.name}' mixes {what}: '{pair[0].text}' and "
                f"'{pair[1].text}'."
            )
            return Doubt(options.doubt(cause, as_text))
    return None


def _reading(
    column: ColumnFacts,
    kind: str,
    others: Sequence[ColumnFacts],
    delimiter: str,
    options: TableOptions,
) -> Reading | Doubt:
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
    real = "number fraction" in first or f"number open:{mark}" in first or "number unit:%" in first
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
        other = f"{option}={stated}" if against else f"'{min(proven.values()).text}' before it"
        cause = (
            f"{cell.place}: '{cell.text}' in column '{column.name}' does not agree with {other}."
        )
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
    cause = f"{cell.place}: '{cell.text}' in column '{column.name}' could have {either}."
    return Doubt(options.doubt(cause, *(f"{option}={name}" for name in both)))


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


def _as_stated(column: ColumnFacts, reading: Reading, wanted: str) -> Reading:
    if wanted == "number":
        return Reading(pa.float64(), reading.convention)
    if wanted == "timestamp" and reading.type == pa.date32():
        return Reading(pa.timestamp("us"), reading.convention)
    narrow = {"integer": pa.int64(), "date": pa.date32()}.get(wanted, reading.type)
    if reading.type != narrow:
        wider = "number" if wanted == "integer" else "timestamp"
        raise BadInput(
            f"column '{column.name}' would lose part of a value as {wanted}. Use {wider}."
        )
    return reading


def _storable(kind: pa.DataType | None) -> bool:
    """Parquet has no place for an object without keys."""
    return kind is not None and "struct<>" not in str(kind)


def _composed(values: pa.Array) -> pa.Array:
    """Accents joined to their letters, so that equal-looking text is equal."""
    loose = pc.match_substring_regex(values, r"[\pM\x{1160}-\x{11ff}]")
    if not pc.any(loose).as_py():
        return values
    texts = values.to_pylist()
    return pa.array([text and unicodedata.normalize("NFC", text) for text in texts], pa.string())


def _real(number: float | None) -> float | None:
    return None if number is None else float(number)


def _instant(moment: date | None) -> date | None:
    return datetime.combine(moment, time()) if type(moment) is date else moment
