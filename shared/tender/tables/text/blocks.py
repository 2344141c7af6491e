"""Cutting delimited text into blocks of whole records, which can then be split side by side."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tender.tables.text.buffers import Mask, Places, cut, matching
from tender.tables.text.delimited import Delimited
from tender.tables.text.lines import too_long
from tender.tables.text.records import MAX_RECORD_CHARACTERS, Dialect

# Row groups of long rows end where blocks do, so these two are part of a table's digest.
_BLOCK_CHARACTERS = 4_000_000
_BLOCK_LINES = 50_000

_LINES_AHEAD = 64
_LEAST_BYTES_FOR_ARROW = 16_000


@dataclass(frozen=True)
class Grammar:
    """Patterns for RE2 that agree with `Dialect.records`."""

    dialect: Dialect
    width: int

    @cached_property
    def tidy(self) -> str:
        """A record that Arrow splits rightly. A value may be padded, or have an inch mark."""
        if not self.dialect.quotes:
            return self._record(rf"[^{self.mark}\r\n\x1a]*")
        odd = rf"{self.mark}\r\n\x1a"
        if self.dialect.backslash:
            return self._record(rf'{self._quoted}|[^"{odd}]*')
        return self._record(rf'{self._quoted}|{self._padding}(?:[^" {odd}][^{odd}]*)?')

    @cached_property
    def padded(self) -> str:
        """A record that would be tidy without the spaces outside its quotes."""
        padding = self._padding
        return self._record(rf'{padding}{self._quoted}{padding}|[^"{self.mark}\r\n\x1a]*')

    def ends_outside(self, *, starts_inside: bool) -> str:
        """A line that does not end inside quotes."""
        mark, padding = self.mark, self._padding
        inside = r'[^"\\]|""|\\[\s\S]' if self.dialect.backslash else '[^"]|""'
        closed = rf'(?:{inside})*"(?:[^"{mark}][^{mark}]*)?'
        cell = rf'(?:{padding}(?:"{closed}|[^" {mark}][^{mark}]*)?)'
        return rf"{closed if starts_inside else cell}(?:{mark}{cell})*"

    def plain_line(self, width: int) -> str:
        """A line that would have so many values if quotes meant nothing."""
        return self.mark.join([rf"[^{self.mark}\r\n]*"] * width)

    def _record(self, cell: str) -> str:
        return self.mark.join([f"(?:{cell})"] * self.width) + r"\r?\n?"

    @property
    def _quoted(self) -> str:
        return r'"(?:[^"\\]|""|\\[^\\])*"' if self.dialect.backslash else '"(?:[^"]|"")*"'

    @property
    def mark(self) -> str:
        return rf"\x{{{ord(self.dialect.delimiter):x}}}"

    @property
    def _padding(self) -> str:
        return " *" if self.dialect.delimiter != " " else ""


@dataclass(frozen=True)
class Block:
    """Some text, cut into its records, or just into lines if it is small."""

    content: memoryview
    bounds: Places
    lines: Places
    """The line on which each record starts."""
    tidy: Mask
    """It leaves out records of several lines."""
    is_small: bool = False
    """A whole file that Python splits sooner than Arrow could start."""

    @property
    def records(self) -> pa.Array:
        return cut(self.content, self.bounds)


def blocks(file: Delimited, grammar: Grammar) -> Iterator[Block]:
    """A file's data in blocks."""
    text = _Unread(file)
    text.fill(_BLOCK_LINES)
    if text.ended and 0 < len(text.content) < _LEAST_BYTES_FOR_ARROW:
        count = len(text.sizes)
        yield replace(text.take(np.arange(count + 1), np.zeros(count, np.bool_)), is_small=True)
    while len(text.sizes):
        over = np.searchsorted(np.cumsum(text.sizes), _BLOCK_CHARACTERS, "right") + 1
        count = min(int(over), _BLOCK_LINES, len(text.sizes))
        yield text.take(*_records(text, count, grammar))
        text.fill(_BLOCK_LINES)


def _records(text: _Unread, count: int, grammar: Grammar) -> tuple[Places, Mask]:
    """The bounds, in lines, of the records that start in the first lines, and which are tidy."""
    if text.has_breaks and (paired := _by_counting(text, count, grammar)) is not None:
        return paired, np.diff(paired) == 1
    lines = text.lines(count)
    tidy = np.zeros(count, np.bool_)
    if grammar.dialect.delimiter.isascii():
        tidy = matching(lines.view(pa.binary()), grammar.tidy)
    outside = grammar.ends_outside(starts_inside=False)
    if tidy.all() or not grammar.dialect.quotes or matching(lines.filter(~tidy), outside).all():
        return np.arange(count + 1), tidy
    ahead, text.has_breaks = _LINES_AHEAD, True
    while True:
        text.fill(count + ahead, count)
        lines = text.lines(count + ahead)
        ends = np.flatnonzero(~_inside_after(lines, grammar)) + 1
        last = int(np.searchsorted(ends, count))
        if last < len(ends) or len(lines) < count + ahead:
            break
        ahead *= 8
    # A quote that never closes makes a last record, which is refused when it is split.
    bounds = np.concatenate([[0], ends, [len(lines)]])[: last + 2]
    return bounds, tidy[bounds[:-1]] & (np.diff(bounds) == 1)


