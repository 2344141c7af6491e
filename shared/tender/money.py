"""Money as an integer count of nano-dollars, and its spellings."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal

from tender.errors import BadInput

NANOS_PER_DOLLAR = 10**9
_EXACT_PLACES = 9
MAX_NANOS = 10**18
"""A billion dollars: the largest amount, so that sums stay inside a 64-bit integer."""

_AMOUNT = re.compile(
    r"(?:\$|usd)?\s*(?P<number>[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?)"
    r"\s*(?:(?P<cents>c|¢|cents?)|\$|usd|dollars?)?",
    re.IGNORECASE | re.ASCII,
)


def parse_money(text: str | float | Decimal) -> int:
    """Read `$2`, `2.50`, `$1,200` or `15c` as nano-dollars. A bare number is dollars."""
    spelled = str(text).strip()
    match = _AMOUNT.fullmatch(spelled)
    if match is None or (match["cents"] and spelled.startswith("$")):
        raise BadInput(f"'{spelled}' is not an amount of money. Write it as $2, 2.50 or 15c.")
    dollars = Decimal(match["number"].replace(",", "")) / (100 if match["cents"] else 1)
    nanos = round(dollars * NANOS_PER_DOLLAR)
    if nanos > MAX_NANOS:
        raise BadInput(f"'{spelled}' is more than the limit of $1,000,000,000.")
    return nanos


def to_nanos(dollars: float) -> int:
    """Round an optimiser's figure to the nearest nano-dollar."""
    return round(dollars * NANOS_PER_DOLLAR)


def to_dollars(nanos: int) -> float:
    """Give an amount to the optimiser. Never use the result for bookkeeping."""
    return nanos / NANOS_PER_DOLLAR


def to_decimal(nanos: int) -> Decimal:
    """The exact amount in dollars."""
    return Decimal(decimal_string(nanos))


def decimal_string(nanos: int) -> str:
    """The exact amount in dollars with no exponent, as JSON and CSV carry it."""
    whole, fraction = divmod(abs(nanos), NANOS_PER_DOLLAR)
    digits = f"{fraction:09d}".rstrip("0").ljust(2, "0")
    return f"{'-' if nanos < 0 else ''}{whole}.{digits}"


def format_money(nanos: int) -> str:
    """The exact amount for a person: `$0.00012345`, `-$2.50`."""
    return f"{'-' if nanos < 0 else ''}${decimal_string(abs(nanos))}"


def format_money_short(nanos: int) -> str:
    """An amount rounded to cents or to three significant digits, whichever shows more."""
    return format_money(round(nanos, -min(7, max(0, len(str(abs(nanos))) - 3))))


def format_dollars(dollars: Decimal) -> str:
    """`format_money`, for the SDK's amounts."""
    return format_money(int(dollars * NANOS_PER_DOLLAR))


def format_dollars_short(dollars: Decimal) -> str:
    """`format_money_short`, for the SDK's amounts."""
    return format_money_short(int(dollars * NANOS_PER_DOLLAR))


def places(amounts: Iterable[Decimal | None], *, exact: bool = False) -> int:
    """The decimals for a column: all that it has, or three digits of its smallest amount."""
    present = [amount.normalize() for amount in amounts if amount]
    needed = max((-int(amount.as_tuple().exponent) for amount in present), default=2)
    enough = max((2 - amount.adjusted() for amount in present), default=2)
    return max(2, min(_EXACT_PLACES, needed, needed if exact else enough))
