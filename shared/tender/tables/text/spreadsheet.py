"""The rows of an xlsx sheet, as the text that its values stand for."""

from __future__ import annotations

import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

from tender.errors import BadInput, did_you_mean
from tender.tables.options import TableOptions
from tender.tables.text.layout import HEAD_ROWS, Layout, find_layout
from tender.tables.text.records import Record
from tender.tables.text.streams import detect_format, open_bytes

if TYPE_CHECKING:
    from tender.tables.text.workbook import Sheet, Stored, Workbook

_RESPELLED = re.compile(r"\d+\.\d*0|\d+[eE]\d+")
"""Text that a number would not give back: a version such as `1.10`, a code such as `12E3`."""
_CUT_SHORT = re.compile(r"[1-9]\d{14}0{1,5}")


@contextmanager
def open_sheet(
    path: Path,
    options: TableOptions,
    notes: list[str],
    found_elapsed: Callable[[int], None] = lambda index: None,
) -> Iterator[tuple[Layout, Iterator[Record]]]:
    """The layout of a workbook's table, and the records under its header.

    `found_elapsed` is told the index of a column that has a duration, before its record comes.
    """
    from tender.tables.text.merged import unmerged

    def note(cause: str, purpose: str, option: str) -> None:
        notes.append(options.doubt(cause, option, purpose=purpose) if options.table else cause)

    book = _workbook(path)
    sheet = _choose_sheet(path, book, options, notes)
    label = f"{path}, sheet '{sheet.title}'"
    with _blaming(f"{label} is damaged"):
        ranges = book.merged(sheet)
    records = _records(label, book, sheet, options, notes, found_elapsed)
    head = list(islice(records, HEAD_ROWS + (options.header_row or 0)))
    width = max((len(record.cells) for record in head), default=0)
    head = [_padded(record, width) for record in head]
    layout = find_layout(label, head, options, notes)
    rows = (_padded(r, width) for r in chain(head, records) if r.line >= layout.first_line)
    yield layout, unmerged(_without_last(rows, options.footer_rows or 0), ranges, layout, note)


def sheets_of(path: Path, options: TableOptions) -> tuple[list[str], str]:
    """The visible sheets that hold anything, and the one that is read, if the options settle it."""
    filled, chosen = list[str](), ""
    with suppress(BadInput):
        if detect_format(path, options) == "xlsx":
            book = _workbook(path)
            filled = [s.title for s in book.sheets if s.visible and _head_widths(path, book, s)]
            chosen = _choose_sheet(path, book, options, []).title
    return filled, chosen


def _workbook(path: Path) -> Workbook:
    from tender.tables.text.workbook import Workbook

    with open_bytes(path) as stream:
        content = io.BytesIO(stream.read())
    with _blaming(f"{path} is not an xlsx workbook that can be read"):
        return Workbook(content)


@contextmanager
def _blaming(cause: str) -> Iterator[None]:
    """A damaged part can raise nearly anything, from the archive, the parser or a conversion."""
    try:
        yield
    except (BadInput, MemoryError):
        raise
    except Exception as error:
        raise BadInput(f"{cause} ({error}).") from None


def _choose_sheet(path: Path, book: Workbook, options: TableOptions, notes: list[str]) -> Sheet:
    sheets = {sheet.title: sheet for sheet in book.sheets}
    if options.sheet is not None:
        for title, sheet in sheets.items():
            if title.strip().casefold() == options.sheet.strip().casefold():
                return sheets.get(options.sheet, sheet)
        hint = did_you_mean(options.sheet, sheets) or f" It has {', '.join(sheets)}."
        raise BadInput(f"{path} has no sheet '{options.sheet}'.{hint}")
    heads = {s.title: _head_widths(path, book, s) for s in book.sheets if s.visible}
    filled = [title for title, head in heads.items() if head]
    tables = [title for title in filled if sum(width > 1 for width in heads[title]) > 1] or filled
    named = [title for title in tables if title.casefold() == options.table.casefold()]
    if len(named or tables) != 1:
        if not tables:
            raise BadInput(f"{path} is empty: a table needs at least a header.")
        cause = f"{path} has a table on each of the sheets {', '.join(tables[:10])}."
        raise BadInput(options.doubt(cause, f"sheet={tables[0]}"))
    if len(filled) > 1:
        notes.append(f"{path}: the sheet '{(named or tables)[0]}' was read.")
    return sheets[(named or tables)[0]]


def _head_widths(path: Path, book: Workbook, sheet: Sheet) -> list[int]:
    """How many values each of a sheet's first rows has."""
    with _blaming(f"{path}, sheet '{sheet.title}' is damaged"):
        widths = (sum(bool(cell.value.strip()) for cell in row) for row in book.rows(sheet))
        return list(islice(filter(None, widths), 50))


def _records(
    label: str,
    book: Workbook,
    sheet: Sheet,
    options: TableOptions,
    notes: list[str],
    found_elapsed: Callable[[int], None],
) -> Iterator[Record]:
    from tender.tables.text.cells import Elapsed, cell_text

    noted: set[int] = set()
    with _blaming(f"{label} is damaged"):
        for row in book.rows(sheet):
            texts = {}
            for cell in row:
                if cell.has_formula and cell.kind == "n" and not cell.value:
                    raise BadInput(
                        f"{label}, cell {cell.name}: the formula has no saved result. "
                        "Open the workbook in a spreadsheet program and save it."
                    )
                if text := cell_text(cell, book.from_1904):
                    texts[cell.column] = text
                if isinstance(text, Elapsed):
                    found_elapsed(cell.column - 1)
                if cell.column not in noted and (caution := _caution(cell, text, book, options)):
                    noted.add(cell.column)
                    notes.append(f"{label}, cell {cell.name}: {caution}")
            if texts:
                yield Record(row[0].row, [texts.get(i + 1, "") for i in range(max(texts))])


def _caution(cell: Stored, text: str, book: Workbook, options: TableOptions) -> str | None:
    """Why a cell may not be read as the value that was meant."""
    if cell.kind == "s" and options.table and _RESPELLED.fullmatch(text):
        return (
            f"'{text[:40]}' is stored as text, but among numbers it may be read as one. "
            "The table option types can keep it as text."
        )
    if cell.kind == "n" and _CUT_SHORT.fullmatch(text):
        return f"{text} may have lost its last digits, since a spreadsheet keeps only 15."
    if cell.has_formula and book.uncalculated and cell.value == "0":
        return (
            "the formula's saved result is 0, and may never have been calculated. "
            "To be sure, recalculate the workbook in a spreadsheet program and save it."
        )
    return None


def _padded(record: Record, width: int) -> Record:
    return Record(record.line, record.cells + [""] * (width - len(record.cells)))


def _without_last(records: Iterator[Record], count: int) -> Iterator[Record]:
    held = deque(islice(records, count))
    for record in records:
        held.append(record)
        yield held.popleft()
