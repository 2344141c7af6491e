"""What every reader gives: a table as it stands at one moment, in pieces that can be kept apart."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass
class Findings:
    """What a consumer should know about how a table was read."""

    notes: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)
    orders: dict[str, list[str]] = field(default_factory=dict)
    """Text columns that are ordered categories, each with its values from least to greatest, or
    with none if its order cannot be known."""
    numerals: dict[str, str] = field(default_factory=dict)
    """Text or long decimals that a query may need as plain numbers, and the `types` for that."""


class Meter:
    """Counts the bytes of a source as they are read. Any thread may advance it."""

    def __init__(self, show: Callable[[int, int], None] = lambda done, total: None) -> None:
        self._show, self._lock = show, threading.Lock()
        self._done_bytes = self._total_bytes = 0

    def expect(self, size_bytes: int) -> None:
        """There is so much more to read. A source of unknown size expects nothing."""
        with self._lock:
            self._total_bytes += size_bytes

    def advance(self, size_bytes: int) -> None:
        with self._lock:
            self._done_bytes += size_bytes
            self._show(self._done_bytes, self._total_bytes)


@dataclass(frozen=True)
class Piece:
    """Some of a table's rows: as a rule, one file."""

    name: str
    """Stays the same while the table grows."""
    key: object
    """Plain values. One key always stands for the same rows, in the same columns and types."""
    size_bytes: int
    as_is: Path | None = None
    """A Parquet file in which DuckDB finds just these rows, under the table's names and types and
    in its order of columns, but for the snapshot's `lacking` ones."""


@dataclass(frozen=True)
class Snapshot:
    """A table whose columns and types are settled, and whose rows may not have been read yet."""

    pieces: Sequence[Piece]
    write: Callable[[Sequence[int], Path], None]
    """Writes the pieces of these indices, in order and with every column, as one Parquet file: the
    same bytes each time. With no index it writes no row. It advances the meter by their sizes."""
    findings: Findings = field(default_factory=Findings)
    constants: pa.Table | None = None
    """A row for each piece, of columns that have one value throughout each, typed as written."""
    lacking: Sequence[str] = ()
    """Those of the constants that no `as_is` file holds. They are the table's last columns."""
    ranges: pa.Table | None = None
    """A row for each piece, of other dates and times: a struct of a `least` and a `greatest` value,
    between which all that are not null lie. Both are text, and infinite where nothing is known."""
