"""A JSON file as batches of Arrow strings, with a column for each spelling of a key."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tender.errors import BadInput, LimitExceeded
from tender.tables.options import TableOptions
from tender.tables.text.batch import TextBatch
from tender.tables.text.encoding import open_utf8
from tender.tables.text.json_blocks import BLOCK_CHARACTERS, line_blocks
from tender.tables.text.json_lines import parse_lines
from tender.tables.text.json_names import alike
from tender.tables.text.json_rows import LongNumber, ObjectReader, cell_of, json_text
from tender.tables.text.layout import MAX_COLUMNS
from tender.tables.text.spellings import MISSING_WORDS
from tender.tables.text.workers import Workers

_LEAST_FOR_ARROW_BYTES = 8_192
_SHORT = 10**15
"""Any type of number holds a whole number below this. Others need a look at their digits."""
_DECLARED = {
    pa.null(): "strings",
    pa.string(): "strings",
    pa.bool_(): "booleans",
    pa.int64(): "numbers",
    pa.float64(): "numbers",
}


@dataclass(frozen=True)
class _Parsed:
    """A block as Arrow read it. Its batch's lines count from 0."""

    batch: TextBatch
    schema: pa.Schema
    line_ends: int


def json_batches(
    path: Path, options: TableOptions, notes: list[str], workers: Workers, *, verbatim: bool
) -> Iterator[TextBatch]:
    """A file's rows. One with none gives no batch. If `verbatim`, no batch has parsed values."""
    label, schema = str(path), None
    reader, held = ObjectReader(label), _Objects(label, options)

    def parse(task: tuple[bytes, pa.Schema | None]) -> tuple[bytes, _Parsed | None]:
        return task[0], None if verbatim else _parse(label, *task, options)

    with open_utf8(path, options, notes) as chunks:
        # Each block is given the latest schema that is known when it is handed out.
        tasks = ((block, schema) for block in line_blocks(chunks))
        first = map(parse, islice(tasks, 1))
        for block, parsed in chain(first, workers.map(parse, tasks), [(b"", None)]):
            if parsed and reader.at_rest:
                yield from held.flush()
                yield _moved(parsed.batch, reader.line)
                reader.line, schema = reader.line + parsed.line_ends, parsed.schema
            else:
                for line, length, row in reader.objects(block.decode()):
                    if held.add(line, length, row) > BLOCK_CHARACTERS:
                        yield from held.flush()
    yield from held.flush()


def _parse(
    label: str, block: bytes, earlier: pa.Schema | None, options: TableOptions
) -> _Parsed | None:
    lines = parse_lines(block, earlier) if len(block) >= _LEAST_FOR_ARROW_BYTES else None
    if lines is None:
        return None
    columns = {key: lines.table[key].chunk(0) for key in lines.table.column_names}
    batch = TextBatch(label, lines.offsets, {}, "json")
    for name, same in alike(columns).items():
        filled = [columns[key].is_valid() for key in same]
        if any(pc.any(pc.and_(*pair)).as_py() for pair in combinations(filled, 2)):
            batch.apart.add(name)
        elif b"\\u" in block or sum(json_text(key).encode() in block for key in same) > 1:
            return None  # Arrow cannot tell a key that is null from one that is absent.
    for key, values in columns.items():
        kind = _DECLARED.get(values.type, "nested")
        if _may_be_missing(values, kind, options):
            return None
        stays_parsed = kind == "nested" or values.type == pa.float64()
        if values.type == pa.int64() and not options.missing:
            stays_parsed = all(
                abs(end or 0) < _SHORT for end in pc.min_max(values).as_py().values()
            )
        batch.declared[key] = kind
        batch.columns[key] = values if stays_parsed else values.cast(pa.string())
    return _Parsed(batch, lines.table.schema, lines.line_ends)


def _may_be_missing(values: pa.Array, kind: str, options: TableOptions) -> bool:
    """Whether `missing` turns on how a value is written: Arrow makes one float of 9 and 9.0."""
    if values.type != pa.float64():
        return kind == "nested" and any(word.startswith(("[", "{")) for word in options.missing)
    for word in options.missing:
        with suppress(ValueError):
            if pc.any(pc.equal(values, float(word))).as_py():
                return True
    return False


def _moved(batch: TextBatch, first_line: int) -> TextBatch:
    if isinstance(batch.lines, range):
        return replace(batch, lines=range(first_line, first_line + len(batch.lines)))
    return replace(batch, lines=[first_line + offset for offset in batch.lines])


class _Objects:
    """Rows that Python has read, until they make a batch."""

    def __init__(self, label: str, options: TableOptions) -> None:
        self._label, self._options, self._characters = label, options, 0
        self._lines: list[int] = []
        self._rows: list[dict[str, Any]] = []

    def add(self, line: int, characters: int, row: dict[str, Any]) -> int:
        """Returns the characters now held."""
        self._lines.append(line)
        self._rows.append(row)
        self._characters += characters
        return self._characters

    def flush(self) -> Iterator[TextBatch]:
        lines, rows = self._lines, self._rows
        self._lines, self._rows, self._characters = [], [], 0
        if rows:
            yield _from_objects(self._label, lines, rows, self._options)


def _from_objects(
    label: str, lines: list[int], rows: list[dict[str, Any]], options: TableOptions
) -> TextBatch:
    keys = dict.fromkeys(chain.from_iterable(rows))
    if len(keys) > MAX_COLUMNS:
        raise LimitExceeded(f"{label} has more than the limit of {MAX_COLUMNS:,} different keys.")
    batch = TextBatch(label, lines, {}, "json")
    for name, same in alike(keys).items():
        if any(len(row.keys() & same) > 1 for row in rows):
            batch.apart.add(name)
    for key in keys:
        values = [row.get(key) for row in rows]
        kinds = set(map(type, values)) - {type(None)}
        strings = (value for value in values if isinstance(value, str))
        only_gaps = str in kinds and all(_is_gap(text, options) for text in strings)
        held = kinds - {str} if only_gaps and kinds <= {str, *_NUMBERS} else kinds
        batch.declared[key] = next((word for word, own in _KINDS if held <= own), "mixed")
        try:
            key.encode()
            texts = values if kinds <= {str} else [cell_of(value) for value in values]
            batch.columns[key] = pa.array(texts, pa.string())
        except UnicodeError:
            name = key.encode(errors="replace").decode()
            raise BadInput(f"{label}: '{name}' holds an escape that is half a character.") from None
    return batch


def _is_gap(text: str, options: TableOptions) -> bool:
    word = text.strip().casefold()
    return not word or word in MISSING_WORDS or text in options.missing


_NUMBERS = {int, float, LongNumber}
_KINDS = (
    ("strings", {str}),
    ("nested", {dict, list}),
    ("numbers", _NUMBERS),
    ("booleans", {bool}),
)
