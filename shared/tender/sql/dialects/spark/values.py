"""A translated expression, with the type that DuckDB gives it."""

from __future__ import annotations

from dataclasses import dataclass

from tender.sql.dialects import spark
from tender.sql.dialects.kinds import Untranslatable, kind_of_type
from tender.sql.dialects.translation import within_bounds

NULL = '"NULL"'
MONTHS = "INTERVAL MONTH"
"""Spark keeps intervals of months apart from those of days and seconds."""
TYPES = {
    "i": "INTEGER",
    "l": "BIGINT",
    "h": "HUGEINT",
    "f": "DOUBLE",
    "t": "VARCHAR",
    "b": "BOOLEAN",
    "D": "DATE",
    "T": "TIMESTAMP",
    "Z": "TIMESTAMP WITH TIME ZONE",
    "v": "INTERVAL",
    "m": MONTHS,
}
"""The type that a kind stands for in a rule's result or template."""

_KINDS = {"HUGEINT": "h", "UBIGINT": "h", "FLOAT": "r", NULL: "n", MONTHS: "m"}
_INTERVALS = {"INTERVAL": "INTERVAL DAY TO SECOND", MONTHS: "INTERVAL YEAR TO MONTH"}
_DIGITS = {"TINYINT": 3, "SMALLINT": 5, "INT": 10, "BIGINT": 19}


@dataclass(frozen=True)
class Value:
    """`sql` can stand anywhere without brackets."""

    sql: str
    type: str
    constant: str = ""
    """A literal or a parameter as DuckDB spells it, since these adapt to the types they meet."""
    literal: str | int | None = None
    """What a text or a whole number in the query says."""

    def __post_init__(self) -> None:
        within_bounds(self.sql)

    @property
    def kind(self) -> str:
        return "s" if self.constant and self.type == "VARCHAR" else kind_of(self.type)


def kind_of(duckdb_type: str) -> str:
    return _KINDS.get(duckdb_type) or kind_of_type(duckdb_type)


def held_as(sql: str, duckdb_type: str) -> Value:
    """Spark's own cast, for a value that fits the type as it is."""
    name = spark.type_name(duckdb_type) or _INTERVALS.get(duckdb_type)
    if name is None:
        raise Untranslatable(f"it has a value of type {duckdb_type}, which Spark lacks")
    return Value(f"CAST({sql} AS {name})", duckdb_type)


def digits(duckdb_type: str) -> tuple[int, int]:
    """The precision and the scale of an integer or a decimal."""
    name = spark.type_name(duckdb_type) or ""
    if name in _DIGITS:
        return _DIGITS[name], 0
    precision, scale = name.removeprefix("DECIMAL(").removesuffix(")").split(",")
    return int(precision), int(scale)


def unscaled(sql: str, scale: int) -> str:
    """A decimal's digits as a whole number. It goes by text, as a product has room for only 32."""
    return f"CAST(CAST({sql} AS STRING) || 'E{scale}' AS DECIMAL(38,0))"


def rescaled(sql: str, scale: int) -> str:
    """The reverse of `unscaled`. Spark cuts a wide product to six places, so more go by text."""
    return f"{sql} * 1E-{scale}BD" if scale <= 6 else f"CAST({sql} AS STRING) || 'E-{scale}'"
