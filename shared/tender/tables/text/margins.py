"""Rows that are not data: empty ones, the header again, and what closes a table."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tender.errors import BadInput
from tender.tables.text.buffers import Mask
from tender.tables.text.layout import TAIL_ROWS, Layout, clean_name, is_data
from tender.tables.text.records import Record
from tender.tables.text.splitting import Rows, record_at


def data_rows(layout: Layout, parts: Iterable[Rows], notes: list[str]) -> Iterator[Rows]:
    """The same parts with only their data. The last are held back until the table's end is seen."""
    margins = _Margins(layout, notes)
    held: deque[Rows] = deque()
    for rows in parts:
        held.append(margins.inside(rows))
        while sum(len(later.lines) + len(later.misfits) for later in list(held)[1:]) >= TAIL_ROWS:
            yield margins.fitting(held.popleft())
        if len(rows.misfits) > TAIL_ROWS:
            layout.fit(next(each.misfits[0] for each in held if each.misfits))
    tail = sorted(record for rows in held for record in _last(rows))[-TAIL_ROWS:]
    end = _end_of_data(layout, tail, notes)
    for rows in held:
        if end is not None:
            rows = rows.only(rows.lines <= end)
            rows.misfits = [record for record in rows.misfits if record.line <= end]
        yield margins.fitting(rows, tail)
    layout.refuse_totals(tail)
    margins.report()


@dataclass
class _Tally:
    line: int = 0
    count: int = 0

    def add(self, lines: Iterable[int], count: int) -> None:
        self.line, self.count = self.line or int(next(iter(lines), 0)), self.count + count


class _Margins:
    def __init__(self, layout: Layout, notes: list[str]) -> None:
        self._layout, self._notes, self._options = layout, notes, layout.options
        self._empty, self._headers, self._swallowing = _Tally(), _Tally(), 0
        self._next_line = 0
        cells = {cell for cell in layout.header if cell}
        cased = {s for c in cells for s in (c, c.lower(), c.upper(), c.title(), clean_name(c))}
        marked = {f"\ufeff{q}{cell}{q}" for cell in cased for q in ("", '"')}
        is_named = self._options.header_row != 0 and not all(map(is_data, cells))
        self._spellings = pa.array(sorted(cased | marked) if is_named else [], pa.string())

    def inside(self, rows: Rows) -> Rows:
        """Without empty rows and repeats of the header."""
        self._swallowing = self._swallowing or rows.swallowing or 0
        if not self._layout.delimiter:
            rows = self._with_gaps(rows)
        left_out = self._repeats(rows)
        if self._options.empty_rows != "keep" and all(c.null_count for c in rows.columns):
            empty = _empty(rows)
            self._empty.add(rows.lines[empty], int(empty.sum()))
            left_out |= empty
        return rows.only(~left_out) if left_out.any() else rows

    def _with_gaps(self, rows: Rows) -> Rows:
        """A sheet has no records for its empty rows."""
        if not len(rows.lines):
            return rows
        lines = np.arange(self._next_line or rows.lines[0], rows.lines[-1] + 1)
        self._next_line = int(lines[-1]) + 1
        gaps = ~np.isin(lines, rows.lines)
        if self._options.empty_rows != "keep" or not gaps.any():
            self._empty.add(lines[gaps], int(gaps.sum()))
            return rows
        places = pa.array(np.searchsorted(rows.lines, lines), mask=gaps)
        return Rows(lines, [column.take(places) for column in rows.columns], rows.misfits)

    def _repeats(self, rows: Rows) -> Mask:
        layout = self._layout
        repeats = np.ones(len(rows.lines), np.bool_)
        named = [i for i, cell in enumerate(layout.header) if cell]
        for i in named:
            repeats &= np.asarray(pc.is_in(rows.columns[i], self._spellings))
            if not repeats.any():
                return repeats
        header = [_folded(cell) for cell in layout.header]
        for index in np.flatnonzero(repeats):
            record = record_at(rows, int(index))
            cells = [_folded(cell) for cell in record.cells]
            repeats[index] = cells == header
            if cells != header and sorted(cells) == sorted(header):
                raise BadInput(
                    f"{layout.label}, line {record.line}: the header comes again, in another "
                    "order. Save each table in a file of its own, and name them all."
                )
        self._headers.add(rows.lines[repeats], int(repeats.sum()))
        return repeats & (len(named) > 1)

    def fitting(self, rows: Rows, tail: Iterable[Record] = ()) -> Rows:
        """Refuse the first record that has another width."""
        for record in rows.misfits[:1]:
            self._layout.fit(record, list(tail))
        return rows

    def report(self) -> None:
        label, options = self._layout.label, self._options
        if self._empty.count and options.empty_rows is None:
            count = self._empty.count
            what = "an empty row was" if count == 1 else f"{count:,} empty rows from here on were"
            cause = f"{label}, line {self._empty.line}: {what} left out."
            self._notes.append(options.doubt(cause, "empty_rows=keep", purpose="For rows of nulls"))
        if self._headers.count:
            is_lone = sum(map(bool, self._layout.header)) == 1
            fate = "was kept as a value" if is_lone else "was left out"
            again = f" ({self._headers.count:,} times in all)" * (self._headers.count > 1)
            self._notes.append(
                f"{label}, line {self._headers.line}: the header comes again, and {fate}{again}."
            )
        if self._swallowing:
            cause = f"{label}, line {self._swallowing}: a quoted value runs over several lines."
            self._notes.append(options.doubt(cause, "quotes=false", purpose="If each is a row"))


