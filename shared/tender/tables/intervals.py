"""Arrow's durations as Parquet's INTERVAL, which DuckDB writes and Arrow does not."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tender.errors import BadInput
from tender.sql.quoting import identifier
from tender.tables.snapshot import Findings

if TYPE_CHECKING:
    from duckdb.sqltypes import DuckDBPyType

_PER_SECOND = {"s": 1, "ms": 1_000, "us": 1_000_000, "ns": 1_000_000_000}


def with_intervals(path: Path, schema: pa.Schema, findings: Findings | None = None) -> None:
    """Rewrite a Parquet file that was written from `schema`, with its durations as intervals.

    Parquet's interval is a whole number of milliseconds, never negative. A negative duration is
    refused. A finer one is cut, with a note in `findings`, or refused if none are given.
    """
    if not any(has_duration(field.type) for field in schema):
        return
    from tender.tables.duckdb_parquet import connect, copy_to, scan

    for field in schema:
        negative, fine = misfits(path, field)
        held = f"column '{field.name}' has"
        if negative:
            raise BadInput(f"{held} a negative duration, which Parquet cannot store. Use seconds.")
        if fine and findings is None:
            raise BadInput(f"{held} durations finer than Parquet's milliseconds. Use seconds.")
        if fine and findings is not None:
            findings.notes.append(f"the durations in '{field.name}' were cut to milliseconds.")
    rewritten = path.with_name(f"{path.stem}-intervals.part")
    try:
        with connect() as database:
            source = database.sql(f"from {scan([path])}")
            cells = [
                f"{as_intervals(name, seen, field.type)} as {name}"
                for name, seen, field in zip(
                    map(identifier, source.columns), source.types, schema, strict=True
                )
            ]
            copy_to(database, f"select {', '.join(cells)} from {scan([path])}", rewritten)
        rewritten.replace(path)
    finally:
        rewritten.unlink(missing_ok=True)


def has_duration(kind: pa.DataType) -> bool:
    """Whether a type is a duration or holds one."""
    if pa.types.is_dictionary(kind):
        return has_duration(kind.value_type)
    inner = (kind.field(index).type for index in range(kind.num_fields))
    return pa.types.is_duration(kind) or any(map(has_duration, inner))


def misfits(path: Path, field: pa.Field) -> tuple[bool, bool]:
    """Whether a file's column has a negative duration, and one finer than a millisecond."""
    negative = fine = False
    if has_duration(field.type):
        with path.open("rb") as file:
            for batch in pq.ParquetFile(file).iter_batches(columns=[field.name]):
                for counts, unit in _counts(batch[field.name], field.type):
                    step = max(1, _PER_SECOND[unit] // 1_000)
                    whole = pc.multiply(pc.divide(counts, step), step)
                    negative |= bool(pc.any(pc.less(counts, 0)).as_py())
                    fine |= bool(pc.any(pc.not_equal(counts, whole)).as_py())
    return negative, fine


def _counts(values: pa.Array, kind: pa.DataType) -> Iterator[tuple[pa.Array, str]]:
    if pa.types.is_dictionary(kind):
        yield from _counts(values, kind.value_type)
    elif pa.types.is_duration(kind):
        yield values.cast(pa.int64()), kind.unit
    elif pa.types.is_struct(kind):
        for inner, field in zip(values.flatten(), kind, strict=True):
            yield from _counts(inner, field.type)
    elif has_duration(kind):
        yield from _counts(values.values, kind.field(0).type)


def as_intervals(cell: str, seen: DuckDBPyType, kind: pa.DataType) -> str:
    """SQL for a value of an Arrow type with intervals where DuckDB has seen only counts."""
    if not has_duration(kind):
        return cell
    if pa.types.is_dictionary(kind):
        return as_intervals(cell, seen, kind.value_type)
    if pa.types.is_duration(kind):
        second = _PER_SECOND[kind.unit]
        days = f"to_days(({cell} // {86_400 * second})::integer)"
        return f"({days} + to_milliseconds({cell} % {86_400 * second} * 1000 // {second}))"
    inner = dict(seen.children)
    if pa.types.is_struct(kind):
        fields = ", ".join(
            f"{name} := {as_intervals(f'({cell}).{name}', child, field.type)}"  # type: ignore[arg-type]
            for name, child, field in zip(map(identifier, inner), inner.values(), kind, strict=True)
        )
        return f"if({cell} is null, null, struct_pack({fields}))"
    if pa.types.is_map(kind):
        keys = _each(f"map_keys({cell})", inner["key"], kind.key_type)
        return f"map({keys}, {_each(f'map_values({cell})', inner['value'], kind.item_type)})"
    return _each(cell, inner["child"], kind.value_type)


def _each(cell: str, seen: object, kind: pa.DataType) -> str:
    return f"list_transform({cell}, lambda item: {as_intervals('item', seen, kind)})"  # type: ignore[arg-type]
