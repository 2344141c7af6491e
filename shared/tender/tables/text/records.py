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

    def __init__(self, line: int) -> None:
        super().__init__(line)
        self.line = line


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quotes: bool = True

    def records(self, lines: Iterable[tuple[int, str]]) -> Iterator[Record]:
        """The records of numbered lines. It takes no line beyond the record that it gives."""
        source = iter(lines)
        padding = "[ ]*" if self.delimiter != " " else ""
        quoted = re.compile(rf'{padding}"((?:[^"]++|"")*+)("{padding})?')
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
                text += _rest_of_field(number, more)
                match = quoted.match(text, start)
            end = text.find(self.delimiter, match.end() if match else start)
            end = len(text) if end < 0 else end
            if match and not text[match.end() : end].strip():
                cells.append(match[1].replace('""', '"'))
            elif runs_on or (match and self.delimiter in match[1]):
                raise BrokenQuote(number)
            else:
                cells.append(text[start:end].strip())
            start = end + 1
        return cells


def _rest_of_field(number: int, more: Iterator[tuple[int, str]]) -> str:
    lines, size = [], 0
    for _, line in more:
        lines.append(line)
        if '"' in line.replace('""', ""):
            return "".join(lines)
        size += len(line)
        if size > MAX_RECORD_CHARACTERS:
            break
    raise BrokenQuote(number)
