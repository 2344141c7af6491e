"""A block of ordinary JSON Lines, parsed by Arrow.

Arrow refuses all that the Python reader refuses, and more. Whatever it refuses, or would read
with less than every digit, is left to that reader.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
from numpy.typing import NDArray

from tender.tables.text.json_rows import LongNumber, real_number
from tender.tables.text.layout import MAX_COLUMNS
from tender.tables.text.nested import EXACT_IN_A_FLOAT, leaves

_SLICE_BYTES = 1 << 16
_MOST_CELLS = 25_000_000
_NUMBER = re.compile(rb"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Lines:
    """The rows of a block, and for each the number of line ends before it."""

    table: pa.Table
    offsets: Sequence[int]
    line_ends: int


def parse_lines(block: bytes, earlier: pa.Schema | None) -> Lines | None:
    """The schema of an earlier block saves a pass, and its keys stay, with no values if absent."""
    data = np.frombuffer(block, np.uint8)
    line_ends = np.flatnonzero(data == ord("\n"))
    starts, ends = np.append(0, line_ends + 1), np.append(line_ends, len(data))
    ends -= data[ends - 1] == ord("\r")
    filled = np.flatnonzero(ends > starts)
    braced = (data[starts[filled]] == ord("{")) & (data[ends[filled] - 1] == ord("}"))
    if not (len(filled) and braced.all()):
        return None
    try:
        table = _table(block, earlier, min(MAX_COLUMNS, _MOST_CELLS // len(filled)))
    except (pa.ArrowException, UnicodeError, RecursionError):
        return None
    if table is None or len(table) != len(filled) or _loses_digits(table, block):
        return None
    unbroken = filled[-1] == len(filled) - 1
    return Lines(table, range(len(filled)) if unbroken else filled.tolist(), len(line_ends))


def _table(block: bytes, earlier: pa.Schema | None, most_fields: int) -> pa.Table | None:
    if earlier is not None and _count_fields(pa.struct(earlier)) <= most_fields:
        with suppress(pa.ArrowInvalid):
            return _read(block, earlier)
    schema = pa.schema([])
    # Arrow gives every key a column as long as the block, so keys are counted a little at a time.
    for part in _slices(block):
        schema = _joined(schema, pa.schema(_as_written(pa.struct(_read(part, None).schema))))
        if _count_fields(pa.struct(schema)) > most_fields:
            return None
    with suppress(pa.ArrowException):
        both = _joined(earlier or pa.schema([]), schema)
        schema = both if _count_fields(pa.struct(both)) <= most_fields else schema
    return _read(block, schema) if len(schema) else None


def _read(block: bytes, schema: pa.Schema | None) -> pa.Table:
    new_keys = "infer" if schema is None else "error"
    return pa.json.read_json(
        pa.BufferReader(block),
        pa.json.ReadOptions(use_threads=False, block_size=len(block) + 1),
        pa.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior=new_keys),
    )


def _slices(block: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(block):
        end = block.find(b"\n{", start + _SLICE_BYTES) + 1 or len(block)
        yield block[start:end]
        start = end


def _joined(one: pa.Schema, other: pa.Schema) -> pa.Schema:
    return pa.unify_schemas([one, other], promote_options="permissive")


def _as_written(kind: pa.DataType) -> pa.DataType:
    """Arrow takes some strings for timestamps."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_as_written(field.type)) for field in kind])
    if pa.types.is_list(kind):
        return pa.list_(_as_written(kind.value_type))
    return pa.string() if pa.types.is_timestamp(kind) else kind


def _count_fields(kind: pa.DataType) -> int:
    return sum(1 + _count_fields(kind.field(i).type) for i in range(kind.num_fields))


def _loses_digits(table: pa.Table, block: bytes) -> bool:
    columns = (leaf for column in table.columns for leaf in leaves(column.chunk(0)))
    reals = [column for column in columns if column.type == pa.float64()]
    if not all(pc.all(pc.is_finite(column), min_count=0).as_py() for column in reals):
        return True
    largest = max((pc.max(pc.abs(column)).as_py() or 0 for column in reals), default=0)
    if largest >= EXACT_IN_A_FLOAT and _has_long_integer(block):
        return True
    starts = _doubtful_numbers(block) if reals else []
    numbers = filter(None, (_NUMBER.match(block, start) for start in starts))
    return any(isinstance(real_number(number[0].decode()), LongNumber) for number in numbers)


def _has_long_integer(block: bytes) -> bool:
    found = pc.match_substring_regex(pa.scalar(block), r"[\s:,\[]-?\d{16,}[\s,\]}]")
    return bool(found.as_py())


def _doubtful_numbers(block: bytes) -> list[int]:
    """Where a number of 16 digits or more starts that is not the shortest spelling of a float."""
    data = np.frombuffer(block, np.uint8)
    slices = (data[at : at + _SLICE_BYTES + 16] for at in range(0, len(data), _SLICE_BYTES))
    if not any(_may_have_long_run(_is_numeric(part)) for part in slices):
        return []
    edges = _long_runs(_is_numeric(data))
    before = data[edges[:, 0] - 1 - (data[edges[:, 0] - 1] == ord("-"))]
    edges = edges[np.isin(before, list(b":,[ \t\r"))]
    if not len(edges):
        return []
    buffers = [None, pa.py_buffer(edges.astype(np.int32)), pa.py_buffer(block)]
    runs = pa.Array.from_buffers(pa.string(), edges.size - 1, buffers)[::2]
    decimal = pc.match_substring_regex(runs, r"^\d+\.\d+$")
    again = pc.if_else(decimal, runs, None).cast(pa.float64()).cast(pa.string())
    respelled = pc.not_equal(again, runs).fill_null(False).to_numpy(zero_copy_only=False)
    starts: list[int] = edges[respelled | (data[edges[:, 1]] | 32 == ord("e")), 0].tolist()
    return starts


def _is_numeric(data: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """The point, the slash and the digits."""
    return data - np.uint8(ord(".")) < 12


def _may_have_long_run(mask: NDArray[np.bool_]) -> bool:
    """A run of 16 fills three words of four in a row, wherever it starts."""
    full = mask[: len(mask) & ~3].view(np.uint32) == 0x01010101
    return bool((full[:-2] & full[1:-1] & full[2:]).any())


def _long_runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The start and end of each run of 16 or more, in a mask that starts and ends outside one."""
    for step in (1, 2, 4, 8):
        mask = mask[:-step] & mask[step:]
    edges = np.flatnonzero(mask[1:] != mask[:-1]).reshape(-1, 2)
    edges += (1, 16)
    return edges
