"""JSON numbers that Arrow has parsed: their facts, and their text where that is needed."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tender.tables.text.digits import Digits


def number_texts(numbers: pa.Array) -> pa.Array:
    """Floats as `exact_number` spells them, but for the exponent's threshold."""
    texts = numbers.cast(pa.string())
    if numbers.type == pa.int64():
        return texts
    point = pc.find_substring(texts, ".")
    three_decimals = pc.equal(pc.subtract(pc.binary_length(texts), point), 4)
    suffix = pc.if_else(pc.less(point, 0), ".0", pc.if_else(three_decimals, "0", ""))
    suffix = pc.if_else(pc.match_substring(texts, "e"), "", suffix)
    return pc.binary_join_element_wise(texts, suffix, "")


def telling_rows(numbers: pa.Array) -> list[int]:
    """The rows that show all that the others would: the first, the extremes and the finest."""
    rows = np.flatnonzero(numbers.is_valid()) if numbers.null_count else np.arange(len(numbers))
    values = numbers.drop_null().to_numpy()
    places = {0, values.argmin(), values.argmax()}
    if numbers.type == pa.float64():
        places.add(np.where(values == 0, np.inf, np.abs(values)).argmin())
        places.add(_finest(values))
    return sorted(int(rows[place]) for place in places)


def described(text: str) -> tuple[Digits, tuple[str, ...]]:
    """The bounds and the traits that one number's text would give its column."""
    digits = Digits(len(text), len(text))
    whole, point, fraction = text.lstrip("-").partition(".")
    if whole.isdigit() and not point:
        return digits, ("number plain",)
    if point:
        digits.before["."], digits.after["."] = len(whole), len(fraction)
    return digits, (
        "number point",
        "number fraction",
        *["number float"] * (text[-1:].isalpha() or "e" in text),
    )


def _finest(values: NDArray[np.float64]) -> int:
    """The place of a number with the most decimals. Rounding finds it, unless they are many."""
    places = np.flatnonzero(values != np.floor(values))
    for decimals in range(1, 7):
        finer = places[np.round(values[places], decimals) != values[places]]
        if not len(finer):
            return int(places[0]) if len(places) else 0
        places = finer
    texts = pa.array(values[places]).cast(pa.string())
    after = pc.subtract(pc.binary_length(texts), pc.find_substring(texts, "."))
    return int(places[after.to_numpy().argmax()])
