"""CSV and its relatives: which character separates the values, and the rows under the header."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, dropwhile
from pathlib import Path

from tender.errors import BadInput
from tender.tables.options import TableOptions
from tender.tables.text.encoding import open_utf8
from tender.tables.text.layout import HEAD_ROWS, Layout, find_layout
from tender.tables.text.lines import numbered, take_lines, whole_lines, without_footer
from tender.tables.text.records import BrokenQuote, Dialect, Record
from tender.tables.text.spellings import parse_number

DELIMITERS = ",;\t|"

_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Delimited:
    """An open file, from the layout's first line on."""

    dialect: Dialect
    layout: Layout
    chunks: Iterator[bytes]
    """Whole lines of UTF-8."""
    usual_width: int
    """How many values the first rows have, which a closing separator makes one too many."""

    @property
    def lines(self) -> Iterator[tuple[int, str]]:
        """The same text line by line, with their numbers."""
        return numbered(self.chunks, self.layout.first_line, self.layout.label)


@contextmanager
def open_delimited(path: Path, options: TableOptions, notes: list[str]) -> Iterator[Delimited]:
    """Open a file and work out its dialect and its header."""
    with open_utf8(path, options, notes) as content:
        first, rest = take_lines(whole_lines(content), HEAD_ROWS + (options.header_row or 0))
        head = list(numbered([first], 1, str(path)))
        start = "".join(line for _, line in head)[:4_000]
        if not options.delimiter and len(_CONTROL.findall(start)) > max(3, len(start) / 20):
            raise BadInput(f"{path} is not text, and not Parquet or xlsx either.")
        delimiter, footer_rows = options.delimiter, options.footer_rows or 0
        if head and head[0][1].startswith("```"):
            head, footer_rows = head[1:], footer_rows + 1
        if head and (declared := _SEP_LINE.fullmatch(head[0][1].rstrip("\r\n"))):
            head, delimiter = head[1:], delimiter or declared[1]
        dialect = _dialect(delimiter or _sniff(path, head, options), head, options)
        if dialect.escape != options.escape:
            cause = (
                f"{path}: a backslash was read as an escape before a quote, and inside quotes "
                "before a backslash. Any other was kept."
            )
            notes.append(options.doubt(cause, "escape=backslash", purpose="For every file"))
        try:
            records = _head_records(dialect, head)
            layout = find_layout(str(path), records, options, notes)
            layout = replace(layout, delimiter=dialect.delimiter)
            _, chunks = take_lines(chain([first], rest), layout.first_line - 1)
            chunks = without_footer(chunks, footer_rows, dialect.delimiter)
            yield Delimited(dialect, layout, chunks, _usual_width(layout, records))
        except BrokenQuote as broken:
            raise _unclosed(path, broken, dialect, options) from None


def _unclosed(path: Path, broken: BrokenQuote, dialect: Dialect, options: TableOptions) -> BadInput:
    place = f"{path}, line {broken.line}"
    if broken.has_backslash and dialect.escape is None:
        cause = f"{place}: a quote inside a value has a backslash before it."
        return BadInput(options.doubt(cause, "escape=backslash", "quotes=false"))
    cause = f"{place}: a value opens a quote and does not close it."
    purpose = "Close it, or if quotes are plain characters here"
    return BadInput(options.doubt(cause, "quotes=false", purpose=purpose))


def _usual_width(layout: Layout, head: list[Record]) -> int:
    rows = (row for row in head if row.line >= layout.first_line and any(row.cells))
    widths = Counter(len(row.cells) for row in rows if layout.fits(row))
    return max(widths, key=widths.__getitem__, default=len(layout.names))


def _dialect(delimiter: str, head: list[tuple[int, str]], options: TableOptions) -> Dialect:
    """Quotes are escaped by backslashes if the head makes sense in no other way."""
    usual = Dialect(delimiter, options.quotes is not False, options.escape)
    if usual.quotes and not usual.escape and any('\\"' in line for _, line in head):
        other = replace(usual, escape="backslash")
        if not _is_sound(usual, head) and _is_sound(other, head):
            return other
    return usual


def _is_sound(dialect: Dialect, head: list[tuple[int, str]]) -> bool:
    try:
        return bool(list(dialect.records(head)))
    except BrokenQuote:
        return False


def data_records(layout: Layout, records: Iterable[Record]) -> Iterator[Record]:
    """The records that are not empty, each with one cell for each column."""
    for record in records:
        if any(record.cells) and record.cells != ["\x1a"]:
            layout.may_hold_rows(record)
            yield Record(record.line, layout.fit(record))


def _head_records(dialect: Dialect, head: list[tuple[int, str]]) -> list[Record]:
    records: list[Record] = []
    try:
        for record in dialect.records(head):
            records.append(record)
    except BrokenQuote:  # The head may end inside a value.
        if not records:
            raise
    return records


def _sniff(path: Path, head: list[tuple[int, str]], options: TableOptions) -> str:
    """The delimiter that gives the most rows one width, and of those the widest.

    A comma in a title makes a false header. It shows in a later row that the comma leaves whole,
    or in commas that all prove to be decimal marks.
    """
    scores: dict[str, tuple[int, float, int, int]] = {}
    text = "".join(line for _, line in head)
    for delimiter in filter(text.__contains__, DELIMITERS):
        with suppress(BrokenQuote):
            records = _head_records(_dialect(delimiter, head, options), head)
            rows = [record.cells for record in records if any(record.cells)]
            widths = Counter(len(row) for row in rows if len(row) > 1)
            for width, count in widths.most_common(1):
                header_fits = len(rows[0]) > 1
                if header_fits or (count > len(rows) / 2 and not _one_column(rows, delimiter)):
                    stray_quotes = sum(cell.count('"') for row in rows for cell in row)
                    whole = sum(len(row) == 1 for row in dropwhile(lambda r: len(r) == 1, rows))
                    share = count / len(rows) + header_fits / 4
                    scores[delimiter] = (-whole, share, -stray_quotes, width)
                    if delimiter != "," and _decimal_commas([r for r in rows if len(r) == width]):
                        scores.pop(",", None)
    best = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and "\t" not in best:
        names = [{",": "comma", ";": "semicolon", "|": "pipe"}[delimiter] for delimiter in best]
        cause = f"{path} could be separated by a {' or a '.join(names)}."
        raise BadInput(options.doubt(cause, *(f"delimiter={name}" for name in names)))
    if not best:
        return ";" if any("," in line for _, line in head[1:]) and _numbers(head[1:]) else ","
    return "\t" if "\t" in best else best[0]


def _one_column(rows: list[list[str]], delimiter: str) -> bool:
    """Whether this is one column of numbers with decimal commas."""
    return delimiter == "," and _numbers((0, ",".join(row)) for row in rows[1:])


def _decimal_commas(rows: list[list[str]]) -> bool:
    """Whether, under a row of names, there are commas and each is in a number."""
    cells = [cell for row in rows[1:] for cell in row if "," in cell]
    is_named = not any(parse_number(cell, "comma") is not None for cell in rows[0])
    return is_named and bool(cells) and _numbers(enumerate(cells))


def _numbers(lines: Iterable[tuple[int, str]]) -> bool:
    return all(parse_number(line, "comma") is not None for _, line in lines if line.strip())
