"""Figures as a page shows them."""

from __future__ import annotations

import re
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, ROUND_UP, Decimal

from markupsafe import Markup

from tender.money import places
from tender.units import month_bounds

_KINDS = {
    "VARCHAR": "text",
    "BOOLEAN": "yes or no",
    "DATE": "date",
    "TIMESTAMP": "date and time",
    "TIME": "time",
    r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER": "whole number",
    "DOUBLE|FLOAT|DECIMAL": "number",
}


def money(
    amount: Decimal, decimals: int | None = None, *, signed: bool = False, at_most: bool = False
) -> Markup:
    """Dollars, exactly unless `decimals` is given. A tiny amount's leading zeros are made faint."""
    decimals = places([amount], exact=True) if decimals is None else decimals
    rounding = ROUND_UP if at_most else ROUND_HALF_UP
    digits = f"${abs(amount).quantize(Decimal(1).scaleb(-decimals), rounding):,f}"
    sign = "−" if amount < 0 else "+" * (signed and amount > 0)
    if tiny := re.fullmatch(r"(\$0\.00+)([1-9]\d*)", digits):
        digits = Markup('<span class="zeros">{}</span>{}').format(*tiny.groups())
    return Markup('<span class="money">{}{}</span>').format(sign, digits)


def rounded(amount: Decimal) -> Markup:
    """Dollars to three digits, or to the cent."""
    return money(amount, places([amount]))


def plain_number(value: float) -> str:
    """Three digits, with no exponent."""
    return f"{Decimal(f'{value:.3g}'):,f}".replace("-", "−")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def moment(time: datetime | None) -> Markup:
    """In UTC, which the page's script turns into the reader's own zone."""
    if time is None:
        return Markup()
    shown = f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    return Markup('<time datetime="{}">{}</time>').format(time.isoformat(), shown)


def months_since(first: datetime | None) -> list[str]:
    """Each month in UTC as `YYYY-MM`, from this one back to that of the moment."""
    now = datetime.now(UTC)
    newest, oldest = (12 * each.year + each.month - 1 for each in (now, first or now))
    return [f"{n // 12}-{n % 12 + 1:02}" for n in range(newest, oldest - 1, -1)]


def month_name(month: str) -> str:
    return f"{month_bounds(month)[0]:%B %Y}"


def kind(sql_type: str) -> str:
    """A column's type in everyday words, where there are any."""
    found = (word for name, word in _KINDS.items() if re.fullmatch(rf"({name})[^\[]*", sql_type))
    return next(found, sql_type.lower())
