"""Arrow tables and data frames."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import pyarrow as pa

from tender.errors import BadInput
from tender.tables.categories import agreed, is_ordered, listed_order, record_order
from tender.tables.column_types import note_long_decimals
from tender.tables.duckdb_names import distinct_names
from tender.tables.intervals import with_intervals
from tender.tables.parquet import write_parquet
from tender.tables.snapshot import Findings


def write_frame(frame: Any, target: Path) -> Findings:
    """Write an Arrow table, a data frame, or anything else that gives an Arrow stream."""
    findings = Findings()
    try:
        reader = pa.RecordBatchReader.from_stream(_streamable(frame, findings))
        _write(reader, target, findings)
    except (pa.ArrowException, TypeError, ValueError, OverflowError, BadInput) as error:
        cause = ". ".join(map(str, error.args))
        raise BadInput(
            f"this {type(frame).__name__} cannot be stored as a table: {cause}"
        ) from None
    return findings


def _streamable(frame: Any, findings: Findings) -> Any:
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(frame, pandas.DataFrame | pandas.Series):
        return _from_pandas(pandas.DataFrame(frame), pandas, findings)
    if polars and isinstance(frame, polars.DataFrame | polars.LazyFrame):
        return _from_polars(frame, polars)
    if not hasattr(frame, "__arrow_c_stream__"):
        raise BadInput("a table is a path, a list of paths, an Arrow table or a data frame.")
    return frame


def _from_pandas(frame: Any, pandas: Any, findings: Findings) -> pa.Table:
    named = any(frame.index.names)
    if not named and not pandas.api.types.is_integer_dtype(frame.index) and len(frame):
        findings.notes.append("the frame's index has no name, so it is not a column.")
    frame = frame.reset_index(drop=not named, allow_duplicates=True)
    arrays = []
    for name, column in frame.items():
        try:
            arrays.append(pa.array(_plain(name, column, pandas, findings), from_pandas=True))
        except (pa.ArrowException, OverflowError) as error:
            raise BadInput(f"column '{name}': {error}") from None
    names = (tuple(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns)
    return pa.table(arrays, list(map(str, names)))


def _plain(name: object, column: Any, pandas: Any, findings: Findings) -> Any:
    """A column in place of one that Arrow would refuse or change."""
    if isinstance(column.dtype, pandas.CategoricalDtype):
        if isinstance(column.cat.categories, pandas.IntervalIndex | pandas.PeriodIndex):
            findings.notes.append(f"the categories of '{name}' were read as their labels.")
            return column.cat.rename_categories(str)
    elif isinstance(column.dtype, pandas.PeriodDtype):
        findings.notes.append(f"the periods in '{name}' were read as the times when they start.")
        return column.dt.start_time
    elif column.dtype == object and date in (kinds := set(map(type, column))):
        timed = any(issubclass(kind, datetime) for kind in kinds - {type(pandas.NaT)})
        return column.map(_as_moment) if timed else column
    return column


def _as_moment(value: object) -> object:
    """After a date, Arrow would drop the time of day of every other value."""
    return datetime.combine(value, time()) if type(value) is date else value


def _from_polars(frame: Any, polars: Any) -> Any:
    try:
        frame = frame.collect() if isinstance(frame, polars.LazyFrame) else frame
        for name, kind in frame.schema.items():
            if kind == polars.Object:
                raise BadInput(f"column '{name}' holds Python objects.")
        wide = polars.col(polars.Int128, polars.UInt128)
        return frame.with_columns(wide.cast(polars.Decimal(38, 0)))
    except polars.exceptions.PolarsError as error:
        raise BadInput(str(error).partition("\n")[0]) from None


def _write(reader: pa.RecordBatchReader, target: Path, findings: Findings) -> None:
    given = reader.schema
    if not given.names:
        raise BadInput("it has no columns")
    names = distinct_names(given.names, findings)
    schema = pa.schema(map(_storable, given))
    ordered = [place for place, field in enumerate(given) if is_ordered(field)]
    orders: dict[int, set[tuple[Any, ...]]] = {place: set() for place in ordered}

    def batches() -> Iterator[pa.RecordBatch]:
        for batch in reader:
            for place in ordered:
                own = listed_order(given.field(place))
                orders[place].add(tuple(own or batch.column(place).dictionary.to_pylist()))
            yield pa.record_batch(list(map(_cast, batch.columns, schema.types)), schema=schema)

    write_parquet(batches(), schema, target)
    with_intervals(target, schema, findings, or_seconds=True)
    for place in ordered:
        record_order(names[place], agreed(orders[place]), findings)
    for name, field in zip(names, schema, strict=True):
        note_long_decimals(name, field.type, findings)


def _storable(field: pa.Field) -> pa.Field:
    """Arrow cannot write the dictionaries that polars makes, whose values are string views."""
    kind = field.type
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        kind = pa.dictionary(kind.index_type, pa.large_string(), kind.ordered)
    elif pa.types.is_struct(kind):
        kind = pa.struct(map(_storable, kind))
    elif pa.types.is_large_list(kind):
        kind = pa.large_list(_storable(kind.value_field))
    elif pa.types.is_fixed_size_list(kind):
        kind = pa.list_(_storable(kind.value_field), kind.list_size)
    return field.with_type(kind)


def _cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    return array if array.type == kind else array.cast(kind)
