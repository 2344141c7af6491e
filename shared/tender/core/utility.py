"""What a consumer wants: the paper's piecewise-linear utility, and the limits around it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

__all__ = ["DEFAULT_TIME_VALUE", "MAX_PIECES", "MAX_SECONDS", "Piece", "Preferences", "Utility"]

DEFAULT_TIME_VALUE = 0.01 / 60
"""A cent a minute, in dollars a second."""
MAX_PIECES = 16
MAX_SECONDS = 1e9
"""The latest time that a live contract may name: about 31 years."""
_MAX_COEFFICIENT = 1e15
_MAX_GUARANTEE = 1e6
_LEAST_CUTOFF_SECONDS = 600.0
_CUTOFF_FACTOR = 10


@dataclass(frozen=True)
class Piece:
    """`u(t, π) = constant − per_time·t − per_price·π`, for times before `until`."""

    until: float = math.inf
    constant: float = 0.0
    per_time: float = 0.0
    per_price: float = 1.0

    def __post_init__(self) -> None:
        if not self.until > 0:
            raise ValueError("until must be above zero")
        if not abs(self.constant) <= _MAX_COEFFICIENT:
            raise ValueError(f"constant must be a number within ±{_MAX_COEFFICIENT:g}")
        for name in ("per_time", "per_price"):
            if not 0 <= getattr(self, name) <= _MAX_COEFFICIENT:
                raise ValueError(f"{name} must be between 0 and {_MAX_COEFFICIENT:g}")
        if 0 < self.per_price < 1 / _MAX_COEFFICIENT:
            raise ValueError(f"per_price must be 0, or at least {1 / _MAX_COEFFICIENT:g}")

    def __call__(self, time: float, price: float) -> float:
        return self.constant - self.per_time * time - self.per_price * price


@dataclass(frozen=True)
class Utility:
    """A piecewise-linear function of time and price. A breakpoint belongs to the later piece."""

    pieces: tuple[Piece, ...]

    def __post_init__(self) -> None:
        if not 1 <= len(self.pieces) <= MAX_PIECES:
            raise ValueError(f"a utility has between 1 and {MAX_PIECES} pieces")
        ends = [piece.until for piece in self.pieces]
        if ends[-1] != math.inf:
            raise ValueError("the last piece of a utility has no end: leave its until out")
        if ends != sorted(set(ends)):
            raise ValueError("each piece of a utility must end later than the one before it")

    @classmethod
    def linear(cls, per_time: float, per_price: float = 1.0) -> Utility:
        """`U = −per_time·t − per_price·π`."""
        return cls((Piece(per_time=per_time, per_price=per_price),))

    @cached_property
    def starts(self) -> tuple[float, ...]:
        """Where each piece starts: zero, then the breakpoints."""
        return (0.0, *(piece.until for piece in self.pieces[:-1]))

    @cached_property
    def paid_pieces(self) -> int:
        """How many pieces come before the first that ignores price. The rest are free."""
        weights = [piece.per_price for piece in self.pieces]
        return weights.index(0) if 0 in weights else len(weights)

    @property
    def free_from(self) -> float:
        """The time from which nothing may be charged, or infinity."""
        return (*self.starts, math.inf)[self.paid_pieces]

    def piece_at(self, time: float) -> Piece:
        """The piece that covers a time."""
        return next((piece for piece in self.pieces if time < piece.until), self.pieces[-1])

    def __call__(self, time: float, price: float) -> float:
        return self.piece_at(time)(time, price)


@dataclass(frozen=True)
class Preferences:
    """A consumer's side of a tender, in dollars and seconds.

    An explicit `utility` replaces `time_value_per_second`; the other fields still apply. A
    `guarantee` asks for guaranteed quotes, and is what no result costs: see `core.guarantees`.
    """

    time_value_per_second: float = DEFAULT_TIME_VALUE
    deadline_seconds: float | None = None
    budget: float | None = None
    min_on_time: float = 0.5
    utility: Utility | None = None
    guarantee: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.time_value_per_second <= _MAX_COEFFICIENT:
            raise ValueError("time_value must be a finite amount, zero or more")
        if self.deadline_seconds is not None and not 0 < self.deadline_seconds <= MAX_SECONDS:
            raise ValueError(f"deadline must be above zero and at most {MAX_SECONDS:g} seconds")
        if self.budget is not None and not 0 <= self.budget < math.inf:
            raise ValueError("budget must be a finite amount, zero or more")
        if not 0 <= self.min_on_time <= 1:
            raise ValueError("min_on_time must be between 0 and 1")
        if self.valuation.paid_pieces == 0:
            raise ValueError("the first piece of the utility needs a per_price above zero")
        if self.valuation.starts[-1] > MAX_SECONDS / 2:
            raise ValueError(f"a piece of the utility must end by {MAX_SECONDS / 2:g} seconds")
        if self.guarantee is not None:
            if not 0 <= self.guarantee <= _MAX_GUARANTEE:
                raise ValueError(f"guarantee must be from zero to ${_MAX_GUARANTEE:,.0f}")
            if self.hard_deadline_seconds is None:
                raise ValueError("a guarantee needs a deadline, or a time that the result is due")

    @cached_property
    def valuation(self) -> Utility:
        """The utility of a delivered result: the explicit one, or `−time value·t − π`."""
        return self.utility or Utility.linear(self.time_value_per_second)

    @cached_property
    def hard_deadline_seconds(self) -> float | None:
        """The deadline or the start of the utility's first free piece, whichever is sooner."""
        soonest = min(self.deadline_seconds or math.inf, self.valuation.free_from)
        return soonest if soonest < math.inf else None

    @cached_property
    def starts(self) -> tuple[float, ...]:
        """Where each piece of the utility that comes before the cut-off starts."""
        deadline = self.hard_deadline_seconds or math.inf
        return tuple(start for start in self.valuation.starts if start < deadline)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """The pieces of the utility that come before the cut-off."""
        return self.valuation.pieces[: len(self.starts)]

    @cached_property
    def late_utility(self) -> float | None:
        """What no result is worth, if the utility has a free late piece that says so."""
        if self.valuation.free_from == math.inf:
            return None
        return self.valuation(self.valuation.starts[-1], 0.0)

    def cutoff_seconds(self, p95_seconds: float) -> float:
        """When the work is stopped and becomes free.

        It is the deadline. With none it is ten times the 95th percentile, at least ten minutes
        and past the utility's breakpoints, so that a poor estimate does not lose the result.
        """
        if self.hard_deadline_seconds is not None:
            return self.hard_deadline_seconds
        far = max(_LEAST_CUTOFF_SECONDS, _CUTOFF_FACTOR * p95_seconds, 2 * self.starts[-1])
        return float(math.ceil(min(far, MAX_SECONDS)))