def _folded(cell: str) -> str:
    return clean_name(cell).strip('"').casefold()


def _empty(rows: Rows) -> Mask:
    return np.asarray(np.logical_and.reduce([np.asarray(c.is_null()) for c in rows.columns]))


def _last(rows: Rows) -> list[Record]:
    columns = [column[-TAIL_ROWS:].to_pylist() for column in rows.columns]
    cells = ([cell or "" for cell in row] for row in zip(*columns, strict=True))
    records = map(Record, rows.lines[-TAIL_ROWS:].tolist(), cells)
    return [record for record in records if any(record.cells)] + rows.misfits


def _end_of_data(layout: Layout, tail: list[Record], notes: list[str]) -> int | None:
    """The last line of data, if remarks under an empty row follow it."""
    options = layout.options
    if options.footer_rows is not None:
        return None
    first = len(tail)
    while first > 1 and may_be_remark(tail[first - 1], layout):
        first -= 1
    gaps = [_gap(before, row, layout) for before, row in pairwise(tail)]
    usual = min(gaps[: first - 1], default=1)  # Python on Windows ends each line twice.
    apart = [i for i, gap in enumerate(gaps, 1) if gap > usual]
    for at in range(first, len(tail)):
        if at in apart and layout.is_closing(tail[at]):
            layout.refuse_totals(tail)
            cause = f"{_quoted(layout, tail[at])} closes the table, and was left out."
            if all(map(layout.fits, tail[at:])):
                cause = options.doubt(cause, "footer_rows=0", purpose="If it is data")
            notes.append(cause)
            return tail[at - 1].line
    usually_fuller = first > 0 and all(sum(map(bool, row.cells)) > 1 for row in tail[:first])
    for at in range(first, len(tail) * usually_fuller):
        text, footer = _text(tail[at]), layout.footer_option(tail[at:])
        set_apart = at in apart and len(apart) <= max(1, len(tail) / 2)
        is_lone = sum(map(bool, tail[at].cells)) < min(3, len(layout.names))
        if layout.fits(tail[at]) and (set_apart or (is_lone and layout.is_closing(tail[at]))):
            layout.refuse_totals(tail)
            if len(text.split()) > 2:
                cause = f"{_quoted(layout, tail[at])} looks like a remark, not like data."
                raise BadInput(options.doubt(cause, footer, "footer_rows=0"))
            cause = f"{_quoted(layout, tail[at])} stands apart, and was read as a row."
            notes.append(options.doubt(cause, footer, purpose="To leave it out"))
            break
    return None


def may_be_remark(row: Record, layout: Layout) -> bool:
    """Whether a row that ends a file calls for a closer look."""
    return sum(map(bool, row.cells)) == 1 or layout.is_closing(row) or not layout.fits(row)


def _gap(before: Record, row: Record, layout: Layout) -> int:
    breaks = sum(cell.count("\n") for cell in before.cells) if layout.delimiter else 0
    return row.line - before.line - breaks


def _text(row: Record) -> str:
    return " ".join(filter(None, row.cells))


def _quoted(layout: Layout, row: Record) -> str:
    return f"{layout.label}, line {row.line}: '{_text(row)[:60]}'"
