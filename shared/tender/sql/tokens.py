"""The one tokeniser. It draws strings, comments and quoted names where DuckDB does.

It needs no DuckDB, takes any text, and is linear in its length. What is opened and never closed
runs to the end, for an engine to complain of.
"""

from __future__ import annotations

import enum
import functools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple


class Kind(enum.Enum):
    """What a token is. Each value names a group of the pattern below."""

    WORD = "word"
    """A keyword, or a name without quotes."""
    QUOTED_NAME = "quoted_name"
    STRING = "string"
    NUMBER = "number"
    PARAMETER = "parameter"
    """`$name` or `$1`."""
    SYMBOL = "symbol"
    """One character of an operator, or a bracket, comma or semicolon."""
    UNCLOSED_COMMENT = "comment"


class Token(NamedTuple):
    """A piece of the text, and where it starts."""

    kind: Kind
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


_SPACE = r"\s\u200b-\u200f\u2060\ufeff"
_LETTER = rf"(?:[A-Za-z_]|[^\x00-\x7f{_SPACE}])"
_NAME = rf"{_LETTER}(?:\w++|{_LETTER})*+"
_DIGITS = "[0-9]++(?>(?:_[0-9]++)*)"
_PATTERN = rf"""(?:[{_SPACE}]++|--[^\n\r]*+)*+
    (?: (?P<comment> /\* )
      | (?P<string> MORE [eE]'(?:[^'\\]|\\.?|'')*+'? | '(?:[^']|'')*+'?
                  | (?P<tag>\$(?:{_NAME})?\$).*?(?:(?P=tag)|\Z) )
      | (?P<word> {_LETTER}(?:[\w$]++|{_LETTER})*+ )
      | (?P<quoted_name> "(?:[^"]|"")*+"? | `(?:[^`]|``)*+`? )
      | (?P<number> (?:{_DIGITS}\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)? )
      | (?P<parameter> \$(?:{_DIGITS}|(?![eE]'){_NAME}) )
      | (?P<symbol> . ) )"""
_IN_SPARK = r"""[rR]'[^']*+'? | [rR]"[^"]*+"? | '(?:[^'\\]|\\.?)*+'? | "(?:[^"\\]|\\.?)*+"? |"""
_COMMENT_MARK = re.compile(r"/\*|\*/")
_KINDS: dict[str | None, Kind] = {kind.value: kind for kind in Kind}


@functools.cache
def _pattern(for_spark: bool) -> re.Pattern[str]:
    return re.compile(_PATTERN.replace("MORE", _IN_SPARK * for_spark), re.VERBOSE | re.DOTALL)


def tokens(sql: str, dialect: str = "duckdb", at: int = 0) -> Iterator[Token]:
    """The tokens of a text, without its spaces and comments. Spark has strings of its own."""
    pattern = _pattern(dialect == "spark")
    while match := pattern.match(sql, at):
        kind, at = _KINDS[match.lastgroup], match.end()
        start = match.start(kind.value)
        if kind is not Kind.UNCLOSED_COMMENT:
            yield Token(kind, sql[start:at], start)
        elif (closed_at := _end_of_comment(sql, start)) is not None:
            at = closed_at
        else:
            yield Token(kind, sql[start:], start)
            return


def parameter_names(sql: str) -> set[str]:
    """The `name` of each `$name`, as it is written."""
    found = tokens(sql) if "$" in sql else ()
    return {token.text[1:] for token in found if token.kind is Kind.PARAMETER}


def respell(
    sql: str,
    parameter: Callable[[str], str | None],
    quoted: Callable[[str], str | None] = lambda name: None,
) -> str:
    """Replace each `$name`, given in lower case without its sign, and each `"name"`.

    One for which its function gives None stays as it is.
    """
    pieces, copied = [], 0
    for token in tokens(sql):
        replacement = None
        if token.kind is Kind.PARAMETER and not token.text[1].isdigit():
            replacement = parameter(token.text[1:].lower())
        elif token.kind is Kind.QUOTED_NAME:
            replacement = quoted(token.text)
        if replacement is not None:
            pieces += [sql[copied : token.start], replacement]
            copied = token.end
    return "".join([*pieces, sql[copied:]])


def _end_of_comment(sql: str, start: int) -> int | None:
    """Comments nest."""
    depth = 0
    for mark in _COMMENT_MARK.finditer(sql, start):
        depth += 1 if mark[0] == "/*" else -1
        if depth == 0:
            return mark.end()
    return None
