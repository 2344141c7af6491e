"""A contract whose payments follow the outcome, so that the consumer's loss does not.

With time value `a`, deadline `T` and a stated cost `L` of no result, a quote names a price `P` and
a promised time `T0`. A delivery at `t` costs `P` and refunds `a·max(0, t − T0)`. No result is free,
and pays `L + a·(T − T0)`. The consumer so loses at most `P + a·T0`, whatever the agent claimed
(Porter, Ronen, Shoham and Tennenholtz, "Fault tolerant mechanism design", 2008).

With a piecewise utility the refund is the utility lost since `T0`, at the weight that money then
has. `L` takes the place of whatever the utility says of a late result.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from tender.core.charges import MICROS, NANOS, Segment
from tender.core.contracts import Bid
from tender.core.utility import Preferences

__all__ = ["Guarantee", "is_guaranteed", "price_for_loss", "worst_loss"]


@dataclass(frozen=True)
class Guarantee:
    """What the agent pays, in nano-dollars and microseconds. Fractions go to the consumer."""

    promised_micros: int
    refunds: tuple[Segment, ...]
    """For a delivery, from the promised time to the deadline."""
    miss_nanos: int
    """For no result. No refund is greater, so this is the agent's stake."""

    def __post_init__(self) -> None:
        reached = self.promised_micros
        if reached < 0 or self.miss_nanos < 0:
            raise ValueError("a guarantee's time and payment cannot be negative")
        for each in self.refunds:
            if not reached == each.start_micros < each.end_micros:
                raise ValueError("refunds must follow each other from the promised time")
            if not 0 <= each.start_nanos <= each.end_nanos <= self.miss_nanos:
                raise ValueError("a refund must rise from zero or more to at most the stake")
            reached = each.end_micros

    @classmethod
    def of(cls, preferences: Preferences, price: float, promised_seconds: float) -> Guarantee:
        """The payments that hold the consumer to `worst_loss`."""
        worst = worst_loss(preferences, price, promised_seconds)
        refunds = []
        for piece in _pieces(preferences):
            times = [max(piece.start, promised_seconds), piece.end]
            if times[0] >= piece.end:
                continue
            # A utility that jumps upwards owes nothing until it has fallen back.
            if piece.loss(times[0], price) < worst < piece.loss(piece.end, price):
                crossing = (worst - piece.loss(0, price)) / piece.per_time
                times.insert(1, min(piece.end, max(times[0], crossing)))
            micros = [round(time * MICROS) for time in times]
            owed = [(piece.loss(each / MICROS, price) - worst) / piece.per_price for each in micros]
            nanos = [max(0, round(each * NANOS)) for each in owed]
            refunds += [
                Segment(micros[i], micros[i + 1], nanos[i], nanos[i + 1])
                for i in range(len(times) - 1)
                if micros[i] < micros[i + 1]
            ]
        stated = round((preferences.guarantee or 0.0) * NANOS)
        greatest = max((each.end_nanos for each in refunds), default=0)
        return cls(round(promised_seconds * MICROS), tuple(refunds), stated + greatest)

    def refund_nanos(self, elapsed_micros: int) -> int:
        """What a delivery at the measured time pays back. At the deadline it is a miss."""
        if elapsed_micros < self.promised_micros:
            return 0
        for each in self.refunds:
            if elapsed_micros < each.end_micros:
                left, length = each.end_micros - elapsed_micros, each.end_micros - each.start_micros
                return each.end_nanos - (each.end_nanos - each.start_nanos) * left // length
        return self.miss_nanos

    def cancellation_nanos(self, price_nanos: int, elapsed_micros: int) -> int:
        """`min(price less the refund so far, price × elapsed / promised time)`, or else zero."""
        used = price_nanos * elapsed_micros // max(1, self.promised_micros)
        return max(0, min(price_nanos - self.refund_nanos(elapsed_micros), used))


def is_guaranteed(bid: Bid, preferences: Preferences) -> bool:
    """Whether a guarantee was asked for, and the bid gives it."""
    return preferences.guarantee is not None and bid.promised_seconds is not None


def worst_loss(preferences: Preferences, price: float, promised_seconds: float) -> float:
    """`P + a·T0`: the most utility lost, against a free result at once. Quotes rank by it."""
    ends = _latest(preferences, promised_seconds)
    return max(piece.loss(time, price) for piece, time in ends)


def price_for_loss(preferences: Preferences, loss: float, promised_seconds: float) -> float:
    """The price at which `worst_loss` is this much."""
    ends = _latest(preferences, promised_seconds)
    return min((loss - piece.loss(time, 0.0)) / piece.per_price for piece, time in ends)


class _Piece(NamedTuple):
    """A piece of the utility as a loss, so that a large constant in it swallows no price."""

    start: float
    end: float
    drop: float
    per_time: float
    per_price: float

    def loss(self, time: float, price: float) -> float:
        return self.drop + self.per_time * time + self.per_price * price


def _pieces(preferences: Preferences) -> Iterator[_Piece]:
    """Those before the deadline."""
    deadline, ideal = preferences.hard_deadline_seconds, preferences.pieces[0].constant
    if deadline is None:
        raise ValueError("a guarantee needs a deadline")
    for start, each in zip(preferences.starts, preferences.pieces, strict=True):
        end = min(each.until, deadline)
        yield _Piece(start, end, ideal - each.constant, each.per_time, each.per_price)


def _latest(preferences: Preferences, promised_seconds: float) -> Iterator[tuple[_Piece, float]]:
    """Each piece in which a delivery can keep the promise, with its latest such time."""
    for piece in _pieces(preferences):
        if piece.start == 0 or piece.start < promised_seconds:
            yield piece, min(piece.end, promised_seconds)
