"""What one version of a lake table consists of, whichever its format."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa

from tender.tables.lakes.columns import Column

_UNCUT_CHARACTERS = 16
"""Writers cut longer text short in a file's bounds."""


@dataclass(frozen=True)
class DataFile:
    """A Parquet file of the table. Such a file never changes."""

    place: str
    size_bytes: int
    constants: Mapping[str, Any]
    """Columns that have one value throughout: partitions, and what the file's bounds pin down."""
    mark: object = None
    """Plain values that tell this file from another in its place, and say what is deleted."""
    deleted: Callable[[], Any] | None = None
    """Gives the positions of the deleted rows, as a NumPy array."""
    ranges: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """Bounds on dates in days, and on timestamps in microseconds, since 1970."""


@dataclass(frozen=True)
class Contents:
    columns: Sequence[Column]
    files: Sequence[DataFile]
    unstored: Sequence[str] = ()
    """Columns whose values are the `constants`, whatever a file holds."""
    notes: list[str] = field(default_factory=list)


def is_pinned(kind: pa.DataType, least: Any, greatest: Any, nulls: int | None) -> bool:
    """Whether a file's bounds prove that a column has one value. Those of other types are rough."""
    if nulls != 0 or least is None or least != greatest:
        return False
    if pa.types.is_string(kind):
        return len(least) < _UNCUT_CHARACTERS
    return bool(pa.types.is_integer(kind) or pa.types.is_date(kind) or pa.types.is_boolean(kind))


def has_range(kind: pa.DataType) -> bool:
    """Whether a column's bounds are kept as `DataFile.ranges`."""
    return bool(pa.types.is_date32(kind) or (pa.types.is_timestamp(kind) and kind.unit == "us"))


def milliseconds_of(version: str) -> int | None:
    """The time that a version names, if it is one. It is UTC unless it has an offset."""
    try:
        time = datetime.fromisoformat(version.upper().removesuffix(" UTC"))
    except ValueError:
        return None
    return round((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp() * 1e6) // 1_000


def spelled(milliseconds: int) -> str:
    time = datetime.fromtimestamp(milliseconds / 1_000, UTC)
    return f"{time.replace(tzinfo=None).isoformat(' ', 'milliseconds').removesuffix('.000')} UTC"