def _by_counting(text: _Unread, count: int, grammar: Grammar) -> Places | None:
    """The same bounds, where some values have line breaks and every quote is one of a pair."""
    if not grammar.dialect.delimiter.isascii():
        return None
    text.fill(count + _LINES_AHEAD, count)
    ends = np.flatnonzero(~text.is_odd(count + _LINES_AHEAD)) + 1
    last = int(np.searchsorted(ends, count))
    bounds = np.concatenate([[0], ends[: last + 1]])
    is_right = last < len(ends) and matching(text.records(bounds), grammar.tidy).all()
    return bounds if is_right else None


def _inside_after(lines: pa.Array, grammar: Grammar) -> Mask:
    """Whether each line ends inside quotes.

    A line either leaves the same state whatever it found, or keeps the state, or swaps it. So the
    state is that of the last line of the first sort, swapped as often as the lines since then do.
    """
    opens = ~matching(lines, grammar.ends_outside(starts_inside=False))
    stays = ~matching(lines, grammar.ends_outside(starts_inside=True))
    parity = np.logical_xor.accumulate(np.concatenate([[False], opens]))
    settled = np.maximum.accumulate(np.where(opens == stays, np.arange(len(lines)), 0))
    return np.asarray(parity[1:] ^ parity[settled])


class _Unread:
    """The lines that have been read from a file and are in no block yet."""

    def __init__(self, file: Delimited) -> None:
        self._file, self._line = file, file.layout.first_line
        self.content, self.ended = memoryview(b""), False
        self._bounds: Places = np.zeros(1, np.intp)
        self.sizes: Places = np.zeros(0, np.intp)
        """Of each line, in characters."""
        self.has_breaks = False
        """Whether a value so far has had a line break."""

    def fill(self, count: int, past: int | None = None) -> None:
        """Read until there are so many lines, or a block's text, or a record's past some lines."""
        most = _BLOCK_CHARACTERS if past is None else MAX_RECORD_CHARACTERS + _BLOCK_CHARACTERS
        parts: list[bytes | memoryview] = [self.content]
        while len(self.sizes) < count and self.sizes[past:].sum() <= most and not self.ended:
            parts.append(chunk := next(self._file.chunks, b""))
            self.ended = not chunk
            if chunk:
                self._measure(chunk)
        if len(parts) > 1:
            self.content = memoryview(b"".join(parts))

    def _measure(self, chunk: bytes) -> None:
        codes = np.frombuffer(chunk, np.uint8)
        ends = codes == ord("\n")
        if b"\r" in chunk:
            ends[:-1] |= (codes[:-1] == ord("\r")) & ~ends[1:]
        ends[-1] = True
        bounds = np.concatenate([[0], np.flatnonzero(ends) + 1])
        sizes = (
            np.diff(bounds) if chunk.isascii() else pc.utf8_length(cut(chunk, bounds)).to_numpy()
        )
        if sizes.max() >= MAX_RECORD_CHARACTERS:
            line = self._line + len(self.sizes) + int(sizes.argmax())
            raise too_long(self._file.layout.label, line)
        self._bounds = np.concatenate([self._bounds, bounds[1:] + self._bounds[-1]])
        self.sizes = np.concatenate([self.sizes, sizes])

    def lines(self, count: int) -> pa.Array:
        return cut(self.content, self._bounds[: count + 1])

    def records(self, bounds: Places) -> pa.Array:
        return cut(self.content, self._bounds[bounds]).view(pa.binary())

    def is_odd(self, count: int) -> Mask:
        """Whether the quotes up to the end of each of the first lines are odd in number."""
        ends = self._bounds[1 : count + 1]
        quotes = np.flatnonzero(np.frombuffer(self.content, np.uint8)[: ends[-1]] == ord('"'))
        return np.asarray(np.searchsorted(quotes, ends) % 2 == 1)

    def take(self, bounds: Places, tidy: Mask) -> Block:
        """Give up the records with these bounds, which are in lines."""
        count = int(bounds[-1])
        end = int(self._bounds[count])
        block = Block(self.content[:end], self._bounds[bounds], bounds[:-1] + self._line, tidy)
        self.content, self._bounds = self.content[end:], self._bounds[count:] - end
        self.sizes, self._line = self.sizes[count:], self._line + count
        return block
