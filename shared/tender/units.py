"""Durations, sizes, months and chances as people write and read them."""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime

from tender.errors import BadInput

MAX_SECONDS = 366 * 86_400.0

_SECONDS_PER_UNIT = {
    spelling: seconds
    for spellings, seconds in (
        (("ms", "millisecond", "milliseconds"), 0.001),
        (("s", "sec", "secs", "second", "seconds"), 1.0),
        (("m", "min", "mins", "minute", "minutes"), 60.0),
        (("h", "hr", "hrs", "hour", "hours"), 3_600.0),
        (("d", "day", "days"), 86_400.0),
    )
    for spelling in spellings
}
_PART = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*", re.ASCII)
_SIZE = re.compile(r"(\d+(?:\.\d*)?)\s*(?:([kmgt])(i?))?b?", re.ASCII)


def parse_duration(text: str | float) -> float:
    """Read `90s`, `10m` or `1h30m` as seconds. A bare number is ambiguous, and refused."""
    spelled = str(text).strip().lower()
    parts = _PART.findall(spelled) if len(spelled) <= 100 else []
    if not parts or _PART.sub("", spelled) or any(u not in _SECONDS_PER_UNIT for _, u in parts):
        raise BadInput(f"'{text}' is not a duration. Write it with a unit: 90s, 10m or 1h30m.")
    seconds = sum(float(number) * _SECONDS_PER_UNIT[unit] for number, unit in parts)
    if seconds > MAX_SECONDS:
        raise BadInput(f"'{text}' is longer than the limit of 366 days.")
    return seconds


def parse_seconds(text: str) -> float:
    """A duration, or a bare number where one is not ambiguous."""
    try:
        seconds = float(text)
    except ValueError:
        return parse_duration(text)
    if not 0 <= seconds < math.inf:
        raise BadInput(f"'{text}' is not a time. Write it as 0.5, 90s or 10m.")
    return seconds


def format_duration(seconds: float) -> str:
    """A duration for a person, in a spelling that `parse_duration` reads back."""
    if seconds < 59.95:
        return f"{seconds:.3g}s" if seconds >= 0.001 else "0s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes}m{rest}s" if rest else f"{minutes}m"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours}h{minutes}m" if minutes else f"{hours}h"


def format_duration_spaced(seconds: float) -> str:
    """`0.042 s`, `12 s`, `3 min 20 s`, `5 h 10 min`, `3 days`, which no line break parts."""
    if seconds < 59.5:
        text = f"{round(float(f'{seconds:.2g}'), 3):g} s"
    elif seconds < 3_599.5:
        text = "{} min {} s".format(*divmod(round(seconds), 60)).removesuffix(" 0 s")
    elif seconds < 72 * 3_600:
        text = "{} h {} min".format(*divmod(round(seconds / 60), 60)).removesuffix(" 0 min")
    else:
        text = f"{round(seconds / 86_400, 1):g} days"
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def parse_size(text: str | int) -> int:
    """Read `512MiB`, `2GB` or a bare number as bytes."""
    match = _SIZE.fullmatch(str(text).strip().lower())
    if match is None:
        raise BadInput(f"'{text}' is not a size. Write it as 512MiB or 2GB.")
    number, prefix, binary = match.groups()
    power = "kmgt".index(prefix) + 1 if prefix else 0
    return round(float(number) * (1024.0 if binary else 1000.0) ** power)


def format_size(size_bytes: float) -> str:
    """A size for a person, in binary units."""
    for unit in ("B", "KiB", "MiB", "GiB"):
        if size_bytes < 1024:
            return f"{round(size_bytes, 1):g} {unit}"
        size_bytes /= 1024
    return f"{round(size_bytes, 1):g} TiB"


def month_bounds(month: str) -> tuple[datetime, datetime]:
    """The first moment of `YYYY-MM` in UTC, and that of the month after."""
    match = re.fullmatch(r"([2-8]\d{3})-(0?[1-9]|1[0-2])", month.strip(), re.ASCII)
    if match is None:
        raise BadInput(f"'{month}' is not a month. Write it as 2026-01.")
    year, number = int(match[1]), int(match[2])
    following = datetime(year + number // 12, number % 12 + 1, 1, tzinfo=UTC)
    return datetime(year, number, 1, tzinfo=UTC), following


def format_chance(share: float) -> str:
    """A percentage, rounded down so that nothing short of certain reads as 100%."""
    return f"{math.floor(share * 100 + 1e-9)}%"
