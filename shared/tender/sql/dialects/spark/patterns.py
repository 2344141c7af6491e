"""Patterns for LIKE, regular expressions and formats of time, as Spark must be given them.

Each function gives None for a pattern that is not known to mean the same.
"""

from __future__ import annotations

import re

_SPACES = r" \t\n\f\r"
_ESCAPE = r"\\[dDwWtnr]|\\[!-/:-@\[-`{-~]"
_REGEX_PART = re.compile(
    rf"""(?P<set> \[\^?+ (?: {_ESCAPE} | \\s | &(?!&) | [^][\\&] )+ \] )
       | (?P<count> (?: [*+?] | \{{\d+(?:,\d*)?\}} ) \?? )
       | \(\?: | \((?!\?) | {_ESCAPE} | \\[sS] | [^][\\({{}}]""",
    re.VERBOSE,
)
_IN_JAVA = {".": r"[^\n]", "$": r"\z", r"\s": f"[{_SPACES}]", r"\S": f"[^{_SPACES}]"}
_FIELDS = {"Y": "yyyy", "m": "MM", "d": "dd", "H": "HH", "M": "mm", "S": "ss"}
_FIELDS |= {"-m": "M", "-d": "d", "-H": "H", "b": "MMM", "B": "MMMM"}
_ONLY_WRITTEN = {"y": "yy", "a": "EEE", "A": "EEEE", "j": "DDD", "I": "hh", "p": "a", "f": "SSSSSS"}


def like(pattern: str, escape: str) -> str | None:
    """A pattern whose escape is `escape`, if it has one, with a backslash for it."""
    parts = re.findall(f"{re.escape(escape)}.|.", pattern, re.DOTALL)
    if len(escape) > 1 or parts[-1:] == [escape]:
        return None
    return "".join(
        "\\" + part[-1] if part == "\\" or (len(part) == 2 and part[1] in "%_\\") else part[-1]
        for part in parts
    )


def regex(pattern: str) -> tuple[str, int] | None:
    """One of RE2's as Java's, and how many groups it has."""
    parts = list(_REGEX_PART.finditer(pattern))
    if "".join(part[0] for part in parts) != pattern:
        return None
    written = [""]
    for part in parts:
        # Java tries each turn of a repeated group on its stack, and keeps other captures.
        if part["count"] and written[-1] == ")" and part[0][0] != "?":
            return None
        in_set = part["set"] and re.sub(r"\\.", lambda m: m[0].replace(r"\s", _SPACES), part[0])
        written.append(in_set or _IN_JAVA.get(part[0], part[0]))
    return "".join(written), written.count("(")


def replacement(text: str, groups: int) -> str | None:
    r"""What replaces a match, with Java's `$1` for `\1`."""
    written = []
    for part in re.findall(r"\\.?|.", text, re.DOTALL):
        if re.fullmatch(r"\\[1-9]", part) and int(part[1]) <= groups:
            written.append(f"${part[1]}")
        elif part[0] == "\\" and part != "\\\\":
            return None
        else:
            written.append("\\" + part[-1] if part[-1] in "\\$0123456789" else part)
    return "".join(written)


def time_format(text: str, *, reading: bool) -> str | None:
    """A format of `strftime` or `strptime` as Java's."""
    fields = _FIELDS if reading else _FIELDS | _ONLY_WRITTEN
    parts, written = re.findall(r"%-?.?|[^%]+", text, re.DOTALL), [""]
    packed = re.search(r"%-?\w%", text)
    for part in parts:
        field = fields.get(part[1:]) if part[0] == "%" else f"'{part}'"
        if field is None or "'" in part or field[0] == written[-1][-1:]:
            return None
        # DuckDB reads a number of one digit where something divides it from the next.
        written.append(field[0] if reading and len(field) == 2 and not packed else field)
    return "".join(written) if parts and (not reading or "yyyy" in written) else None
