"""A small table as text with line numbers, for files that Tender reads itself.

Only a Parquet file needs Arrow.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from tender.errors import BadInput, LimitExceeded, Message, did_you_mean
from tender.tables.options import TableOptions
from tender.tables.sources import find_files
from tender.tables.text.delimited import data_records, open_delimited
from tender.tables.text.encoding import open_text
from tender.tables.text.json_rows import LongNumber, ObjectReader
from tender.tables.text.layout import MAX_COLUMNS, Layout
from tender.tables.text.records import Record
from tender.tables.text.spellings import parse_number, spelling_of
from tender.tables.text.spreadsheet import open_sheet
from tender.tables.text.streams import detect_format, open_bytes

_Objects = Iterator[tuple[int, dict[str, Any]]]

_PLAIN = re.compile(r"(-?\d{1,30}(\.\d+)?)?", re.ASCII)
_EDITS = {
    "footer_rows": "To go on, remove that row and any under it.",
    "first_row": "To go on, remove that row.",
    "header_row": "Put the columns' names on the first line, and remove anything above them.",
    "uneven": "Give that row a value for each column, or remove it.",
    "quotes": 'Close the quote, and write a quote inside a quoted value twice: "5"" disk".',
    "sheet": "Save the sheet that you mean as a file of its own.",
}


class NoOptions(TableOptions):
    """For a command that takes no table options: a doubt says how to change the file instead."""

    def doubt(self, cause: str, *options: str, purpose: str = "") -> Message:
        named = (option.partition("=")[0] for option in options)
        edit = next(filter(None, map(_EDITS.get, named)), None)
        return Message(f"{cause} {edit}") if edit else super().doubt(cause, *options)


@dataclass(frozen=True)
class TextRows:
    """A header and the rows under it. Each row has one cell for each name; none is all empty."""

    path: Path
    header: list[str]
    rows: list[Record]
    delimiter: str
    notes: list[str]

    def numbers(self, index: int) -> list[float | None]:
        """A column's numbers, by the file's own decimal mark; None where a cell says "no value"."""
        cells = {row.cells[index] for row in self.rows}
        if self.delimiter == "," and all(map(_PLAIN.fullmatch, cells)):
            return [float(row[index]) if row[index] else None for _, row in self.rows]
        decimal = self._decimal(index, cells)
        values = {cell: parse_number(cell, decimal) for cell in cells}
        for line, row in self.rows:
            if values[row[index]] is None and spelling_of(row[index]).kind != "missing":
                raise BadInput(
                    f"{self.path}, line {line}: {self.header[index]} is '{row[index][:40]}', which "
                    f"is not a number{' with a decimal comma' * (decimal == 'comma')}."
                )
        return [None if (v := values[row[index]]) is None else float(v) for _, row in self.rows]

    def _decimal(self, index: int, cells: set[str]) -> str:
        own = _traits(cells)
        usual = "open:," not in own and self.delimiter == ","
        if "point" in own or "comma" in own or usual or not own & {"open:,", "open:."}:
            return "comma" if "comma" in own and "point" not in own else "point"
        proven = _traits({cell for _, row in self.rows for cell in row}) & {"point", "comma"}
        if len(proven) == 1 or not (proven or "open:," in own or self.delimiter == ";"):
            return proven.pop() if proven else "point"
        line, row = next(r for r in self.rows if _traits({r.cells[index]}) & {"open:,", "open:."})
        raise BadInput(
            f"{self.path}, line {line}: '{row[index]}' in {self.header[index]} could have a "
            "decimal or a thousands mark. Write numbers like 1234.5, with commas between values."
        )


def read_text_rows(path: Path, max_rows: int = 1_000_000) -> TextRows:
    """Read one file, in any of the ways that the table reader takes."""
    files = find_files([path])
    if len(files) > 1:
        raise BadInput(f"{path} names {len(files)} files. Name one.")
    notes: list[str] = []
    with _open(files[0].path, max_rows, notes) as (layout, records, delimiter):
        rows = list(islice(data_records(layout, records), max_rows + 1))
    if len(rows) > max_rows:
        raise LimitExceeded(f"{path} has more than the limit of {max_rows:,} rows.")
    layout.refuse_totals(rows[-20:])
    return TextRows(path, layout.names, rows, delimiter, notes)


@contextmanager
def _open(
    path: Path, max_rows: int, notes: list[str]
) -> Iterator[tuple[Layout, Iterator[Record], str]]:
    options = NoOptions()
    file_format = detect_format(path, options)
    if file_format == "xlsx":
        with open_sheet(path, options, notes) as (layout, records):
            yield layout, records, ""
    elif file_format == "csv":
        with open_delimited(path, options, notes) as file:
            yield file.layout, file.dialect.records(file.lines), file.dialect.delimiter
    else:
        objects = _json(path, options, notes) if file_format == "jsonl" else _parquet(path)
        rows = list(islice(objects, max_rows + 1))
        keys = list(dict.fromkeys(key for _, row in rows for key in row))
        if len(keys) > MAX_COLUMNS:
            raise LimitExceeded(f"{path} has more than the limit of {MAX_COLUMNS:,} columns.")
        records = (Record(line, [_cell(row.get(key)) for key in keys]) for line, row in rows)
        yield Layout(str(path), keys, 1, replace(options, footer_rows=0)), records, ","


def _json(path: Path, options: TableOptions, notes: list[str]) -> _Objects:
    reader = ObjectReader(str(path))
    with open_text(path, options, notes) as text:
        for block in chain(iter(lambda: text.read(1 << 20) + text.readline(64), ""), [""]):
            yield from ((line, row) for line, _, row in reader.objects(block))


def _parquet(path: Path) -> _Objects:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with open_bytes(path) as stream:
            batches = pq.ParquetFile(stream).iter_batches(1_000)
            yield from enumerate((row for batch in batches for row in batch.to_pylist()), 1)
    except (pa.ArrowException, ValueError, OverflowError) as error:
        raise BadInput(f"{path} is not a Parquet file that can be read ({error}).") from None


def _cell(value: object) -> str:
    if isinstance(value, LongNumber):
        return value.text
    return "" if value is None else str(value).encode(errors="replace").decode()


def _traits(cells: set[str]) -> set[str]:
    marked = (spelling_of(cell) for cell in cells if "," in cell or "." in cell)
    return {trait for spelling in marked if spelling.kind == "number" for trait in spelling.traits}


def find_column(table: TextRows, names: Sequence[str]) -> int | None:
    """The column with the first of these names that the table has, whatever its case or spacing."""
    header = [re.sub(r"[\W_]+", "_", name).strip("_").lower() for name in table.header]
    return next((header.index(name) for name in names if name in header), None)


def need_column(table: TextRows, names: Sequence[str]) -> int:
    """`find_column`, for a column that must be there."""
    index = find_column(table, names)
    if index is None:
        hint = did_you_mean(names[0], table.header)
        raise BadInput(f"{table.path} has no column named {' or '.join(names)}.{hint}")
    return index
