"""SQL for the values of a synthesised column, given which of its distinct values a row takes."""

from __future__ import annotations

import enum
import math
import random
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import cache
from statistics import median

from tender.sql.quoting import literal
from tender.v1 import job_pb2

_DAY_SECONDS = 86_400
_DEFAULT_INSTANT = datetime(2020, 1, 1, tzinfo=UTC).timestamp()
_LONGEST_SPAN_DAYS = 3650
_MAX_TEXT_BYTES = 10_000
_UNIQUE_CHARACTERS = 8
_PROSE_CHARACTERS = 24_000


class Family(enum.Enum):
    """The kinds of value that can be made, by the pattern of their types' names."""

    INTEGER = r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?"
    REAL = r"DOUBLE|FLOAT|DECIMAL\([\d, ]+\)"
    DATE = r"DATE"
    INSTANT = r"TIMESTAMP[ \w]*"
    TEXT = r"VARCHAR|BLOB"
    BOOLEAN = r"BOOLEAN"
    UUID = r"UUID"
    OTHER = r"(?s).*"

    @classmethod
    def of(cls, column: job_pb2.Column) -> Family:
        return next(family for family in cls if re.fullmatch(family.value, column.type))


Span = tuple[float, float]
"""The least and the greatest value; dates in seconds since 1970."""


def number(text: str, family: Family) -> float | None:
    """Where a value lies on its family's line, if that has one."""
    try:
        if family in (Family.DATE, Family.INSTANT):
            return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) and family in (Family.INTEGER, Family.REAL) else None


def numbers(texts: Iterable[str], family: Family) -> list[float]:
    return [value for text in texts if (value := number(text, family)) is not None]


def span(column: job_pb2.Column, distinct: int, mentioned: Sequence[str]) -> Span:
    """The column's bounds. Where they are withheld, it lies around what queries compare it with."""
    family = Family.of(column)
    low, high = number(column.min, family), number(column.max, family)
    if low is not None and high is not None:
        return low, max(low, high)
    anchors = numbers(mentioned, family)
    if family in (Family.DATE, Family.INSTANT):
        half = min(distinct, _LONGEST_SPAN_DAYS) * _DAY_SECONDS / 2
        centre = median(anchors or [_DEFAULT_INSTANT])
        return centre - half, centre + half
    if family is Family.REAL and anchors:
        return 0.0, max(2 * median(anchors), *anchors)
    low = max(0, round(median(anchors or [0]) - distinct / 2))
    return low, low + distinct - 1


def nth_value(family: Family, index: str, count: int, bounds: Span, text_bytes: float) -> str:
    """The value with this index, of `count` that are spread evenly within the bounds."""
    low, step = bounds[0], (bounds[1] - bounds[0]) / max(count - 1, 1)
    match family:
        case Family.INTEGER:
            return f"{int(low)} + ({index}) * {max(1, int(step))}"
        case Family.REAL:
            return f"{low:.17e} + ({index}) * {step:.17e}"
        case Family.DATE:
            days = f"({low / _DAY_SECONDS:.17e} + ({index}) * {step / _DAY_SECONDS:.17e})"
            return f"DATE '1970-01-01' + {days}::INTEGER"
        case Family.INSTANT:
            return f"make_timestamp((({low:.17e} + ({index}) * {step:.17e}) * 1e6)::BIGINT)"
        case Family.TEXT:
            return _text(index, round(min(text_bytes, _MAX_TEXT_BYTES)) or _UNIQUE_CHARACTERS)
        case Family.BOOLEAN:
            return f"({index}) % 2 = 0"
        case Family.UUID:
            return f"md5(({index})::VARCHAR)"
    return "NULL"


def _text(index: str, length: int) -> str:
    """A code that tells the values apart, and then words, which compress as prose does."""
    code = f"left(hex(hash(({index})::BIGINT)), {min(length, _UNIQUE_CHARACTERS)})"
    if length <= _UNIQUE_CHARACTERS:
        return code
    starts = f"(hash(({index})::BIGINT) >> 8) % {_PROSE_CHARACTERS}"
    prose = literal(_prose()[: _PROSE_CHARACTERS + length])
    return f"{code} || substr({prose}, 1 + ({starts})::BIGINT, {length - _UNIQUE_CHARACTERS})"


@cache
def _prose() -> str:
    chance = random.Random(0)
    words = ["".join(chance.choices("etaoinshrdlucmp", k=2 + n % 7)) for n in range(200)]
    return " ".join(chance.choices(words, k=(_PROSE_CHARACTERS + _MAX_TEXT_BYTES) // 3))
