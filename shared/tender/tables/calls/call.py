"""A call of one of DuckDB's readers, on files that have been found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tender.tables.fence import Fence
from tender.tables.sources import SourceFile


@dataclass(frozen=True)
class Call:
    function: str
    """Empty if DuckDB has no reader for such files."""
    options: tuple[tuple[str, str], ...]
    """Each one's name, and its value as SQL."""
    time_zone: str
    fence: Fence
    patterns: Sequence[str]
    files: Sequence[SourceFile] = field(repr=False)
    """What the fence found for the patterns."""

    def __str__(self) -> str:
        more = f" and {len(self.patterns) - 1:,} more" if len(self.patterns) > 1 else ""
        return f"'{self.patterns[0]}'{more}"


@dataclass(frozen=True)
class FencedLake:
    """A lake table, none of whose files may lie outside a folder."""

    place: Path
    fence: Fence
