"""What one cell's text can mean: numbers, dates and times as different countries write them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache

MISSING_WORDS = frozenset(
    ["na", "n/a", "#n/a", "<na>", "null", "none", "nat", "\\n", "-", "–", "—"]
)
BOOLEANS = {
    "true": True,
    "false": False,
    "wahr": True,
    "falsch": False,
    "vrai": True,
    "faux": False,
}

_REMEMBERED = 1 << 14
"""The same days and amounts come in block after block."""
_PLAIN = str.maketrans("０１２３４５６７８９．，－＋−–\xa0\u202f\u2009’", "0123456789.,-+--   '")
_CURRENCY = r"(?:R|US|CA?|AU?|NZ|HK|MX)?\$|[€£¥￥₹₽₩₺₪₴₫฿]|zł|Kč|(?:kr\.?|CHF|Ft)(?!\d)"
_UNIT = re.compile(f"{_CURRENCY}|%")
_DECORATED = re.compile(
    rf"(?P<open>\(?)(?P<sign>[-+]?) ?(?:(?:{_CURRENCY}) *)?(?P<inner>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?)(?P<power>[eE][-+]?\d{1,3})?"
    rf"(?P<trailing>-?) ?(?P<after>{_CURRENCY}|%|)(?P<close>\)?)",
    re.ASCII,
)
_ACCOUNTS_LOSS = re.compile(rf"^({_CURRENCY}) *\(")
_ACCOUNTS_ZERO = re.compile(rf"(?:{_CURRENCY}) *-|- +(?:{_CURRENCY})")
"""A spreadsheet's accounting format writes -5 as `$ (5.00)` and 0 as `$ -`."""
_WHOLE_MONEY = re.compile(r"(?<!R)[$£¥￥₹] *[-(]?\d+,\d")
"""`$1,200`: nobody who puts these signs first writes three decimals after a comma."""
_DIGITS = {
    decimal: re.compile(
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}(?:(?P=group)\d{{3}})*"
        rf"|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{mark}](?P<fraction>\d+))?"
    )
    for decimal, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_NOT_FINITE = re.compile(r"[-+]?inf(inity)?|nan", re.IGNORECASE | re.ASCII)
_CODE = re.compile(
    r"(?P<led>0\d+|\+\d{7,})|(?P<long>\d{19,})"
    r"|(?P<dotted>(?:(?:25[0-5]|2[0-4]\d|1?\d?\d)(?:\.|$)){4})",
    re.ASCII,
)
"""Digits that are no quantity: a postcode, a telephone number, a long id, an IP address."""
_PROSE = re.compile(r"^(?!.*inf)\D*[a-z]{4}\D*$|[a-z]{10}|[#@_=]")
_CODED = re.compile(r"\d+[eE]\d+", re.ASCII)
_FLOAT = re.compile(r"\d[eE]|inf|nan", re.IGNORECASE)
_FINER = re.compile(r":\d\d[.,]\d{6}0*[1-9]")

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d{1,9}))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r"(?: ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?[0-5]\d)?))?"
_TIME = re.compile(_CLOCK, re.ASCII)
_MOMENTS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{day}(?:(?:t|,? +){_CLOCK}{_ZONE})?")
    for day in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<one>\d\d?)(?P<mark>[-/.])(?P<two>\d\d?)(?P=mark)(?P<year>\d{4})",
        r"(?P<one>\d\d?)(?P<mark>/)(?P<two>\d\d?)/(?P<year>\d\d)",
        r"(?P<one>\d\d)(?P<mark>\.)(?P<two>\d\d)\.(?P<year>\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{3,9})[.,]?[-/ ]?"
        r"(?P<year>\d\d|\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
    )
]


@dataclass(frozen=True)
class Spelling:
    """What a cell looks like.

    `kind` is number, date, time, boolean, code (digits that are not a quantity), missing or text.
    `traits` say what it proves about its column: a convention (`point`, `comma`, `dmy`, `mdy`),
    that it needs one (`open:.`, `open:,`, `open`), or a property (`fraction`, `clock`, `zoned`,
    `unzoned`, `unit:$`, `bare` for 1 to 999 with no mark, `padded` for the likes of `1,200`,
    `float` for an exponent or infinity, `coded` for the likes of `12E3`, `finer` for nanoseconds).
    """

    kind: str
    traits: tuple[str, ...] = ()


def spelling_of(text: str) -> Spelling:
    """Classify a cell that is not empty."""
    folded = text.strip().casefold()
    if folded in MISSING_WORDS or not folded:
        return Spelling("missing")
    if folded in BOOLEANS:
        return Spelling("boolean")
    if code := _CODE.fullmatch(folded):
        return Spelling("code", (code.lastgroup or "",))
    if len(folded) > 64 or _PROSE.search(folded):
        return Spelling("text")
    if parse_time(text) is not None:
        return Spelling("time", ("finer",) * bool(_FINER.search(text)))
    return _number_spelling(text) or _date_spelling(text) or Spelling("text")


