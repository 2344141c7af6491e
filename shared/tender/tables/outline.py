"""What is known of a table before its rows are taken, in a form that the cache can keep."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from tender.errors import Message
from tender.tables.parts import Columns

if TYPE_CHECKING:
    import pyarrow as pa

_EXACT_TYPE = re.compile(r"BOOLEAN|VARCHAR|DATE|TIMESTAMP[\w ]*|DECIMAL\([\d,]+\)|\w*INT(EGER)?")


@dataclass(frozen=True)
class Outline:
    """A table's columns, and enough about its files to choose among them."""

    columns: Columns
    notes: Sequence[str] = ()
    """What the reader assumed or left out. Show these."""
    doubts: Mapping[str, str] = field(default_factory=dict)
    """Columns kept as text because their meaning is open, each with the question to ask."""
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)
    numerals: Mapping[str, str] = field(default_factory=dict)
    """Both as in `Findings`."""
    constants: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    """For each column that has one value throughout each file, those values as DuckDB's text."""
    ranges: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    """The same for `Snapshot.ranges`."""

    @property
    def prunable(self) -> tuple[list[str], list[str]]:
        return list(self.constants), list(self.ranges)

    @property
    def files(self) -> int:
        """How many there are to choose among."""
        return max(map(len, (*self.constants.values(), *self.ranges.values())), default=1)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | findings_to_json(self.notes, self.doubts)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Outline:
        columns = [(name, kind) for name, kind in stored["columns"]]
        rest = (stored[name] for name in ("orders", "numerals", "constants", "ranges"))
        return cls(columns, *findings_from_json(stored), *rest)


def is_exact(kind: str) -> bool:
    """Whether values of a type that compare as equal are the same, as floats need not be."""
    return bool(_EXACT_TYPE.fullmatch(kind))


def as_text(constants: pa.Table | None, columns: Columns) -> dict[str, list[str | None]]:
    from tender.tables.footers import connection

    kinds = dict(columns)
    names = [
        name
        for name in (constants.column_names if constants is not None else ())
        if is_exact(kinds[name])
    ]
    if constants is None or not names:
        return {}
    with connection() as database:
        database.execute("set TimeZone = 'UTC'")
        rows = database.from_arrow(constants.select(names)).project("columns(*)::varchar")
        texts = rows.to_arrow_table().columns
    return {name: values.to_pylist() for name, values in zip(names, texts, strict=True)}


def findings_to_json(notes: Sequence[str], doubts: Mapping[str, str]) -> dict[str, Any]:
    """A table's notes and doubts in a form to store, which keeps their remedies."""
    return {
        "notes": [Message.of(note).to_json() for note in notes],
        "doubts": {column: Message.of(doubt).to_json() for column, doubt in doubts.items()},
    }


def findings_from_json(stored: Mapping[str, Any]) -> tuple[list[str], dict[str, str]]:
    """The notes and doubts that `findings_to_json` stored."""
    doubts = {column: Message.from_json(doubt) for column, doubt in stored["doubts"].items()}
    return [Message.from_json(note) for note in stored["notes"]], dict(doubts)
