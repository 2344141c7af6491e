"""Columns whose cells all pass for numbers, but would lose something as BIGINT or DOUBLE."""

from __future__ import annotations

import re
from dataclasses import replace

import pyarrow as pa

from tender.tables.options import TableOptions
from tender.tables.text.column_facts import Cell, ColumnFacts
from tender.tables.text.digits import CODE_NAME, VERSION_NAME, significant_digits, words_of
from tender.tables.text.readings import TEXT, Reading

_DECIMAL_DIGITS = 38
_FLOAT_PRINT_DIGITS = 17
_QUANTITY = re.compile(
    r"price|amount|cost|total|value|fee|tax|rate|weight|height|length|score|balance|sales|revenue"
    r"|pay|salary|qty|quantity|hours|discount|temp|preis|betrag|prix|\b(usd|eur|gbp|kg|km|pct|tip)\b"
)


class Doubtful(Exception):
    """A column could be either numbers or text. The argument is the cause."""


def as_code(column: ColumnFacts, options: TableOptions) -> Reading | None:
    """Text, for a column of codes or versions that numbers would respell."""
    first, name = column.first, words_of(column.name)
    respelled = _earliest(column, "form zero last", "form zero first", "code led")
    if (coded := first.get("number coded")) and _has_no_fractions(column):
        is_one_length = column.digits.shortest == column.digits.longest > 3
        is_odd = not re.fullmatch(r"[1-9]\d{0,2}[eE]\d\d?", coded.text)
        has_others = "code" in first or "identifier" in first or CODE_NAME.fullmatch(name)
        is_like_them = is_one_length and ("number plain" in first or coded.text[1].isdigit())
        is_odd |= bool(column.declared & {"strings", "mixed"})
        return _text(column, coded, options) if is_odd or has_others or is_like_them else None
    if _is_json_numbers(column) or not respelled or _has_no_fractions(column):
        return None
    is_uneven = "form tenths" in first or "form zero first" in first or "code led" in first
    is_quoted = column.declared & {"strings", "mixed"} and not _QUANTITY.search(name)
    is_code = VERSION_NAME.fullmatch(name) or (is_uneven and CODE_NAME.fullmatch(name))
    is_decorated = any(key.startswith(("number unit", "number comma")) for key in first)
    return (
        _text(column, respelled, options) if (is_code or is_quoted) and not is_decorated else None
    )


def is_padded_number(column: ColumnFacts) -> bool:
    """Whether it is text only for its leading zeros, as the folders `month=01` and `month=10`."""
    is_whole = set(column.counts) <= {"number", "code"} and not column.digits.before
    return "code led" in column.first and is_whole and column.digits.longest <= 18


def exactly(column: ColumnFacts, reading: Reading, options: TableOptions) -> Reading:
    """A reading as numbers that keeps every digit, with a note if they may be no numbers."""
    first = column.first
    is_real = reading.type == pa.float64()
    if long := first.get("form inexact" if is_real else "form huge"):
        return _as_decimal(column, long, reading, options)
    if options.type_of(column.name) or _is_json_numbers(column):
        return reading
    cell = _earliest(column, "number coded", "code led", "form zero first")
    is_dotted = is_real and "form measure" not in first and reading.convention == "point"
    if is_dotted and not _QUANTITY.search(words_of(column.name)):
        if twins := column.digits.twins():
            raise Doubtful(
                f"{first['form zero last'].label}: column '{column.name}' has both '{twins[0]}' "
                f"and '{twins[1]}', which are one number but two versions or codes."
            )
        cell = cell or (first.get("form zero last") if "form tenths" in first else None)
    if cell is None and "form quoted" in first:
        cause = f"'{column.name}' has numbers both in quotes and not, and all were read as numbers."
        option = f"types.{column.name}=text"
        return replace(reading, note=options.doubt(cause, option, purpose="To keep them as text"))
    if cell is None:
        return reading
    cause = f"{cell.place}: {cell.shown} in column '{column.name}' was read as a number."
    note = options.doubt(cause, f"types.{column.name}=text", purpose="If it is a code or a version")
    return replace(reading, note=note)


def _as_decimal(
    column: ColumnFacts, long: Cell, reading: Reading, options: TableOptions
) -> Reading:
    digits, first = column.digits, column.first
    mark = "." if reading.convention == "point" else ","
    scale = digits.after.get(mark, 0) + 2 * ("number unit:%" in first)
    cause = f"{long.place}: {long.shown} in column '{column.name}' has more digits than a DOUBLE"
    has_floats = "number float" in first or "number coded" in first
    if has_floats or digits.before.get(mark, digits.longest) + scale > _DECIMAL_DIGITS:
        if has_floats and significant_digits(long.text) <= _FLOAT_PRINT_DIGITS:
            return replace(reading, note=f"{cause} keeps, and was rounded.")
        raise Doubtful(f"{cause} keeps, and a DECIMAL takes no exponents, nor over 38 digits.")
    kind = f"DECIMAL({_DECIMAL_DIGITS},{scale})"
    note = options.doubt(
        f"{cause} keeps, so the column is {kind}.",
        f"types.{column.name}=number",
        purpose="To round",
    )
    return Reading(pa.decimal128(_DECIMAL_DIGITS, scale), reading.convention, note, or_float=True)


def _text(column: ColumnFacts, cell: Cell, options: TableOptions) -> Reading:
    cause = f"{cell.place}: {cell.shown} looks like a code, so column '{column.name}' is text."
    if column.counts["text"] or column.counts["identifier"]:
        return replace(TEXT, note=cause)
    option = f"types.{column.name}=number"
    note = options.doubt(cause, option, purpose="If they are numbers")
    return replace(TEXT, note=note, or_float=True)


def _has_no_fractions(column: ColumnFacts) -> bool:
    return not any(key.startswith(("number fraction", "number open")) for key in column.first)


def _is_json_numbers(column: ColumnFacts) -> bool:
    return column.declared == {"numbers"}


def _earliest(column: ColumnFacts, *keys: str) -> Cell | None:
    return min((column.first[key] for key in keys if key in column.first), default=None)
