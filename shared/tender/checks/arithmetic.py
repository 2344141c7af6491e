"""Worst-case bounds on values, and on the rounding errors that they gather."""

from __future__ import annotations

import math
from dataclasses import replace

from tender.checks.values import FLOATS, Value

UNIT = 2.0**-53
SINGLE_UNIT = 2.0**-24
LAST_DIGITS = 2e-15
"""Between engines that work a quotient out in different ways."""
MOST_TERMS = 1e12
"""No sum is taken to have more, though a join of large tables could in theory."""
_SURELY_FINITE = 1e30

_BITS = {"TINYINT": 8, "SMALLINT": 16, "INTEGER": 32, "BIGINT": 64}
WHOLE = {name: (-(2.0 ** (bits - 1)), 2.0 ** (bits - 1) - 1) for name, bits in _BITS.items()}
WHOLE |= {f"U{name}": (0.0, 2.0**bits - 1) for name, bits in _BITS.items()}
WHOLE |= {"HUGEINT": (-1e38, 1e38), "UHUGEINT": (0.0, 1e38), "BOOLEAN": (0.0, 1.0)}
NUMBERS = frozenset([*WHOLE, *FLOATS, "DECIMAL"])

CANCELS = "adds up floating-point numbers that may cancel out or overflow"


def times(a: float, b: float) -> float:
    """A product of bounds, in which nothing times infinity is nothing."""
    return a * b if a and b else 0.0


def add(kind: str, a: Value, b: Value) -> Value:
    one_sign = min(a.low, b.low) >= 0 or max(a.high, b.high) <= 0
    least = min(a.least, b.least) * (1 if one_sign or kind not in FLOATS else UNIT)
    total = Value(kind, a.low + b.low, a.high + b.high, least)
    if one_sign:
        return _inheriting(total, max(a.relative, b.relative), a.absolute + b.absolute, a, b)
    return _inheriting(total, 0, _error(a) + _error(b), a, b)


def negate(a: Value) -> Value:
    return replace(a, low=-a.high, high=-a.low, constant=None, signed_zero=a.kind in FLOATS)


def multiply(kind: str, a: Value, b: Value) -> Value:
    ends = [times(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
    product = Value(kind, min(ends), max(ends), times(a.least, b.least))
    absolute = times(a.absolute, b.size + _error(b)) + times(b.absolute, a.size + _error(a))
    return _inheriting(product, a.relative + b.relative + a.relative * b.relative, absolute, a, b)


def divide(kind: str, a: Value, b: Value) -> Value:
    nearest = b.least if b.spans_zero else max(b.least, min(abs(b.low), abs(b.high)))
    inverse = 1 / nearest if nearest else math.inf
    if b.wild or (b.absolute and (b.spans_zero or nearest < 100 * b.absolute)):
        return Value(kind, doubt="divides by a number whose last digits may differ")
    relative = b.relative + times(b.absolute, inverse)
    reciprocal = Value(
        kind,
        low=-inverse if b.low < 0 else 1 / b.high if b.high else 0,
        high=inverse if b.high > 0 or b.low >= 0 else 1 / b.low,
        least=1 / b.size if b.size else math.inf,
        relative=relative * 1.03,
        single=b.single,
        ordinary=b.is_finite and not b.spans_zero,
    )
    quotient = multiply(kind, a, reciprocal)
    is_wild = b.spans_zero and bool(b.signed_zero or a.absolute)
    return replace(quotient, wild=quotient.wild or is_wild)


def stepped(kind: str, a: Value, step: float, error: float) -> Value:
    """Rounded to a multiple of `step`, where `error` is how far that may take two runs apart."""
    low = a.low - step if a.low < 0 else max(0, a.low - step)
    high = a.high + step if a.high > 0 else min(0, a.high + step)
    rounded = replace(a, kind=kind, low=low, high=high, least=step, constant=None)
    if not error:
        return rounded
    return replace(rounded, relative=a.relative + 4 * _unit(a.kind), absolute=a.absolute + error)


def total(kind: str, a: Value, rows: float, unit: float, *, mean: bool) -> Value:
    """A sum or a mean in any order. Each addition errs by `unit` of the sum so far."""
    terms = max(1.0, min(rows, MOST_TERMS))
    scale, least = (1.0, a.least / terms) if mean else (terms, a.least)
    low, high = min(a.low, scale * a.low), max(a.high, scale * a.high)
    summed = Value(kind, low, high, least, signed_zero=kind in FLOATS, single=a.single)
    summed = replace(summed, ordinary=a.is_finite and terms * a.size < _SURELY_FINITE)
    if not unit and not a.is_noisy:
        return summed
    growth = 1.02 * terms * (unit or UNIT)
    relative, absolute = a.relative + growth + a.relative * growth, scale * a.absolute
    if a.low < 0 < a.high:
        relative, absolute = 0.0, absolute + times(scale * relative, a.size)
        summed = replace(summed, least=least * UNIT)
    most = 1e37 if unit == SINGLE_UNIT else 1e300
    summed = summed.doubted(CANCELS * (growth > 0.01 or terms * a.size > most))
    return _checked(replace(summed, relative=relative, absolute=1.02 * absolute, wild=a.wild))


def blurred(a: Value, relative: float) -> Value:
    """With one more rounding, which engines may do differently."""
    absolute = a.absolute + 1e-44 * (a.kind == "FLOAT" and a.least < 1e-37)
    return replace(a, relative=a.relative + relative, absolute=absolute, constant=None)


def _unit(kind: str) -> float:
    return SINGLE_UNIT if kind == "FLOAT" else UNIT


def _error(a: Value) -> float:
    return times(a.relative, a.size) + a.absolute


def _inheriting(result: Value, relative: float, absolute: float, *parts: Value) -> Value:
    if math.isnan(result.low) or math.isnan(result.high):
        result = replace(result, low=-math.inf, high=math.inf)
    result = replace(
        result,
        relative=relative,
        absolute=absolute,
        signed_zero=result.kind in FLOATS,
        wild=any(part.wild for part in parts),
        single=any(part.single for part in parts),
        ordinary=all(part.is_finite for part in parts) and result.size < _SURELY_FINITE,
    )
    if result.kind == "FLOAT":  # Another engine may work in 64 bits.
        return _checked(blurred(result, 2 * SINGLE_UNIT))
    return _checked(blurred(result, 2 * UNIT)) if relative or absolute else result


def _checked(a: Value) -> Value:
    """The bounds hold only well inside the range of a float."""
    most = 1e37 if a.kind == "FLOAT" else 1e300
    holds = a.relative < 0.01 and a.absolute < most and a.size < most and a.least > 1e-290
    return a if holds or a.low > a.high else a.doubted(CANCELS)
