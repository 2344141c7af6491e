"""What an agent pays if it is late or gives no result. See docs/trust.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import dropwhile

from tender.money import format_dollars

__all__ = ["Guarantee", "Refund"]

_NANO = Decimal("1e-9")


@dataclass(frozen=True)
class Refund:
    """What a delivery from `start` up to `end` pays back. It goes in a straight line."""

    start: float
    end: float
    at_start: Decimal
    at_end: Decimal


@dataclass(frozen=True)
class Guarantee:
    """A guaranteed quote's terms. Times count from the start of the market's clock."""

    price: Decimal
    """The same for every delivery."""
    promised_seconds: float
    cutoff_seconds: float
    refunds: tuple[Refund, ...]
    """From the promised time to the cut-off."""
    miss: Decimal
    """What the agent pays for no result, and so stakes."""
    due: str | None = None
    """The job's due time, where that sets the cut-off. Only the home that asked knows it."""
    sentence: str = field(init=False)
    """All of this in plain words, with exact amounts."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "sentence", _sentence(self))


def _sentence(guarantee: Guarantee) -> str:
    """`$0.40 if done within 50 min, a cent back for each minute after, and $5.10 to you if …`."""
    price, due, cutoff = format_dollars(guarantee.price), guarantee.due, guarantee.cutoff_seconds
    paid = f"{format_dollars(guarantee.miss)} to you" if guarantee.miss else "nothing to pay"
    refunds = _joined(list(dropwhile(lambda each: not each.at_end, guarantee.refunds)))
    if not refunds:
        limit = f"by {due}" if due else f"within {_time(cutoff)}"
        return f"{price} if done {limit}, and {paid} if not."
    first = refunds[0]
    if len(refunds) == 1 and not first.at_start:
        rate = _per_minute(first)
        amount = "a cent" if rate == Decimal("0.01") else format_dollars(rate)
        back = f"{amount} back for each minute after"
    else:
        back = ", ".join(map(_stretch, refunds))
    missed = f"it misses {due}" if due else f"there is no result within {_time(cutoff)}"
    return f"{price} if done within {_time(first.start)}, {back}, and {paid} if {missed}."


def _joined(refunds: Sequence[Refund]) -> list[Refund]:
    """Neighbours that pay the same throughout are told as one."""
    joined: list[Refund] = []
    for each in refunds:
        if joined and joined[-1].at_start == joined[-1].at_end == each.at_start == each.at_end:
            each = replace(each, start=joined.pop().start)
        joined.append(each)
    return joined


def _stretch(refund: Refund) -> str:
    amounts = dict.fromkeys(map(format_dollars, (refund.at_start, refund.at_end)))
    return f"{' rising to '.join(amounts)} back from {_time(refund.start)} to {_time(refund.end)}"


def _per_minute(refund: Refund) -> Decimal:
    """The shortest figure that gives the refund, which is itself rounded to a nano-dollar."""
    minutes = (Decimal(repr(refund.end)) - Decimal(repr(refund.start))) / 60
    rate = refund.at_end / minutes
    figures = (round(rate, places) for places in range(2, 10))
    close = (each for each in figures if each and abs(each * minutes - refund.at_end) <= _NANO)
    return next(close, round(rate, 9))


def _time(seconds: float) -> str:
    if seconds < 59.95:
        return f"{round(float(f'{seconds:.3g}'), 3):g} s"
    minutes, rest = divmod(round(seconds), 60)
    parts = zip((*divmod(minutes, 60), rest), ("h", "min", "s"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)
