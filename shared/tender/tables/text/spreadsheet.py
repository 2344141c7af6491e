"""The rows of an xlsx sheet, as the text that its values stand for."""

from __future__ import annotations

import io
import re
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from tender.errors import BadInput, did_you_mean
from tender.tables.options import TableOptions
from tender.tables.text.layout import HEAD_ROWS, Layout, find_layout
from tender.tables.text.records import Record
from tender.tables.text.streams import open_bytes

_RESPELLED = re.compile(r"\d+\.\d*0|\d+[eE]\d+")
"""Text that a number would not give back: a version such as `1.10`, a code such as `12E3`."""


@contextmanager
def open_sheet(
    path: Path, options: TableOptions, notes: list[str]
) -> Iterator[tuple[Layout, Iterator[Record]]]:
    """The layout of a workbook's table, and the records under its header."""
    from openpyxl import load_workbook

    with open_bytes(path) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
        content = io.BytesIO(stream.read())
        try:
            values, formulas = (
                load_workbook(content, read_only=True, data_only=saved) for saved in (True, False)
            )
        except Exception as error:  # openpyxl lets whatever a damaged part raises through.
            raise BadInput(f"{path} is not an xlsx workbook that can be read ({error}).") from None
        sheet = _choose_sheet(path, values, options, notes)
        label = f"{path}, sheet '{sheet.title}'"
        written = formulas[sheet.title] if _unsaved(content) else None
        records = _records(label, sheet, written, notes)
        head = list(islice(records, HEAD_ROWS + (options.header_row or 0)))
        width = max((len(record.cells) for record in head), default=0)
        head = [_padded(record, width) for record in head]
        layout = find_layout(label, head, options, notes)
        rows = (_padded(r, width) for r in chain(head, records) if r.line >= layout.first_line)
        yield layout, _without_last(rows, options.footer_rows or 0)


def _choose_sheet(path: Path, workbook: Any, options: TableOptions, notes: list[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    if options.sheet is not None:
        for title, sheet in sheets.items():
            if title.strip().casefold() == options.sheet.strip().casefold():
                return sheet
        hint = did_you_mean(options.sheet, sheets) or f" It has {', '.join(sheets)}."
        raise BadInput(f"{path} has no sheet '{options.sheet}'.{hint}")
    shown = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    heads = {s.title: list(islice(_records(str(path), s, None, []), 50)) for s in shown}
    filled = [title for title, head in heads.items() if head]
    tables = [t for t in filled if sum(sum(map(bool, r.cells)) > 1 for r in heads[t]) > 1] or filled
    named = [title for title in tables if title.casefold() == options.table.casefold()]
    if len(named or tables) != 1:
        if not tables:
            raise BadInput(f"{path} is empty: a table needs at least a header.")
        cause = f"{path} has a table on each of the sheets {', '.join(tables[:10])}."
        raise BadInput(options.doubt(cause, f"sheet={tables[0]}"))
    if len(filled) > 1:
        notes.append(f"{path}: the sheet '{(named or tables)[0]}' was read.")
    return sheets[(named or tables)[0]]


def _unsaved(content: io.BytesIO) -> bool:
    """Whether the workbook may hold a formula whose result was never calculated."""
    import zipfile

    archive = zipfile.ZipFile(content)
    for name in archive.namelist():
        if "worksheets/" in name:
            with archive.open(name) as part:
                last = b""
                while block := part.read(1 << 20):
                    if re.search(rb"</f>(<v ?/>|<v></v>)?</c>", last + block):
                        return True
                    last = block[-32:]
    return False


def _records(label: str, sheet: Any, formulas: Any, notes: list[str]) -> Iterator[Record]:
    noted: set[int] = set()
    sheet.reset_dimensions()  # Some writers state too few rows.
    if formulas is not None:
        formulas.reset_dimensions()
    written = formulas.iter_rows() if formulas is not None else None
    try:
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells = [_text(cell) for cell in row]
            notes.extend(_text_like_numbers(label, row, noted))
            for i, cell in enumerate(next(written) if written else ()):
                if cell.data_type == "f" and row[i].value is None and row[i].data_type == "n":
                    raise BadInput(
                        f"{label}, cell {cell.coordinate}: the formula has no saved result. "
                        "Open the workbook in a spreadsheet program and save it."
                    )
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Record(number, cells)
    except BadInput:
        raise
    except Exception as error:
        raise BadInput(f"{label} is damaged ({error}).") from None


def _text_like_numbers(label: str, row: Any, noted: set[int]) -> Iterator[str]:
    """A note for the first such cell of each column. Exports often store true numbers as text."""
    for index, cell in enumerate(row):
        if isinstance(cell.value, str) and index not in noted and _RESPELLED.fullmatch(cell.value):
            noted.add(index)
            yield (
                f"{label}, cell {cell.coordinate}: '{cell.value[:40]}' is stored as text, but "
                "among numbers it is read as one. The table option types can keep it as text."
            )


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        if value == int(value) and abs(value) < 1e18:
            shown = cell.number_format or ""
            return str(int(value)).zfill(len(shown) if re.fullmatch("0+", shown) else 0)
        return exact_number(value)
    return "" if value is None else str(value).strip()


def exact_number(value: float) -> str:
    """A number in a spelling that no country reads otherwise: `1.234` as `1.2340`."""
    text = repr(value)
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def _padded(record: Record, width: int) -> Record:
    return Record(record.line, record.cells + [""] * (width - len(record.cells)))


def _without_last(records: Iterator[Record], count: int) -> Iterator[Record]:
    held = deque(islice(records, count))
    for record in records:
        held.append(record)
        yield held.popleft()
