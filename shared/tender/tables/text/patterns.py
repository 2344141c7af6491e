"""The commonest spellings as patterns, by which Arrow tells a whole batch of cells at a time."""

from __future__ import annotations

import re
from collections import Counter
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tender.tables.text.buffers import FEW, Places, among, bytes_of, lengths_of, matching
from tender.tables.text.spellings import Spelling, spelling_of

ISO_DATE = (
    r"[1-9]\d{3}-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])"
    r"|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)"
)
_ISO_MINUTE = ISO_DATE + r"[T ](?:[01]\d|2[0-3]):[0-5]\d"
ISO_TIMESTAMP = _ISO_MINUTE + r"(?::[0-5]\d(?:\.\d{1,6}0{0,3})?)?"
ISO_FINER = _ISO_MINUTE + r":[0-5]\d\.\d{6}(?:[1-9]\d{0,2}|0[1-9]\d?|00[1-9])"
ZONE = r"(?:Z| UTC|[-+](?:0\d|1[0-4])(?::?[0-5]\d)?)"
LOCAL_TIMESTAMP = (
    r"(?P<day>\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{4}[/.]\d\d?[/.]\d\d?) (?P<hour>[01]?\d|2[0-3])"
    r":(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?(?: ?(?P<half>[AP])M)?"
)
CLOCK = r"(?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,6})?)?"
ENOUGH_TEXT = 1_000
WORDS = ("text", "identifier")

_FRACTION = r"-?(?:\d{1,38}#(?:\d\d?|\d{4,38})|(?:0\d{0,19}|\d{4,38})#\d{3})"
_CENTS = r"(?:\d{1,15}|[1-9]\d{0,2}(?:@\d{3}){1,4})#\d\d"


def _point(pattern: str) -> str:
    return pattern.replace("#", r"\.").replace("@", ",")


def _comma(pattern: str) -> str:
    return pattern.replace("#", ",").replace("@", r"\.")


def _number(*traits: str) -> Spelling:
    return Spelling("number", traits)


# No text fits two of these.
_COMMON = (
    (r"-?[1-9]\d{0,2}", _number("bare", "plain")),
    (r"0|[1-9]\d{3,17}|-[1-9]\d{3,37}", _number("plain")),
    (_point(_FRACTION), _number("point", "fraction")),
    (_comma(_FRACTION), _number("comma", "fraction")),
    (r"-?\d{1,20}\.\d{1,30}[eE][-+]?\d\d?", _number("point", "fraction", "float")),
    (r"-?[1-9]\d{0,2}\.\d\d0", _number("padded", "open:.")),
    (r"-?[1-9]\d{0,2},\d\d0", _number("padded", "open:,")),
    (r"-?[1-9]\d{0,2}\.\d\d[1-9]", _number("open:.")),
    (r"-?[1-9]\d{0,2},\d\d[1-9]", _number("open:,")),
    (r"-?[1-9]\d{0,2}(?:,\d{3}){1,5}\.\d{1,9}", _number("point", "fraction")),
    (r"-?[1-9]\d{0,2}(?:\.\d{3}){1,5},\d{1,9}", _number("comma", "fraction")),
    (r"-?[1-9]\d{0,2}(?:,\d{3}){2,4}", _number("point")),
    (_point(rf"-?\${_CENTS}"), _number("unit:$", "point", "fraction")),
    (_point(rf"-?£{_CENTS}"), _number("unit:£", "point", "fraction")),
    (_point(rf"-?€{_CENTS}"), _number("unit:€", "point", "fraction")),
    (_comma(rf"-?{_CENTS} €"), _number("unit:€", "comma", "fraction")),
    (ISO_DATE, Spelling("date")),
    (ISO_TIMESTAMP, Spelling("date", ("clock", "unzoned"))),
    (ISO_TIMESTAMP + ZONE, Spelling("date", ("clock", "zoned"))),
    (ISO_FINER, Spelling("date", ("clock", "unzoned", "finer"))),
    (ISO_FINER + ZONE, Spelling("date", ("clock", "zoned", "finer"))),
    (CLOCK, Spelling("time")),
    (r"0\d+|\+\d{7,}", Spelling("code", ("led",))),
    (r"[1-9]\d{18,}", Spelling("code", ("long",))),
)
_ANY_COMMON = "|".join(pattern for pattern, _ in _COMMON)
_WHICH_COMMON = re.compile("|".join(f"({pattern})" for pattern, _ in _COMMON), re.ASCII)
_IDENTIFIER = re.compile(r"(?=.*\d)(?=.*[A-Za-z]|.*\d-\d)[A-Za-z0-9]+(?:[-/_][A-Za-z0-9]+)*")


