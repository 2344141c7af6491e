"""Any file of text or cells as batches of Arrow strings, before its columns have types."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tender.tables.options import TableOptions
from tender.tables.text.batch import TextBatch
from tender.tables.text.delimited import Delimited, data_records, open_delimited
from tender.tables.text.json_batches import json_batches
from tender.tables.text.layout import Layout
from tender.tables.text.records import Record
from tender.tables.text.spreadsheet import open_sheet

_BATCH_CHARACTERS = 4_000_000
_BATCH_ROWS = 50_000
_EDGE = r'[^{0}"\s\pZ\x0b\x1a-\x1f\x85]'


def text_batches(
    path: Path, file_format: str, options: TableOptions, notes: list[str]
) -> Iterator[TextBatch]:
    """A file's rows, in at least one batch unless it is JSON with no rows."""
    if file_format == "jsonl":
        yield from json_batches(path, options, notes)
    elif file_format == "xlsx":
        with open_sheet(path, options, notes) as (layout, records):
            rows = data_records(layout, records)
            size = max(1, 500_000 // len(layout.names))
            chunks = iter(lambda: list(islice(rows, size)), [])
            yield from _framed(layout, (_from_records(layout, chunk, "") for chunk in chunks))
    else:
        with open_delimited(path, options, notes) as file:
            yield from _framed(file.layout, _delimited_batches(file))


def _framed(layout: Layout, batches: Iterable[TextBatch]) -> Iterator[TextBatch]:
    yield _from_records(layout, [], "")
    last: list[Record] = []
    for batch in batches:
        yield batch
        tail = zip(*(column[-20:].to_pylist() for column in batch.columns.values()), strict=True)
        rows = [[cell or "" for cell in row] for row in tail]
        last = last[-20:] + list(map(Record, batch.lines[-20:], rows))
    layout.refuse_totals(last)


def _delimited_batches(file: Delimited) -> Iterator[TextBatch]:
    while chunk := _take(file.lines):
        yield _read_regular(file, chunk) or _read_any(file, chunk)


def _take(lines: Iterator[tuple[int, str]]) -> list[tuple[int, str]]:
    chunk, size = [], 0
    for line in islice(lines, _BATCH_ROWS):
        chunk.append(line)
        size += len(line[1])
        if size > _BATCH_CHARACTERS:
            break
    return chunk


def _read_regular(file: Delimited, chunk: list[tuple[int, str]]) -> TextBatch | None:
    """Let Arrow split the lines, which is much faster, if each is one tidy record."""
    delimiter, width = file.dialect.delimiter, len(file.layout.names)
    if delimiter not in ",;\t|" or not file.dialect.quotes or width > 500:
        return None
    lines = pa.array([line for _, line in chunk], pa.string())
    mark = re.escape(delimiter)
    edge = _EDGE.format(mark)
    cell = rf'(?:"(?:[^"\r\n]|"")*"|{edge}(?:[^{mark}"\r\n]*{edge})?)?'
    tidy = pc.match_substring_regex(lines, rf"^{cell}(?:{mark}{cell})*\r?\n?$")
    blank = pc.match_substring_regex(lines, rf'^(?:[{mark}"\r\n]*$|\x{{feff}})')
    if not pc.all(tidy).as_py() or pc.any(blank).as_py():
        return None
    names = [str(i) for i in range(width)]
    content = "".join(line for _, line in chunk).encode() + b"\n"
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(content),
            pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
            pa.csv.ParseOptions(delimiter=delimiter),
            pa.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    return _named(file.layout, range(chunk[0][0], chunk[-1][0] + 1), columns, delimiter)


def _read_any(file: Delimited, chunk: list[tuple[int, str]]) -> TextBatch:
    unread = chunk[::-1]
    own = (unread.pop() for _ in chunk)
    records = []
    for record in file.dialect.records(chain(own, file.lines)):
        records.append(record)
        if not unread:
            break
    rows = list(data_records(file.layout, records))
    return _from_records(file.layout, rows, file.dialect.delimiter)


def _from_records(layout: Layout, records: list[Record], delimiter: str) -> TextBatch:
    columns = [
        pa.array([record.cells[i] or None for record in records], pa.string())
        for i in range(len(layout.names))
    ]
    return _named(layout, [record.line for record in records], columns, delimiter)


def _named(layout: Layout, lines: Sequence[int], columns: list[pa.Array], mark: str) -> TextBatch:
    batch = TextBatch(layout.label, lines, {}, mark)
    taken = {name.casefold() for name in layout.names}
    for i, (name, column) in enumerate(zip(layout.names, columns, strict=True), 1):
        if not name:
            name = f"column{i}"
            while name in taken:
                name += "_"
            batch.unnamed.add(name)
        batch.columns[name] = column
    return batch
