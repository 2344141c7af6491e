"""CSV and its relatives: which character separates the values, and the rows under the header."""

from __future__ import annotations

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import IO

from tender.errors import BadInput, LimitExceeded
from tender.tables.options import TableOptions
from tender.tables.text.encoding import open_text
from tender.tables.text.layout import HEAD_ROWS, Layout, find_layout
from tender.tables.text.records import MAX_RECORD_CHARACTERS, BrokenQuote, Dialect, Record
from tender.tables.text.spellings import parse_number

_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")

Lines = Iterator[tuple[int, str]]


@dataclass(frozen=True)
class Delimited:
    """An open file whose `lines`, numbered from 1, start at its first row of data."""

    dialect: Dialect
    layout: Layout
    lines: Lines


@contextmanager
def open_delimited(path: Path, options: TableOptions, notes: list[str]) -> Iterator[Delimited]:
    """Open a file and work out its dialect and its header."""
    with open_text(path, options, notes) as text:
        lines = numbered_lines(text, path)
        head = list(islice(lines, HEAD_ROWS + (options.header_row or 0)))
        start = "".join(line for _, line in head)[:4_000]
        if not options.delimiter and len(_CONTROL.findall(start)) > max(3, len(start) / 20):
            raise BadInput(f"{path} is not text, and not Parquet or xlsx either.")
        delimiter, footer_rows = options.delimiter, options.footer_rows or 0
        if head and head[0][1].startswith("```"):
            head, footer_rows = head[1:], footer_rows + 1
        if head and (declared := _SEP_LINE.fullmatch(head[0][1].rstrip("\r\n"))):
            head, delimiter = head[1:], delimiter or declared[1]
        dialect = Dialect(delimiter or _sniff(path, head, options), options.quotes)
        try:
            layout = find_layout(str(path), _head_records(dialect, head), options, notes)
            rest = dropwhile(lambda line: line[0] < layout.first_line, head)
            lines = chain(rest, dropwhile(lambda line: line[0] < layout.first_line, lines))
            yield Delimited(dialect, layout, _without_footer(lines, footer_rows, dialect))
        except BrokenQuote as broken:
            cause = f"{path}, line {broken.line}: a value opens a quote and does not close it."
            purpose = "Close it, or if quotes are plain characters here"
            raise BadInput(options.doubt(cause, "quotes=false", purpose=purpose)) from None


def numbered_lines(text: IO[str], path: Path) -> Lines:
    """A text's lines with their ends, none longer than the limit."""
    for number, line in enumerate(iter(lambda: text.readline(MAX_RECORD_CHARACTERS), ""), 1):
        if len(line) == MAX_RECORD_CHARACTERS:
            limit = f"{MAX_RECORD_CHARACTERS:,} characters"
            raise LimitExceeded(f"{path}, line {number}: longer than the limit of {limit}.")
        yield number, line


def data_records(layout: Layout, records: Iterable[Record]) -> Iterator[Record]:
    """The records that are not empty, each with one cell for each column."""
    for record in records:
        if any(record.cells) and record.cells != ["\x1a"]:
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
    for delimiter in ",;\t|":
        with suppress(BrokenQuote):
            records = _head_records(Dialect(delimiter, options.quotes), head)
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


def _without_footer(lines: Lines, count: int, dialect: Dialect) -> Lines:
    if count == 0:
        return lines
    return _held_back(lines, count, f" \t\r\n{dialect.delimiter}")


def _held_back(lines: Lines, count: int, blank: str) -> Lines:
    held: deque[tuple[int, str]] = deque()
    filled = 0
    for line in lines:
        held.append(line)
        filled += bool(line[1].strip(blank))
        while filled > count:
            filled -= bool(held[0][1].strip(blank))
            yield held.popleft()
