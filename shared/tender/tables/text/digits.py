"""What a column's digits show beyond their values: that they are codes, or too many for a float."""

from __future__ import annotations

import re
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Context, Decimal
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tender.tables.text.buffers import among, bytes_of, lengths_of
from tender.tables.text.layout import MAX_COLUMNS
from tender.tables.text.spellings import plain_number

_FLOAT_DIGITS = 15
"""A float keeps any number of so many digits."""
_ENOUGH_FLOATS = 100
_MOST_DOTTED = 100
_DOTTED = r"\d{1,4}(?:\.(?:00?|[1-9]\d{0,2}))?"
_FORMS = {"zero last": r"\d+\.\d\d?0", "zero first": r"0\d+\.\d+", "tenths": r"\d+\.[1-9]"}
VERSION_NAME = re.compile(
    r"(.* )?((app|api|os|sw)?version|ver|release|revision|build|firmware|icd\d*)( no| number)?"
)
CODE_NAME = re.compile(r"(.* )?(code|id|no|nr|sku|section|chapter|clause|paragraph|wbs|diagnosis)")


@lru_cache(MAX_COLUMNS)
def words_of(name: str) -> str:
    """A column's name as words in lower case."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


@dataclass
class Digits:
    """Bounds on a column's numbers and codes, in characters."""

    shortest: int = 99
    longest: int = 0
    before: dict[str, int] = field(default_factory=dict)
    """For a point and for a comma, the most characters before it, if it occurs at all."""
    after: dict[str, int] = field(default_factory=dict)
    dotted: list[str] = field(default_factory=list)
    """The least of those like `3.1` and `3.10`, while all could be versions."""

    def add(self, other: Digits) -> None:
        for mark in other.before.keys() | self.before.keys():
            self.before[mark] = max(each.before.get(mark, each.longest) for each in (self, other))
            self.after[mark] = max(each.after.get(mark, 0) for each in (self, other))
        self.shortest = min(self.shortest, other.shortest)
        self.longest = max(self.longest, other.longest)
        if other.dotted:
            self.dotted = sorted({*self.dotted, *other.dotted})[:_MOST_DOTTED]

    def twins(self) -> tuple[str, str] | None:
        """Two texts that are one number."""
        return next(((t, t + "0") for t in self.dotted if t + "0" in self.dotted), None)


def measure(
    numbers: pa.Array, known: Container[str], *, may_be_codes: bool
) -> tuple[Digits, dict[str, int]]:
    """The bounds of distinct numbers, and the first of each form but those that are `known`."""
    lengths = lengths_of(numbers)
    digits = Digits(int(lengths.min()), int(lengths.max()))
    content = bytes_of(numbers).tobytes()
    signs = pc.starts_with(numbers, "-").to_numpy(zero_copy_only=False) if b"-" in content else 0
    for mark in (mark for mark in ".," if mark.encode() in content):
        places = pc.find_substring(numbers, mark).to_numpy()
        digits.before[mark] = int((np.where(places < 0, lengths, places) - signs).max())
        digits.after[mark] = int(np.where(places < 0, 0, lengths - places - 1).max())
    forms: dict[str, int | None] = {}
    if "." in digits.before and (may_be_codes or "form measure" not in known):
        wanted = {n: among(numbers, form) for n, form in _FORMS.items() if f"form {n}" not in known}
        if "form measure" not in known:
            wanted["measure"] = ~among(numbers, _DOTTED)
            if not wanted["measure"].any():
                dotted = numbers.filter(among(numbers, r"\d+\.(?:\d|\d\d?0)")).sort()
                digits.dotted = dotted[:_MOST_DOTTED].to_pylist()
        forms = {name: int(found.argmax()) for name, found in wanted.items() if found.any()}
    if digits.longest > _FLOAT_DIGITS and "form inexact" not in known:
        forms["inexact"] = _first_inexact(numbers)
    if digits.longest > 18 and "form huge" not in known:
        forms["huge"] = _first_huge(numbers)
    return digits, {f"form {name}": index for name, index in forms.items() if index is not None}


def significant_digits(text: str) -> int:
    """Those of a number from the first to the last that is not 0."""
    return len(re.sub(r"[eE].*|\D", "", text).strip("0"))


def _first_inexact(numbers: pa.Array, more_than: int = _FLOAT_DIGITS) -> int | None:
    """The first number that is not a float printed to its last digit.

    Few numbers of 17 digits are that by chance, so enough of them vouch for others as long.
    """
    lead = "[4-9]|[1-3][., ']?\\d" if more_than == _FLOAT_DIGITS else "[1-9]"
    long = rf"[^1-9]*(?:{lead})(?:[., ']?\d){{{more_than - 1},}}[., ']?[1-9].*"
    floats, most = 0, more_than
    for start, length in ((0, 10 * _ENOUGH_FLOATS), (10 * _ENOUGH_FLOATS, None)):
        part = numbers.slice(start, length)
        for index in np.flatnonzero(among(part, long)).tolist():
            text = part[index].as_py()
            count = significant_digits(text)
            if not _is_float(text, count):
                return start + int(index)
            floats, most = floats + (count > _FLOAT_DIGITS + 1), max(most, count)
            if floats == _ENOUGH_FLOATS:
                return _first_inexact(numbers, most)
    return None


def _is_float(text: str, count: int) -> bool:
    with suppress(ValueError):
        if text in (repr(float(text)), f"{float(text):.17g}"):
            return True
    plain = plain_number(text, "point") or plain_number(text, "comma")
    if plain is None:
        return len(text) <= 64
    number, nearest = Decimal(plain), float(plain)
    return number in (Decimal(repr(nearest)), Context(count).create_decimal_from_float(nearest))


def _first_huge(numbers: pa.Array) -> int | None:
    """The first whole number past 64 bits."""
    places = np.flatnonzero(among(numbers, r"[-+]?0*(?:9[2-9]\d{17}|[1-9]\d{19,})"))
    for index, text in zip(places.tolist(), numbers.take(places).to_pylist(), strict=True):
        if not -(2**63) <= Decimal(text) < 2**63:
            return int(index)
    return None
