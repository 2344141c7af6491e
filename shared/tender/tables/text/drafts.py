"""Writing a large file's Parquet while it is still being looked at.

One thread encodes Parquet, so a second pass would leave the other cores idle. The types that a
file's first rows suggest nearly always hold; where they do not, the draft is dropped.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from tender.errors import BadInput
from tender.tables.options import TableOptions
from tender.tables.parquet import write_parquet
from tender.tables.snapshot import Findings
from tender.tables.text.readings import Cells, Readings
from tender.tables.text.table_facts import TableFacts
from tender.tables.text.typed import readings_of
from tender.tables.text.workers import Workers


@dataclass(frozen=True)
class Draft:
    """All of a file's rows, as they would be read if it were the whole table."""

    path: Path
    readings: Readings


def write_draft(
    parts: Iterator[Cells], facts: TableFacts, options: TableOptions, workers: Workers, target: Path
) -> Draft | None:
    """Convert parts, each of which is in `facts` when it comes, until those change a reading."""
    first = next(parts, None)
    readings = _so_far(facts, options)
    if first is None or readings is None:
        return None
    is_whole = True

    def vouched() -> Iterator[Cells]:
        nonlocal is_whole
        for cells in chain([first], parts):
            if not (is_whole := _so_far(facts, options) == readings):
                return
            yield cells

    write_parquet(workers.map(readings.convert, vouched()), readings.schema, target)
    return Draft(target, readings) if is_whole else None


def _so_far(facts: TableFacts, options: TableOptions) -> Readings | None:
    try:
        readings = Readings(tuple(readings_of(facts, options, Findings()).items()))
    except BadInput:  # The rest of the table may change that.
        return None
    return (
        readings
        if readings.columns and not (readings.is_verbatim or readings.has_durations)
        else None
    )
