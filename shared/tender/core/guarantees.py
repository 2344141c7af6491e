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

from tender.core.charges import MICROS, NANOS, Segment
from tender.core.contracts import Bid
from tender.core.utility import Piece, Preferences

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
        least = preferences.pieces[0].constant - worst_loss(preferences, price, promised_seconds)
        refunds = []
        for piece, start, end in _stretches(preferences):
            times = [max(start, promised_seconds), end]
            if times[0] >= end:
                continue
            # A utility that jumps upwards owes nothing until it has fallen back.
            if piece(times[0], price) > least > piece(end, price):
                times.insert(1, (piece(0, price) - least) / piece.per_time)
            micros = [round(time * MICROS) for time in times]
            owed = [(least - piece(each / MICROS, price)) / piece.per_price for each in micros]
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
    least = min(piece(time, price) for piece, time in _latest(preferences, promised_seconds))
    return preferences.pieces[0].constant - least


def price_for_loss(preferences: Preferences, loss: float, promised_seconds: float) -> float:
    """The price at which `worst_loss` is this much."""
    least = preferences.pieces[0].constant - loss
    ends = _latest(preferences, promised_seconds)
    return min((piece(time, 0.0) - least) / piece.per_price for piece, time in ends)


def _stretches(preferences: Preferences) -> Iterator[tuple[Piece, float, float]]:
    """Each piece before the deadline, with its start and end."""
    deadline = preferences.hard_deadline_seconds
    if deadline is None:
        raise ValueError("a guarantee needs a deadline")
    ends = (*preferences.starts[1:], deadline)
    return zip(preferences.pieces, preferences.starts, ends, strict=True)


def _latest(preferences: Preferences, promised_seconds: float) -> Iterator[tuple[Piece, float]]:
    """Each piece in which a delivery can keep the promise, with its latest such time."""
    for piece, start, end in _stretches(preferences):
        if start == 0 or start < promised_seconds:
            yield piece, min(end, promised_seconds)
