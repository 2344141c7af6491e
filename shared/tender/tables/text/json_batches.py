"""A JSON file as batches of Arrow strings, with a column for each spelling of a key."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import chain, combinations
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tender.capacity import usable_cores
from tender.errors import BadInput, LimitExceeded
from tender.tables.options import TableOptions
from tender.tables.text.batch import TextBatch
from tender.tables.text.json_blocks import BLOCK_CHARACTERS, utf8_blocks
from tender.tables.text.json_lines import number_texts, parse_lines
from tender.tables.text.json_names import alike
from tender.tables.text.json_rows import LongNumber, ObjectReader, json_text
from tender.tables.text.layout import MAX_COLUMNS
from tender.tables.text.spreadsheet import exact_number

_LEAST_FOR_ARROW_BYTES = 8_192
_MAX_THREADS = 16
"""More would only wait for the one that reads, and each holds a block."""


@dataclass(frozen=True)
class _Parsed:
    """A block as Arrow read it. Its batch's lines count from 0."""

    batch: TextBatch
    schema: pa.Schema
    line_ends: int


def json_batches(
    path: Path,
    options: TableOptions,
    notes: list[str],
    advance: Callable[[int], None] = lambda size_bytes: None,
) -> Iterator[TextBatch]:
    """A file's rows. One with none gives no batch. `advance` is told of the file's bytes."""
    label = str(path)
    reader, held = ObjectReader(label), _Objects(label)
    with closing(utf8_blocks(path, options, notes, advance)) as blocks:
        for block, parsed in chain(_parsed_ahead(label, blocks, options), [(b"", None)]):
            if parsed and reader.at_rest:
                yield from held.flush()
                yield _moved(parsed.batch, reader.line)
                reader.line += parsed.line_ends
            else:
                for line, length, row in reader.objects(block.decode()):
                    if held.add(line, length, row) > BLOCK_CHARACTERS:
                        yield from held.flush()
    yield from held.flush()


def _parsed_ahead(
    label: str, blocks: Iterator[bytes], options: TableOptions
) -> Iterator[tuple[bytes, _Parsed | None]]:
    """The first block is parsed here: it may be the only one, and its schema serves the others."""
    block = next(blocks, b"")
    parsed = _parse(label, block, None, options)
    following = next(blocks, None)
    if following is None:
        yield from [(block, parsed)] if block else ()
        return
    threads, schema = min(usable_cores(), _MAX_THREADS), parsed and parsed.schema
    waiting: deque[tuple[bytes, Future[_Parsed | None]]] = deque()
    blocks = chain([following], blocks)
    with ThreadPoolExecutor(threads) as pool:
        while True:
            while len(waiting) <= threads and (following := next(blocks, None)):
                waiting.append((following, pool.submit(_parse, label, following, schema, options)))
            yield block, parsed
            if not waiting:
                return
            block, future = waiting.popleft()
            if parsed := future.result():
                schema = parsed.schema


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
        nested = pa.types.is_nested(values.type)
        if (nested or values.type == pa.float64()) and values.null_count < len(values):
            if _needs_spelling(key, values, options):
                return None
            batch.respelled.add(key)
        batch.declared[key] = "nested" if nested else _DECLARED.get(values.type, "numbers")
        if values.type == pa.float64():
            batch.columns[key] = number_texts(values)
        else:
            batch.columns[key] = values if nested else values.cast(pa.string())
    return _Parsed(batch, lines.table.schema, lines.line_ends)


_DECLARED = {pa.string(): "strings", pa.null(): "strings", pa.bool_(): "booleans"}


def _needs_spelling(key: str, values: pa.Array, options: TableOptions) -> bool:
    """Whether an option turns on how a value is written: Arrow makes one float of 9 and 9.0."""
    if options.types.get(key) == "text":
        return True
    if values.type != pa.float64():
        return any(word.startswith(("[", "{")) for word in options.missing)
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

    def __init__(self, label: str) -> None:
        self._label, self._characters = label, 0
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
            yield _from_objects(self._label, lines, rows)


def _from_objects(label: str, lines: list[int], rows: list[dict[str, Any]]) -> TextBatch:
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
        batch.declared[key] = next((word for word, own in _KINDS if kinds <= own), "mixed")
        try:
            key.encode()
            texts = values if kinds <= {str} else [_cell(value) for value in values]
            batch.columns[key] = pa.array(texts, pa.string())
        except UnicodeError:
            name = key.encode(errors="replace").decode()
            raise BadInput(f"{label}: '{name}' holds an escape that is half a character.") from None
    return batch


_KINDS = (
    ("strings", {str}),
    ("nested", {dict, list}),
    ("numbers", {int, float, LongNumber}),
    ("booleans", {bool}),
)


def _cell(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float):
        return exact_number(value)
    return str(value) if type(value) is int else json_text(value)
