"""Figures and the library's messages, as a page shows them."""

from __future__ import annotations

import re
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, ROUND_UP, Decimal

from markupsafe import Markup

from tender.money import places
from tender.tables.options import split_mend

_CHOICES = {
    "date_order=dmy": "The day comes first",
    "date_order=mdy": "The month comes first",
    "decimal=point": "Decimals follow a point, as in 1,234.5",
    "decimal=comma": "Decimals follow a comma, as in 1.234,5",
    "footer_rows=1": "Leave the last row out",
    "footer_rows=0": "Keep the last row",
    "header_row=0": "There is no header",
    "uneven=true": "Leave the missing cells empty",
    "quotes=false": "Quotes are plain characters",
}
_CHOICE_PATTERNS = {
    r"types\.(.+)=(\w+)": "Read “{0}” as {1}",
    r"missing=(.*)": "“{0}” means no value",
    r"header_row=(\d+)": "The header is on line {0}",
    r"first_row=(\d+)": "The data starts on line {0}",
    r"delimiter=(.+)": "It is separated by a {0}",
    r"sheet=(.+)": "Use the sheet “{0}”",
    r"encoding=(?!NAME)(.+)": "It is {0}",
}
_FOR_THE_TERMINAL = {
    r"^(sql|workflow: [\w.-]+), line": "Line",
    r"^(sql|workflow): ": "The query: ",
    r"^time_value: ": "Your own figure: ",
    r"^deadline: ": "The deadline: ",
    r"min_on_time is": "you asked for at least",
    r"^budget: ": "The most to pay: ",
    r"list the file under tables \(--table NAME=PATH\)": "upload the file, and use its name",
    r" Give it under params, or as --param \S+": " Write the value into the query.",
    r"set its table's option types": "change its type on the table's page",
}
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


def kind(sql_type: str) -> str:
    """A column's type in everyday words, where there are any."""
    found = (word for name, word in _KINDS.items() if re.fullmatch(rf"({name})[^\[]*", sql_type))
    return next(found, sql_type.lower())


def plainly(message: str) -> str:
    """One of the library's messages, without its advice for job files and flags."""
    statement, options = split_mend(message)
    if options:
        statement = re.sub(r"\. [^.]*:$", ".", statement)
    for pattern, replacement in _FOR_THE_TERMINAL.items():
        statement = re.sub(pattern, replacement, statement)
    return statement


def choices(message: str) -> list[tuple[str, str]]:
    """The table options that a message offers and that need no typing, each with its label."""
    labelled = ((option, _label(option)) for option in split_mend(message)[1])
    return [(option, label) for option, label in labelled if label]


def _label(option: str) -> str:
    if option in _CHOICES:
        return _CHOICES[option]
    for pattern, label in _CHOICE_PATTERNS.items():
        if match := re.fullmatch(pattern, option, re.DOTALL):
            return label.format(*match.groups())
    return ""
