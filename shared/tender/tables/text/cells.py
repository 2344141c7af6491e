"""The text that a workbook's cell stands for."""

from __future__ import annotations

import re
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache

from openpyxl.styles.numbers import STRIP_RE, is_date_format, is_timedelta_format
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from tender.tables.text.spellings import exact_number
from tender.tables.text.workbook import Stored

_LONGEST_CLOCK_DAYS = 10_000
"""Shown as a time alone, a greater number is a moment after 1927 and a smaller one a duration."""
_LONGEST_DAYS = 100_000_000
_ISO_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


class Elapsed(str):
    """The text of a cell that holds a duration: `-36:00:00.25`."""


def cell_text(cell: Stored, from_1904: bool) -> str:
    """Numbers, dates and durations in spellings that have one meaning."""
    value, epoch = cell.value.strip(), MAC_EPOCH if from_1904 else WINDOWS_EPOCH
    try:
        if cell.kind == "b":
            return str(value == "true" or (value != "false" and int(value) != 0))
        if cell.kind == "d":
            return _from_iso(value, _shown_as(cell.number_format), epoch)
        if cell.kind == "n" and (shown := _shown_as(cell.number_format)):
            return _from_days(float(value), shown, epoch)
        if cell.kind == "n":
            return _number(value, cell.number_format)
    except (ValueError, OverflowError):
        pass  # It is not what its cell says it is. As text it is kept, and its column asks.
    return value


@lru_cache(maxsize=1_024)
def _shown_as(number_format: str) -> str:
    """`elapsed` for `[h]:mm`, `clock` for `h:mm`, `date`, or nothing for a plain number."""
    if not is_date_format(number_format):
        return ""
    if is_timedelta_format(number_format):
        return "elapsed"
    codes = STRIP_RE.sub("", number_format.split(";")[0]).lower()
    return "clock" if re.search("[hs]", codes) and not re.search("[dy]", codes) else "date"


def _number(value: str, number_format: str) -> str:
    if not value.lstrip("+-").isdigit():
        real = float(value)
        if not real.is_integer() or abs(real) >= 1e18:
            return exact_number(real)
        value = str(int(Decimal(repr(real))))  # int(1.23456789012345e17) ends in 4992.
    return str(int(value)).zfill(0 if number_format.strip("0") else len(number_format))


def _from_days(days: float, shown: str, epoch: datetime) -> str:
    beyond_the_clock = not 0 <= round(days * 86_400_000) < 86_400_000
    if shown == "elapsed" or (shown == "clock" and beyond_the_clock and days < _LONGEST_CLOCK_DAYS):
        return _elapsed(days)
    return _moment(from_excel(days, epoch))


def _from_iso(value: str, shown: str, epoch: datetime) -> str:
    if parts := _ISO_DURATION.fullmatch(value):
        days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
        days += hours / 24 + minutes / 1_440 + seconds / 86_400
        return _elapsed(-days if parts[1] else days)
    value = value.removesuffix("Z")
    if ":" in value[:4]:
        clock = datetime.combine(epoch, time.fromisoformat(value), None)
        return _from_days((clock - epoch) / timedelta(days=1), shown or "clock", epoch)
    moment = datetime.fromisoformat(value)
    if shown in ("elapsed", "clock") and not moment.tzinfo:
        return _from_days(_days(moment, epoch), shown, epoch)
    rounding = round(moment.microsecond, -3) - moment.microsecond
    return _moment(moment + timedelta(microseconds=rounding))


def _days(moment: datetime, epoch: datetime) -> float:
    """A spreadsheet's days before March 1900 are one fewer, as it counts a 29 February."""
    days = (moment - epoch) / timedelta(days=1)
    return days - (epoch == WINDOWS_EPOCH and 1 <= days < 61)


def _moment(value: date | time | timedelta | None) -> str:
    if isinstance(value, datetime) and value.time() == time() and not value.tzinfo:
        return str(value.date())
    return str(value)


def _elapsed(days: float) -> Elapsed:
    """To the millisecond, as a spreadsheet's times are. Finer digits are the noise of its sums."""
    if abs(days) > _LONGEST_DAYS:
        raise OverflowError(days)
    total = round(days * 86_400_000)
    seconds, milliseconds = divmod(abs(total), 1_000)
    clock = f"{seconds // 3_600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return Elapsed("-" * (total < 0) + clock + f".{milliseconds:03}".rstrip("0").rstrip("."))
