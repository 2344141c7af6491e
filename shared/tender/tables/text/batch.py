"""Rows as Arrow strings, before their columns have types."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow as pa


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
    """What JSON says of a column: that it has only `strings`, strings `mixed` with other values,
    or `nested` values."""