def sort_by_spelling(texts: pa.Array, *, exhaustive: bool) -> list[tuple[Spelling, Places]]:
    """Where each spelling is among distinct texts. Unless `exhaustive`, many words end it."""
    if len(texts) > FEW and (wholes := _plain_wholes(texts)):
        return wholes
    groups: list[tuple[Spelling, Places]] = []
    places, others = np.arange(len(texts)), []
    while len(texts) > FEW:
        if match := _WHICH_COMMON.fullmatch(texts[0].as_py()):
            pattern, spelling = _COMMON[(match.lastindex or 0) - 1]
            taken = matching(texts, pattern)
            groups.append((spelling, places[taken]))
        else:
            taken = ~matching(texts, _ANY_COMMON)
            others.append((texts.filter(taken), places[taken]))
        texts, places = texts.filter(~taken), places[~taken]
    for rest, where in others:
        alike = at_midnight(rest).dictionary_encode()
        for spelling, found in _one_by_one(alike.dictionary, exhaustive=exhaustive).items():
            groups.append((spelling, where[np.isin(alike.indices.to_numpy(), found)]))
    return groups + [(s, places[found]) for s, found in _one_by_one(texts).items()]


def _plain_wholes(texts: pa.Array) -> list[tuple[Spelling, Places]]:
    """The same, if all are digits that fit the first two patterns, as a column of keys does."""
    codes, lengths = bytes_of(texts), lengths_of(texts)
    if not 0 < lengths.min() <= lengths.max() <= 18 or (codes - ord("0")).max() > 9:
        return []
    from_zero = codes[np.cumsum(lengths) - lengths] == ord("0")
    if (from_zero & (lengths > 1)).any():
        return []
    short = (lengths <= 3) & ~from_zero
    sorts = ((_COMMON[0][1], short), (_COMMON[1][1], ~short))
    return [(spelling, np.flatnonzero(found)) for spelling, found in sorts if found.any()]


def _one_by_one(texts: pa.Array, *, exhaustive: bool = True) -> dict[Spelling, list[int]]:
    found: dict[Spelling, list[int]] = {}
    for start in range(0, len(texts), ENOUGH_TEXT):
        words = Counter({s: len(places) for s, places in found.items() if s.kind in WORDS})
        if not exhaustive and words.total() > 0.9 * start:
            found[words.most_common(1)[0][0]] += range(start, len(texts))
            break
        for index, text in enumerate(texts.slice(start, ENOUGH_TEXT).to_pylist(), start):
            spelling = _spelling(text) if len(text) <= 64 else _spelling.__wrapped__(text)
            found.setdefault(spelling, []).append(index)
    return found


@lru_cache(1 << 14)
def _spelling(text: str) -> Spelling:
    if match := _WHICH_COMMON.fullmatch(text):
        return _COMMON[(match.lastindex or 0) - 1][1]
    spelling = spelling_of(text)
    if spelling.kind == "text" and len(text) <= 64 and _IDENTIFIER.fullmatch(text):
        return Spelling("identifier")
    return spelling


def at_midnight(texts: pa.Array) -> pa.Array:
    """`31/01/2026 10:15` as `31/01/2026 00:00`, since a column has few days to parse."""
    local = among(texts, LOCAL_TIMESTAMP)
    if not local.any():
        return texts
    days = pc.list_element(pc.split_pattern(texts, " ", max_splits=1), 0)
    return pc.if_else(local, pc.binary_join_element_wise(days, "00:00", " "), texts)
