"""Types, as coarsely as translation needs them: one letter each, so that a regex matches a call."""

from __future__ import annotations

from tender.errors import BadInput
from tender.v1 import job_pb2

Columns = tuple[tuple[str, str], ...]
"""Each column's name and its kind. For Spark, its type in place of its kind."""

WORDS = {
    "i": "integer",
    "l": "bigint",
    "h": "hugeint",
    "d": "decimal",
    "r": "float",
    "f": "double",
    "t": "text",
    "s": "text",  # a quoted literal, which takes the type of what it meets
    "b": "boolean",
    "D": "date",
    "T": "timestamp",
    "Z": "timestamptz",
    "v": "interval",
    "m": "interval of months",
    "n": "null",
    "o": "another type",
}
_WIDENING = ("ilhdrf", "DTZ")
_OF_TYPE = {
    **dict.fromkeys(("TINYINT", "SMALLINT", "INT", "INTEGER", "UTINYINT", "USMALLINT"), "i"),
    **dict.fromkeys(("BIGINT", "UINTEGER"), "l"),
    **dict.fromkeys(("VARCHAR", "TEXT"), "t"),
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMPNTZ", "TIMESTAMP_S", "TIMESTAMP_MS"), "T"),
    **dict.fromkeys(("TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE"), "Z"),
    "DECIMAL": "d",
    "DOUBLE": "f",
    "BOOLEAN": "b",
    "DATE": "D",
    "INTERVAL": "v",
}
_OF_VALUE = {
    "text": "s",
    "real": "f",
    "boolean": "b",
    "decimal": "d",
    "date": "D",
    "timestamp": "T",
}


class Untranslatable(BadInput):
    """A query might not mean the same on this engine."""


def kind_of_type(name: str) -> str:
    """The kind of a type as DuckDB or sqlglot names it."""
    return "o" if name.endswith("]") else _OF_TYPE.get(name.partition("(")[0], "o")


def kind_of_integer(number: int) -> str:
    return "i" if abs(number) < 2**31 else "l" if abs(number) < 2**63 else "o"


def kind_of_value(value: job_pb2.Value) -> str:
    case = value.WhichOneof("kind") or ""
    return kind_of_integer(value.integer) if case == "integer" else _OF_VALUE.get(case, "n")


def common(kinds: str) -> str | None:
    """The kind that both dialects would bring these to, if they agree on one."""
    typed = set(kinds) - {"n", "s"}
    if len(typed) <= 1:
        return typed.pop() if typed else "t" if "s" in kinds else "n"
    chain = next((chain for chain in _WIDENING if typed <= set(chain)), None)
    return chain and max(typed, key=chain.index)
