"""How far two honest runs can differ in a value, and in a table of them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

FLOATS = ("FLOAT", "DOUBLE")
NESTED = ("LIST", "ARRAY", "STRUCT", "TUPLE", "MAP")

Period = tuple[float, float]
"""From the start of the first run to the end of the second, in seconds since 1970."""


@dataclass(frozen=True)
class Value:
    """A column or an expression. Each run is within `relative · |x| + absolute` of the true x."""

    kind: str
    """DuckDB's name for its type, without parameters."""
    low: float = -math.inf
    high: float = math.inf
    least: float = 0.0
    """No value but zero is smaller in size."""
    relative: float = 0.0
    absolute: float = 0.0
    doubt: str = ""
    """Why it may be anything at all. It completes "the query ..."."""
    signed_zero: bool = False
    """Whether it may hold -0, which one run can give for another's 0."""
    wild: bool = False
    """Whether one run's infinity may be another's of the other sign, or NaN."""
    single: bool = False
    """Whether it comes from 32-bit floats."""
    may_be_float: bool = False
    """Whether the job's own dialect may hold it as a float, though DuckDB's type is exact."""
    constant: float | str | None = None
    ordinary: bool = False
    """Whether it is known to be text in ASCII, a finite float, or a time in the years 1000-2999."""
    source: tuple[str, str] | None = None
    """The table and column that hold all its values, if it is text that the market can read."""

    @property
    def size(self) -> float:
        return max(abs(self.low), abs(self.high))

    @property
    def is_noisy(self) -> bool:
        return bool(self.relative or self.absolute or self.wild)

    @property
    def is_finite(self) -> bool:
        return self.kind not in FLOATS or self.ordinary

    @property
    def spans_zero(self) -> bool:
        return self.low <= 0 <= self.high

    @property
    def unsteadiness(self) -> str:
        """Why rows cannot be chosen, grouped or sorted by it, if they cannot."""
        return self.doubt or (_NOISE_DECIDES if self.is_noisy else "")

    def doubted(self, doubt: str) -> Value:
        return replace(self, doubt=self.doubt or doubt, constant=None) if doubt else self

    def as_one_of_equals(self) -> Value:
        """It was picked from values that compare as equal, as a month does with 30 days."""
        return self.doubted("picks among equal intervals" * (self.kind == "INTERVAL"))


_NOISE_DECIDES = "depends on the last digits of a floating-point number"


def unsteadiness(values: Iterable[Value]) -> str:
    """That of the first that has any."""
    return next(filter(None, (value.unsteadiness for value in values)), "")


def either(kind: str, values: Iterable[Value]) -> Value:
    """One of these, by a choice that every run makes alike."""
    some = [value for value in values if value.low <= value.high or value.doubt]
    return Value(
        kind,
        low=min((each.low for each in some), default=math.inf),
        high=max((each.high for each in some), default=-math.inf),
        least=min((each.least for each in some), default=math.inf),
        relative=max((each.relative for each in some), default=0.0),
        absolute=max((each.absolute for each in some), default=0.0),
        doubt=next(filter(None, (each.doubt for each in some)), ""),
        signed_zero=any(each.signed_zero for each in some),
        wild=any(each.wild for each in some),
        single=any(each.single for each in some),
        may_be_float=any(each.may_be_float for each in some),
        ordinary=all(each.ordinary for each in some),
    )


@dataclass(frozen=True)
class Cut:
    """A LIMIT at the top of a query."""

    columns: tuple[Value, ...]
    """As they are in the rows that every run keeps."""
    keys: tuple[int, ...]
    """The first columns that the rows are sorted by, as far as runs agree on them."""
    limit: float
    offset: int


@dataclass(frozen=True)
class Pool:
    """Rows that all runs agree on, of which each run keeps some."""

    columns: tuple[Value, ...]
    keys: frozenset[int]
    """Columns in which no two of them agree."""


@dataclass(frozen=True)
class Rows:
    """Unless there is a `doubt`, all runs have the same multiset of the columns without one."""

    columns: tuple[Value, ...]
    most: float
    doubt: str = ""
    unique: frozenset[int] | None = None
    """Columns in which no two rows agree."""
    cut: Cut | None = None
    names: tuple[str, ...] = ()
    """Only of a task's result."""
    pool: Pool | None = None

    def doubted(self, doubt: str) -> Rows:
        return replace(self, doubt=self.doubt or doubt, cut=None)

    def as_pool(self) -> Pool | None:
        """What any choice of these rows is taken from."""
        keys = frozenset() if self.most <= 1 else self.unique
        return self.pool if self.pool or self.doubt or keys is None else Pool(self.columns, keys)

    def is_told_apart_by(self, places: Iterable[int | None]) -> bool:
        return self.most <= 1 or (self.unique is not None and self.unique <= set(places))
