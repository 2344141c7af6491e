"""Any file of text or cells as batches of Arrow strings, before its columns have types."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tender.errors import BadInput, LimitExceeded
from tender.tables.options import TableOptions
from tender.tables.text.delimited import Delimited, data_records, open_delimited
from tender.tables.text.encoding import open_text
from tender.tables.text.json_rows import json_objects
from tender.tables.text.layout import MAX_COLUMNS, Layout, clean_name
from tender.tables.text.records import Record
from tender.tables.text.spreadsheet import exact_number, open_sheet

_BATCH_CHARACTERS = 4_000_000
_BATCH_ROWS = 50_000
_EDGE = r'[^{0}"\s\pZ\x0b\x1a-\x1f\x85]'


@dataclass
class TextBatch:
    """Some rows of a file. An empty cell is null."""

    label: str
    lines: Sequence[int]
    columns: dict[str, pa.Array]
    delimiter: str = ""
    unnamed: set[str] = field(default_factory=set)
    """Columns that the header does not name. They are dropped if they stay empty."""
    declared: dict[str, str] = field(default_factory=dict)
    """What JSON says of a column: that it has only `strings`, or has `nested` values."""


def text_batches(
    path: Path, file_format: str, options: TableOptions, notes: list[str]
) -> Iterator[TextBatch]:
    """A file's rows, in at least one batch unless it is JSON with no rows."""
    if file_format == "jsonl":
        with open_text(path, options, notes) as text:
            yield from _json_batches(str(path), json_objects(text, path))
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


def _json_batches(
    label: str, objects: Iterator[tuple[int, int, dict[str, Any]]]
) -> Iterator[TextBatch]:
    rows: list[dict[str, Any]] = []
    lines, size = [], 0
    for line, length, row in objects:
        rows.append(row)
        lines.append(line)
        size += length
        if size > _BATCH_CHARACTERS / 2:
            yield _from_objects(label, lines, rows)
            rows, lines, size = [], [], 0
    if rows:
        yield _from_objects(label, lines, rows)


def _from_objects(label: str, lines: list[int], rows: list[dict[str, Any]]) -> TextBatch:
    keys = dict.fromkeys(chain.from_iterable(rows))
    if len(keys) > MAX_COLUMNS:
        raise LimitExceeded(f"{label} has more than the limit of {MAX_COLUMNS:,} different keys.")
    spellings: dict[str, list[str]] = {}
    for key in keys:
        spellings.setdefault(clean_name(key).casefold(), []).append(key)
    batch = TextBatch(label, lines, {}, "json")
    for same in spellings.values():
        name = clean_name(same[0]) or "unnamed"
        values = [row.get(same[0]) for row in rows]
        for key, i in ((key, i) for key in same[1:] for i, row in enumerate(rows) if key in row):
            if values[i] is not None:
                raise BadInput(
                    f"{label}, line {lines[i]}: '{same[0]}' and '{key}' are one name in SQL."
                )
            values[i] = rows[i][key]
        kinds = set(map(type, values)) - {type(None)}
        if kinds <= {str} or kinds <= {dict, list}:
            batch.declared[name] = "strings" if kinds <= {str} else "nested"
        try:
            texts = values if kinds <= {str} else [_json_text(value) for value in values]
            batch.columns[name] = pa.array(texts, pa.string())
        except UnicodeError:
            raise BadInput(f"{label}: '{name}' holds an escape that is half a character.") from None
    return batch


def _json_text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float):
        return exact_number(value)
    return str(value) if type(value) is int else json.dumps(value, ensure_ascii=False)
