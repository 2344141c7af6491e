"""Splitting delimited text into records.

The standard library's reader cannot say whether a field was quoted, and that decides whether the
spaces around it are padding or data.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

MAX_RECORD_CHARACTERS = 16_000_000


class Record(NamedTuple):
    """One row of a file, and the line or sheet row on which it starts."""

    line: int
    cells: list[str]


class BrokenQuote(ValueError):
    """A quoted field does not end where a field can."""

    def __init__(self, line: int, text: str) -> None:
        super().__init__(line)
        self.line, self.has_backslash = line, '\\"' in text


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quotes: bool = True
    escape: str | None = None
    """What comes before a quote inside quotes. With None it is a `quote`, but not for certain."""

    @property
    def backslash(self) -> bool:
        return self.quotes and self.escape == "backslash"

    def records(self, lines: Iterable[tuple[int, str]]) -> Iterator[Record]:
        """The records of numbered lines. It takes no line beyond the record that it gives."""
        source = iter(lines)
        padding = "[ ]*" if self.delimiter != " " else ""
        quoted = re.compile(rf'{padding}"({self._inside})("{padding})?')
        for number, line in source:
            if self.quotes and '"' in line:
                yield Record(number, self._split(number, line, source, quoted))
            else:
                yield Record(number, [cell.strip() for cell in line.split(self.delimiter)])

    def _split(
        self, number: int, text: str, more: Iterator[tuple[int, str]], quoted: re.Pattern[str]
    ) -> list[str]:
        cells: list[str] = []
        start = 0
        while start <= len(text):
            match = quoted.match(text, start)
            runs_on = match is not None and match[2] is None
            if runs_on:
                text += self._rest_of_field(number, text, more)
                match = quoted.match(text, start)
            end = text.find(self.delimiter, match.end() if match else start)
            end = len(text) if end < 0 else end
            cell = text[start:end].strip()
            if match and not text[match.end() : end].strip():
                cells.append(self._unescaped(match[1]))
            elif match and (runs_on or self.delimiter in match[1] or self._is_escaped(match[1])):
                raise BrokenQuote(number, text)
            else:
                cells.append(cell.replace('\\"', '"') if self.backslash else cell)
            start = end + 1
        return cells

    @property
    def _inside(self) -> str:
        return r'(?:[^"\\]++|""|\\[\s\S])*+' if self.backslash else '(?:[^"]++|"")*+'

    def _unescaped(self, inside: str) -> str:
        if self.backslash:
            return re.sub(r'\\([\\"])|"(")', r"\1\2", inside)
        return inside.replace('""', '"')

    def _is_escaped(self, inside: str) -> bool:
        """Whether a value that goes on after its closing quote was written with backslashes."""
        return self.backslash or (self.escape is None and inside.endswith("\\"))

    def _rest_of_field(self, number: int, text: str, more: Iterator[tuple[int, str]]) -> str:
        lines, size = [], 0
        closes = re.compile(f'{self._inside}"')
        for _, line in more:
            lines.append(line)
            if closes.match(line):
                return "".join(lines)
            size += len(line)
            if size > MAX_RECORD_CHARACTERS:
                break
        raise BrokenQuote(number, text)
