"""Finds parameters and quoted names in SQL, past its strings and comments."""

from __future__ import annotations

import re
from collections.abc import Callable

_TOKEN = re.compile(
    r"""
      --[^\n]* | /\*.*?(?:\*/|\Z)
    | [eE]'(?:[^'\\]|\\.|'')*+'? | '[^']*+'?
    | (?P<quoted>"(?:[^"]|"")*+")
    | (?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?:(?P=tag)|\Z)
    | \$(?P<parameter>[^\W\d]\w*)
    | \w[\w$]*
    """,
    re.VERBOSE | re.DOTALL,
)


def respell(
    sql: str, parameter: Callable[[str], str], quoted: Callable[[str], str] = lambda name: name
) -> str:
    """Replace each `$name`, given in lower case without its sign, and each `"name"`."""

    def replacement(token: re.Match[str]) -> str:
        if token["parameter"]:
            return parameter(token["parameter"].lower())
        return quoted(token["quoted"]) if token["quoted"] else token[0]

    return _TOKEN.sub(replacement, sql)
