"""What DuckDB would miss in a Parquet file, told from its footer's bytes without Arrow."""

from __future__ import annotations

import base64
import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path

_MAX_FOOTER_BYTES = 64 << 20
_NAME = re.compile(rb"[\x15\x25\x35][\x00\x02\x04]\x18([\x01-\x7f])")
"""In Thrift's compact form, a column's repetition and then the length of its name."""
_ARROW_SCHEMA = re.compile(rb"ARROW:schema\x18[\x80-\xff]*[\x00-\x7f]([A-Za-z0-9+/]+)")
_NAMED_RANGE = re.compile(rb'"kind": "range", "name": "([^"]{1,200})"')
_PERIODS = re.compile(
    rb'"field_name": "([^"]{1,200})", "pandas_type": "\w+", "numpy_type": "period'
)
_DECIMAL, _DURATION = 7, 18


def needs_reading(path: Path) -> bool:
    """Whether a file may have what DuckDB would misread: durations, ordered categories, long
    decimals or names that differ only by case. A damaged footer is left for DuckDB to refuse."""
    footer = _footer(path)
    names = {footer[found.end() : found.end() + found[1][0]] for found in _NAME.finditer(footer)}
    if len({name.lower() for name in names}) < len(names):
        return True
    if not (found := _ARROW_SCHEMA.search(footer)):
        return False
    try:
        message = base64.b64decode(found[1] + b"==")
        message = message[8:] if message.startswith(b"\xff" * 4) else message[4:]
        return b"_PL_ENUM_VALUES" in message or _has_odd_field(message)
    except (ValueError, IndexError, struct.error):
        return True


def pandas_notes(path: Path) -> list[str]:
    """What pandas keeps in a file's metadata alone, where no engine looks."""
    footer = _footer(path)
    notes = [
        f"pandas saved the index '{name.decode(errors='replace')}' of {path} only as a range, so "
        "it is no column. To keep it, call reset_index() before to_parquet()."
        for name in _NAMED_RANGE.findall(footer)[:1]
    ]
    return notes + [
        f"'{name.decode(errors='replace')}' holds pandas' periods, which {path} stores as counts "
        "since 1970. For dates, call to_timestamp() before to_parquet()."
        for name in _PERIODS.findall(footer)[:5]
    ]


def _footer(path: Path) -> bytes:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - 8))
        length = int.from_bytes(file.read(4), "little")
        if length > min(size - 12, _MAX_FOOTER_BYTES):
            return b""
        file.seek(size - 8 - length)
        return file.read(length)


def _has_odd_field(message: bytes) -> bool:
    """Walk the flatbuffer of Arrow's Schema.fbs. The numbers are the slots of its tables."""

    def follow(at: int) -> int:
        return at + int(struct.unpack_from("<I", message, at)[0])

    def slot(table: int, number: int) -> int:
        slots = table - struct.unpack_from("<i", message, table)[0]
        if 4 + 2 * number >= struct.unpack_from("<H", message, slots)[0]:
            return 0
        offset = int(struct.unpack_from("<H", message, slots + 4 + 2 * number)[0])
        return offset and table + offset

    def tables(at: int) -> Iterator[int]:
        if at:
            count = struct.unpack_from("<I", message, start := follow(at))[0]
            yield from (follow(start + 4 + 4 * index) for index in range(count))

    pending = list(tables(slot(follow(slot(follow(0), 2)), 1)))
    for _ in range(len(message)):
        if not pending:
            return False
        field = pending.pop()
        kind, dictionary = slot(field, 2), slot(field, 4)
        ordered = dictionary and slot(follow(dictionary), 2)
        if (kind and message[kind] == _DURATION) or (ordered and message[ordered]):
            return True
        if kind and message[kind] == _DECIMAL and message[slot(follow(slot(field, 3)), 0)] > 38:
            return True
        pending += tables(slot(field, 5))
        if len(pending) > len(message):
            break
    return True
