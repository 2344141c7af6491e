"""A JSON file as batches of Arrow strings."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa

from tender.errors import BadInput, LimitExceeded
from tender.tables.options import TableOptions
from tender.tables.text.batch import TextBatch
from tender.tables.text.encoding import open_text
from tender.tables.text.json_rows import json_objects
from tender.tables.text.layout import MAX_COLUMNS, clean_name
from tender.tables.text.spreadsheet import exact_number

_BATCH_CHARACTERS = 4_000_000


def json_batches(path: Path, options: TableOptions, notes: list[str]) -> Iterator[TextBatch]:
    """A file's rows. One with none gives no batch."""
    with open_text(path, options, notes) as text:
        yield from _json_batches(str(path), json_objects(text, path))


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
