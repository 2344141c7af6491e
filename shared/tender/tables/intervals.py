"""Arrow's durations as Parquet's INTERVAL, which DuckDB writes and Arrow does not."""

from __future__ import annotations

from pathlib import Path

import pyarrow as pa

from tender.errors import BadInput
from tender.sql.quoting import identifier, parquet_scan
from tender.tables.column_types import INTERVAL, PER_SECOND, Kind, converted, misfit
from tender.tables.snapshot import Findings


def has_duration(kind: pa.DataType) -> bool:
    """Whether a type is a duration or holds one."""
    if pa.types.is_dictionary(kind):
        return has_duration(kind.value_type)
    inner = (kind.field(index).type for index in range(kind.num_fields))
    return pa.types.is_duration(kind) or any(map(has_duration, inner))


def with_intervals(
    path: Path, schema: pa.Schema, findings: Findings | None = None, *, or_seconds: bool = False
) -> None:
    """Rewrite a Parquet file that was written from `schema`, with its durations as intervals.

    Parquet's interval is a whole number of milliseconds, never negative. A finer duration is cut,
    with a note in `findings`, or refused if none are given. A negative one is refused, unless
    `or_seconds` lets its column become a number of seconds, with a note.
    """
    if not any(has_duration(field.type) for field in schema):
        return
    from tender.tables.duckdb_parquet import any_row, columns_in, connect, copy_to

    cells = []
    for name, old in columns_in(path, schema):
        cell, new = identifier(name), old.with_durations_as(INTERVAL)
        value, held = converted(cell, old, new), f"column '{name}' has"
        if (test := misfit(cell, old, new)) and any_row([path], test):
            signed = old.with_durations_as(Kind("BIGINT")), old.with_durations_as(Kind("UBIGINT"))
            if any_row([path], str(misfit(cell, *signed))):
                held += " a negative duration, which Parquet cannot store"
                if not (or_seconds and old.unit and findings):
                    raise BadInput(f"{held}. Use seconds.")
                findings.notes.append(f"{held}, so it is a number of seconds.")
                value = f"{cell}::decimal(19,0) * {1 / PER_SECOND[old.unit]:.9f}"
            elif findings:
                findings.notes.append(f"the durations in '{name}' were cut to milliseconds.")
            else:
                raise BadInput(f"{held} durations finer than Parquet's milliseconds. Use seconds.")
        cells.append(f"{value} as {cell}")
    rewritten = path.with_name(f"{path.stem}-intervals.part")
    try:
        with connect() as database:
            copy_to(database, f"select {', '.join(cells)} from {parquet_scan([path])}", rewritten)
        rewritten.replace(path)
    finally:
        rewritten.unlink(missing_ok=True)
