"""Values for `$name` in SQL. They travel beside the query, typed, and never inside it."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal

from tender.errors import BadInput
from tender.v1 import job_pb2

Parameter = str | int | float | bool | Decimal | date | datetime

_DATE = r"\d{4}-\d\d-\d\d"
_TIMESTAMP = _DATE + r"[T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[-+]\d\d(:?\d\d)?)?"
_SPELLED: dict[str, Callable[[str], Parameter]] = {
    "decimal": Decimal,
    "date": date.fromisoformat,
    "timestamp": datetime.fromisoformat,
}


def natural(value: Parameter) -> Parameter:
    """The number, date or truth value that text plainly spells, or else the value as it is."""
    if not isinstance(value, str) or not value.isascii():
        return value
    if re.fullmatch(r"0|-?[1-9]\d{0,17}", value):
        return int(value)
    if re.fullmatch(r"-?(0|[1-9]\d{0,17})\.\d{1,18}", value):
        return Decimal(value)
    with suppress(ValueError):
        if re.fullmatch(_DATE, value):
            return date.fromisoformat(value)
        if re.fullmatch(_TIMESTAMP, value):
            return datetime.fromisoformat(value)
    return {"true": True, "false": False}.get(value.lower(), value)


def checked(value: object) -> Parameter:
    """A value that a parameter can have."""
    if hasattr(value, "item"):  # A NumPy scalar.
        value = value.item()
    no_time = isinstance(value, date) and value != value  # pandas' NaT
    if no_time or not isinstance(value, Parameter) or (type(value) is int and abs(value) >= 2**63):
        raise BadInput("expected one piece of text, number, date, timestamp, true or false.")
    return value


def plain(value: Parameter) -> Parameter:
    """The same value with no class of the caller's own, nor of pandas, for another process."""
    match value:
        case bool() | str():
            return value
        case int():
            return int(value)
        case float():
            return float(value)
        case Decimal():
            return Decimal(value)
        case datetime():
            return datetime.fromisoformat(value.isoformat())
        case _:
            return date.fromisoformat(value.isoformat())


def from_proto(value: job_pb2.Value) -> Parameter:
    """A parameter as an engine binds it."""
    kind = value.WhichOneof("kind") or "text"
    found: Parameter = getattr(value, kind)
    return _SPELLED[kind](str(found)) if kind in _SPELLED else found


def to_proto(value: Parameter) -> job_pb2.Value:
    """A parameter on the wire."""
    match value:
        case bool():
            return job_pb2.Value(boolean=value)
        case int():
            return job_pb2.Value(integer=value)
        case float():
            return job_pb2.Value(real=value)
        case Decimal():
            return job_pb2.Value(decimal=f"{value:f}")
        case datetime():
            return job_pb2.Value(timestamp=value.isoformat())
        case date():
            return job_pb2.Value(date=value.isoformat())
        case _:
            return job_pb2.Value(text=value)
