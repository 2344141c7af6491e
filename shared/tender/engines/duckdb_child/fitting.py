"""SQL that reads a CSV's text as a type, and that tells whether a value is then still the same."""

from __future__ import annotations

import re
from typing import Literal

Ground = Literal["declared", "inherited", "guessed"]
"""Why a column might have a type. The weaker it is, the plainer each value must be spelled."""

_WHOLE = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BIGNUM|DECIMAL\([\d, ]+\)")
_MOMENT = re.compile(r"DATE|TIMESTAMP(_\w+| WITH TIME ZONE)?")
_CLOCK = re.compile(r"TIME(_NS| WITH TIME ZONE)?")
_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"
_PLAIN_NUMBER = r"-?(0|[1-9]\d*)(\.\d+)?"
"""A double holds any that has at most 15 digits."""
_PADDED = r"^\s*[-+]?0\d"
_CODE = r"^\s*(\+|\d+[eE]\d+\s*$)"
"""Programs write an exponent with a point or a sign. `1E5` and `+4930` are more often names."""
_NOT_FINITE = r"(?i)\s*-?(nan|inf|infinity)\s*"
_OFFSET = r":\d\d(\.\d+)?\s*[-+A-Za-z]"
_OTHER_THAN_UTC = r":\d\d(\.\d+)?\s*([-+][0:]*[1-9]|[A-TV-Y])"


def holds_empty(kind: str) -> bool:
    """Whether empty text is a value of the type."""
    return kind in ("VARCHAR", "BLOB") or bool(re.fullmatch(r"ENUM\((.*, )?''(, .*)?\)", kind))


def read_as(text: str, kind: str) -> str:
    """The value of the expression `text`, or null where it is none of this type."""
    if kind == "VARCHAR":
        return text
    if kind.endswith(("]", ")")) and not kind.startswith(("DECIMAL", "ENUM")):
        return f"try({text}::{kind})"  # TRY_CAST would make only the bad elements null.
    if _MOMENT.fullmatch(kind):
        dashed = rf"regexp_replace({text}, '^\s*(\d{{4}})\.(\d\d?)\.', '\1-\2-')"
        return f"coalesce(TRY_CAST({text} AS {kind}), TRY_CAST({dashed} AS {kind}))"
    return f"TRY_CAST({text} AS {kind})"


def misfit(text: str, kind: str, ground: Ground) -> str:
    """An aggregate: a value that this type would change or cannot hold, if there is one."""
    if kind == "VARCHAR":
        return "NULL"
    value = read_as(text, kind)
    is_plain = f"{text} IS NULL OR {text} = ''"
    if kind == "DOUBLE":
        is_plain += f" OR (strlen({text}) <= 15 AND regexp_full_match({text}, '{_PLAIN_NUMBER}'))"
    return f"""min(CASE WHEN {is_plain} THEN NULL WHEN {value}::VARCHAR = {text} THEN NULL
        WHEN {value} IS NOT NULL AND ({_is_same(text, value, kind, ground)}) THEN NULL
        ELSE {text} END)"""


def _is_same(text: str, value: str, kind: str, ground: Ground) -> str:
    """For a value that DuckDB would spell another way."""
    if _WHOLE.fullmatch(kind) or kind in ("DOUBLE", "FLOAT"):
        return _is_same_number(text, value, kind, ground)
    if _MOMENT.fullmatch(kind) or _CLOCK.fullmatch(kind):
        return _is_same_time(text, value, kind, ground)
    if ground == "declared":
        return "true"
    if kind in ("BOOLEAN", "UUID"):
        return f"lower(trim({text})) = {value}::VARCHAR"
    return "false"


def _is_same_number(text: str, value: str, kind: str, ground: Ground) -> str:
    """A cast keeps a number's size, so it is the same number if its digits are."""
    spelled = f"regexp_full_match({text}, '{_NUMBER}')"
    if ground != "declared":
        spelled += f" AND NOT regexp_matches({text}, '{_PADDED}')"
    if ground == "guessed":
        spelled += f" AND NOT regexp_matches({text}, '{_CODE}')"
    own = _digits(text)
    same = f"{own} = {_digits(f'{value}::VARCHAR')}"
    if _WHOLE.fullmatch(kind):
        return f"{spelled} AND {same}"
    # A program may print more of a float's digits than it takes to tell it from the next.
    printed = f"printf('%.' || least(greatest(length({own}) - 1, 0), 60) || 'e', {value}::DOUBLE)"
    same = f"isfinite({value})" if ground == "declared" else f"{same} OR {own} = {_digits(printed)}"
    return f"CASE WHEN {spelled} THEN {same} ELSE regexp_full_match({text}, '{_NOT_FINITE}') END"


def _digits(text: str) -> str:
    return f"trim(regexp_replace({text}, '[eE].*|[^0-9]', '', 'g'), '0')"


def _is_same_time(text: str, value: str, kind: str, ground: Ground) -> str:
    start = r"^\s*\d+:" if _CLOCK.fullmatch(kind) else r"^\s*\d{4}"
    tests = [f"regexp_matches({text}, '{start}')"]
    tests += [f"{_fraction(text)} = {_fraction(f'{value}::VARCHAR')}"]
    if kind in ("DATE", "TIMESTAMP_S"):
        tests += [f"{read_as(text, 'TIMESTAMP')} = TRY_CAST({value} AS TIMESTAMP)"]
    if not kind.endswith("ZONE"):
        tests += [f"NOT regexp_matches({text}, '{_OTHER_THAN_UTC}')"]
    elif ground == "inherited":
        tests += [f"regexp_matches({text}, '{_OFFSET}')"]
    return " AND ".join(tests)


def _fraction(text: str) -> str:
    return rf"regexp_extract({text}, ':\d\d\.(\d*[1-9])', 1)"
