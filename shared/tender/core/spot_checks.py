"""How often an agent's work is checked at random, and what it forfeits if it is found guilty.

A cheat saves at most the price. Checked with chance `q`, it returns the price and forfeits
`price / q`, so that cheating has a negative expected value on every single contract. Under a
guarantee a false result can also save the stake, so the price here then includes it.
"""

from __future__ import annotations

import math
from fractions import Fraction

__all__ = ["check_share", "forfeit_nanos"]

_ALWAYS_CHECKED = 5


def check_share(
    least_share: float, checks_passed: int, price_nanos: int, cover_nanos: int
) -> float:
    """The chance that a contract is checked: zero if the admin's `least_share` is.

    Until an agent has passed five checks since it came or was last convicted, all its work is
    checked, and each further pass halves the share. It is never so low that `cover_nanos`, what
    the agent has in the market besides this price, would not pay the forfeit.
    """
    if least_share <= 0:
        return 0.0
    newcomer = math.pow(0.5, max(0, checks_passed + 1 - _ALWAYS_CHECKED))
    covered = math.nextafter(price_nanos / max(1, cover_nanos), math.inf)
    return min(1.0, max(least_share, newcomer, covered))


def forfeit_nanos(price_nanos: int, share: float) -> int:
    """`price / share`, rounded up."""
    if not 0 < share <= 1:
        raise ValueError("a share of checks must be above zero and at most 1")
    return math.ceil(price_nanos / Fraction(share))