def _number_spelling(text: str) -> Spelling | None:
    point, comma = parse_number(text, "point"), parse_number(text, "comma")
    if point is None and comma is None:
        return None
    if _CODED.fullmatch(text.strip()):
        return Spelling("number", ("coded",))
    traits = [f"unit:{unit}" for unit in _UNIT.findall(text)]
    traits += ["float"] * bool(_FLOAT.search(text))
    if point is None or comma is None:
        traits.append("comma" if point is None else "point")
    elif _WHOLE_MONEY.search(text):
        traits.append("point")
    elif point != comma and point == point:
        traits += ["padded"] * bool(re.search(r"[.,]\d\d0", text))
        return Spelling("number", (*traits, "open:," if "," in text else "open:."))
    elif re.fullmatch(r"\D*[1-9]\d{0,2}\D*", text):
        traits.append("bare")
    if isinstance(comma if point is None else point, float):
        traits.append("fraction")
    return Spelling("number", tuple(traits))


def parse_number(text: str, decimal: str) -> int | float | None:
    """The number that a cell spells with a decimal `point` or `comma`, or None."""
    if (plain := plain_number(text, decimal)) is None:
        return None
    is_whole = plain.lstrip("-").isdigit() and abs(int(plain)) < 2**63
    return int(plain) if is_whole else float(plain)


@lru_cache(_REMEMBERED)
def plain_number(text: str, decimal: str) -> str | None:
    """The same number with all its digits, as Python spells it."""
    plain = text.strip().translate(_PLAIN)
    if _NOT_FINITE.fullmatch(plain):
        return plain
    if _ACCOUNTS_ZERO.fullmatch(plain):
        return "0"
    match = _DECORATED.fullmatch(_ACCOUNTS_LOSS.sub(r"(\1", plain)) if len(plain) <= 64 else None
    digits = match and _DIGITS[decimal].fullmatch(match["digits"])
    if not match or not digits or bool(match["open"]) != bool(match["close"]):
        return None
    signs = match["open"] + match["sign"] + match["inner"] + match["trailing"]
    if len(signs) > 1 or (decimal == "comma" and "," in digits["whole"]):
        return None
    whole = ("" if signs in ("", "+") else "-") + (re.sub(r"\D", "", digits["whole"]) or "0")
    percent = match["after"] == "%"
    if not (digits["fraction"] or match["power"] or percent):
        return str(int(whole))
    power = int((match["power"] or "e0")[1:]) - 2 * percent
    number = f"{whole}.{digits['fraction'] or 0}e{power}"
    return number if math.isfinite(float(number)) else None


def _date_spelling(text: str) -> Spelling | None:
    dmy, mdy = parse_moment(text, "dmy"), parse_moment(text, "mdy")
    moment = dmy or mdy
    if moment is None:
        return None
    traits = []
    if dmy is None or mdy is None:
        traits.append("mdy" if dmy is None else "dmy")
    elif dmy != mdy:
        traits.append("open:." if re.match(r"\d+\.", text.strip()) else "open")
    if isinstance(moment, datetime):
        traits += ["clock", "zoned" if moment.tzinfo else "unzoned"]
        traits += ["finer"] * bool(_FINER.search(text))
    return Spelling("date", tuple(traits))


@lru_cache(_REMEMBERED)
def parse_moment(text: str, order: str) -> date | None:
    """The date or date and time that a cell spells, day first (`dmy`) or month first (`mdy`)."""
    plain = text.strip().translate(_PLAIN).lower()
    match = next(filter(None, (pattern.fullmatch(plain) for pattern in _MOMENTS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    if "one" in parts:
        parts["day"], parts["month"] = (parts["one"], parts["two"])[:: 1 if order == "dmy" else -1]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        day = date(year, _MONTHS.get(parts["month"]) or int(parts["month"]), int(parts["day"]))
        if parts["hour"] is None:
            return day
        moment = datetime.combine(day, _clock(match), _zone(parts["zone"]))
        return moment.astimezone(UTC) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return None


def exact_number(value: float) -> str:
    """A number in a spelling that no country reads otherwise: `1.234` as `1.2340`."""
    text = repr(value)
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def parse_time(text: str) -> time | None:
    """The time of day that a cell spells, or None."""
    match = _TIME.fullmatch(text.strip().translate(_PLAIN).lower())
    try:
        return _clock(match) if match else None
    except ValueError:
        return None


def _clock(match: re.Match[str]) -> time:
    hour = int(match["hour"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    microseconds = int((match["part"] or "").ljust(6, "0")[:6])
    return time(hour, int(match["minute"]), int(match["second"] or 0), microseconds)


def _zone(spelled: str | None) -> timezone | None:
    if spelled is None or spelled.isalpha():
        return UTC if spelled else None
    offset = timedelta(hours=int(spelled[1:3]), minutes=int(spelled[3:].lstrip(":") or 0))
    return timezone(-offset if spelled[0] == "-" else offset)
