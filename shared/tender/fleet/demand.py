"""How much of an idle markup the market will bear.

Capacity that is already paid for earns nothing by being too dear to sell, and the less it sells
the more idle time its price would have to recover. So the markup gives way while quotes go unsold.
"""

from __future__ import annotations

import math

_STEP = 0.25
_TARGET_SOLD_SHARE = 0.6
_LEAST_SHARE = 0.02
_SHOPPING_SECONDS = 60.0
"""Quotes are free, so a consumer's unsold ones count once in this time."""


class Bearing:
    """For one kind of machine. `share` comes to rest where 60% of its quotes sell."""

    def __init__(self) -> None:
        self.share = 1.0
        self._period = 0.0
        self._shoppers: set[str] = set()

    def quoted(self, consumer: str, now: float) -> None:
        if (period := now // _SHOPPING_SECONDS) != self._period:
            self._period, self._shoppers = period, set()
        if consumer not in self._shoppers:
            self._shoppers.add(consumer)
            self.share = max(self.share * math.exp(-_STEP * _TARGET_SOLD_SHARE), _LEAST_SHARE)

    def sold(self, consumer: str) -> None:
        self._shoppers.discard(consumer)
        self.share = min(self.share * math.exp(_STEP), 1.0)
