"""Rows as Arrow strings, before their columns have types."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow as pa


@dataclass
class TextBatch:
    """Some rows of a file. An empty cell is null. Values of JSON may be parsed already."""

    label: str
    lines: Sequence[int]
    columns: dict[str, pa.Array]
    delimiter: str = ""
    unnamed: set[str] = field(default_factory=set)
    """Columns that the header does not name. They are dropped if they stay empty."""
    declared: dict[str, str] = field(default_factory=dict)
    """What the file says of a column. In JSON: `strings`, `numbers`, `booleans`, `nested` or
    `mixed`. In a workbook: that it has `elapsed` times."""
    apart: set[str] = field(default_factory=set)
    """The names, in lower case, of which some row of JSON has two spellings."""

    def key(self, name: str) -> str:
        """What a column is known by. Only the whole table shows which keys of JSON are one."""
        return name if self.delimiter == "json" else name.casefold()
