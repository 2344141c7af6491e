"""A workbook's durations that no time of day can hold, such as `36:00:00`."""

from __future__ import annotations

import re
from datetime import timedelta

import numpy as np
import pyarrow as pa

from tender.tables.text.buffers import Places, among
from tender.tables.text.patterns import sort_by_spelling
from tender.tables.text.spellings import Spelling, parse_time

DURATION = pa.duration("us")

_MINUTES = r":([0-5]\d)(?::([0-5]\d(?:\.\d{1,3})?))?"
_LONG_HOURS = r"(?:2[4-9]|[3-9]\d|[1-9]\d{2,9})"
_ELAPSED = re.compile(r"(-?)(\d{1,10})" + _MINUTES, re.ASCII)


def parse_duration(text: str) -> timedelta | None:
    """The duration that a cell spells, or the time since midnight."""
    if parts := _ELAPSED.fullmatch(text):
        size = timedelta(hours=int(parts[2]), minutes=int(parts[3]), seconds=float(parts[4] or 0))
        return -size if parts[1] else size
    if clock := parse_time(text):
        seconds = (clock.hour * 60 + clock.minute) * 60 + clock.second
        return timedelta(seconds=seconds, microseconds=clock.microsecond)
    return None


def sort_with_durations(texts: pa.Array, *, exhaustive: bool) -> list[tuple[Spelling, Places]]:
    """`sort_by_spelling`, for a column in which such durations are times too."""
    negative, long = (among(texts, hours + _MINUTES) for hours in (r"-\d{1,10}", _LONG_HOURS))
    rest = np.flatnonzero(~(negative | long))
    groups = [(s, rest[p]) for s, p in sort_by_spelling(texts.take(rest), exhaustive=exhaustive)]
    for traits, found in ((("elapsed",), long), (("elapsed", "negative"), negative)):
        groups += [(Spelling("time", traits), np.flatnonzero(found))] * bool(found.any())
    return groups
