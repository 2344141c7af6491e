"""Any file of text or cells as batches of Arrow strings, before its columns have types."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from tender.tables.options import TableOptions
from tender.tables.text.batch import TextBatch
from tender.tables.text.blocks import Grammar, blocks
from tender.tables.text.delimited import open_delimited
from tender.tables.text.json_batches import json_batches
from tender.tables.text.layout import Layout
from tender.tables.text.margins import data_rows
from tender.tables.text.splitting import Rows, from_records, split
from tender.tables.text.spreadsheet import open_sheet
from tender.tables.text.workers import ALONE, Workers

_SHEET_BATCH_CELLS = 500_000


def text_batches(
    path: Path,
    file_format: str,
    options: TableOptions,
    notes: list[str],
    workers: Workers = ALONE,
    *,
    verbatim: bool = False,
) -> Iterator[TextBatch]:
    """A file's rows, in at least one batch unless it is JSON with no rows."""
    if file_format == "jsonl":
        yield from json_batches(path, options, notes, workers, verbatim=verbatim)
    elif file_format == "xlsx":
        elapsed: set[int] = set()
        with open_sheet(path, options, notes, elapsed.add) as (layout, records):
            rows = (record for record in records if any(record.cells))
            size = max(1, _SHEET_BATCH_CELLS // len(layout.names))
            chunks = iter(lambda: list(islice(rows, size)), [])
            for batch in _named(layout, (from_records(layout, iter(c)) for c in chunks), notes):
                names = list(batch.columns)
                batch.declared = {names[i]: "elapsed" for i in elapsed if i < len(names)}
                yield batch
    else:
        with open_delimited(path, options, notes) as file:
            layout, grammar = file.layout, Grammar(file.dialect, file.usual_width)
            parts = workers.map(lambda block: split(block, grammar, layout), blocks(file, grammar))
            yield from _named(layout, parts, notes)


def _named(layout: Layout, parts: Iterable[Rows], notes: list[str]) -> Iterator[TextBatch]:
    taken = {name.casefold() for name in layout.names}
    names, unnamed = list(layout.names), set()
    for i in (i for i, name in enumerate(layout.names) if not name):
        names[i] = f"column{i + 1}"
        while names[i] in taken:
            names[i] += "_"
        unnamed.add(names[i])
    data = data_rows(layout, parts, notes)
    for rows in chain([next(data, None) or from_records(layout, iter([]))], data):
        columns = dict(zip(names, rows.columns, strict=True))
        delimiter = layout.delimiter if len(rows.lines) else ""
        yield TextBatch(layout.label, rows.lines.data, columns, delimiter, unnamed)
