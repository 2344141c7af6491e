"""A version of a lake table as a snapshot, with a piece for each data file.

The libraries' own scans give rows in no fixed order, or hold whole files in memory.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tender.errors import BadInput, LimitExceeded, TenderError
from tender.tables.cache import Cache
from tender.tables.duckdb_names import distinct_names
from tender.tables.lakes.columns import Column, conformed, field_id, places_in, repeated
from tender.tables.lakes.contents import Contents, DataFile
from tender.tables.lakes.recognition import Lake
from tender.tables.links import is_s3
from tender.tables.options import TableOptions
from tender.tables.parquet import write_parquet
from tender.tables.snapshot import Findings, Meter, Piece, Snapshot
from tender.tables.sources import MAX_FILES, SourceFile, natural_order
from tender.tables.space import lack_of_room

_BATCH_ROWS = 32_768
_FEW_FILES = 256
_SMALL_BYTES = 1 << 20
"""Many small files are sent together, so none is worth a look at its footer."""


def open_lake(lake: Lake, options: TableOptions, cache: Cache, meter: Meter) -> Snapshot:
    """Only the log is read here, and the footers of local files that may go as they are."""
    with _reading(f"the {lake.kind.title()} table {lake.root}"):
        contents = _contents(lake, options, cache)
    if len(contents.files) > MAX_FILES:
        raise LimitExceeded(f"{lake.root} has more than the limit of {MAX_FILES:,} files.")
    files = sorted(contents.files, key=lambda file: natural_order(file.place))
    findings = Findings(contents.notes)
    names = distinct_names([column.name for column in contents.columns], findings)
    schema = pa.schema(zip(names, (column.type for column in contents.columns), strict=True))
    constants = _constants(contents.columns, files, names)
    ranges = {
        name: pa.array([_range(file, column) for file in files])
        for name, column in zip(names, contents.columns, strict=True)
        if name not in constants and any(column.name in file.ranges for file in files)
    }
    last = names[len(names) - len(contents.unstored) :]
    lacking = last if set(last) == set(contents.unstored) <= constants.keys() else []
    shape = hashlib.sha256(ascii(contents.columns).encode()).hexdigest()

    def piece(file: DataFile) -> Piece:
        lake.store.check(file.place)
        with _reading(file.place):
            is_local = not is_s3(file.place)
            status = SourceFile(Path(file.place), "").fingerprint() if is_local else None
            goes_alone = len(files) <= _FEW_FILES or file.size_bytes >= _SMALL_BYTES
            may_serve = is_local and goes_alone and not file.deleted
            serves = may_serve and _holds_just(file, contents, schema, len(names) - len(lacking))
        key = (file.place, file.size_bytes, status, file.mark, ascii(file.constants), shape)
        name = file.place.removeprefix(f"{lake.root}/")
        return Piece(name, key, file.size_bytes, Path(file.place) if serves else None)

    def batches(chosen: Sequence[int]) -> Iterator[pa.RecordBatch]:
        meter.expect(sum(files[index].size_bytes for index in chosen))
        for file in (files[index] for index in chosen):
            with _reading(file.place), lake.store.on_disk(file.place, cache) as path:
                yield from _rows(path, file, contents, schema, meter)

    return Snapshot(
        [piece(file) for file in files],
        lambda chosen, target: write_parquet(batches(chosen), schema, target),
        findings,
        pa.table(constants) if constants else None,
        lacking,
        pa.table(ranges) if ranges else None,
    )


def _contents(lake: Lake, options: TableOptions, cache: Cache) -> Contents:
    if lake.kind == "delta":
        from tender.tables.lakes.delta import delta_contents

        return delta_contents(lake, options)
    from tender.tables.lakes.iceberg import iceberg_contents

    return iceberg_contents(lake, options, cache)


def _constants(
    columns: Sequence[Column], files: Sequence[DataFile], names: Sequence[str]
) -> dict[str, pa.Array]:
    """Floats are left out, since one partition may hold both zeros."""
    return {
        name: pa.array([file.constants[column.name] for file in files], column.type)
        for name, column in zip(names, columns, strict=True)
        if files
        and not (pa.types.is_floating(column.type) or isinstance(column.type, pa.BaseExtensionType))
        and all(column.name in file.constants for file in files)
    }


def _range(file: DataFile, column: Column) -> dict[str, str]:
    unit = timedelta(days=1) if pa.types.is_date(column.type) else timedelta(microseconds=1)
    found = {"least": "-infinity", "greatest": "infinity"}
    for side, count in zip(found, file.ranges.get(column.name, ()), strict=False):
        with suppress(OverflowError):
            found[side] = str(datetime.fromtimestamp(0, UTC) + count * unit)
    return found


def _holds_just(file: DataFile, contents: Contents, schema: pa.Schema, count: int) -> bool:
    """Whether a file has the table's first columns and no other, with nothing to convert."""
    columns = contents.columns[:count]
    if any(column.children or column.name in contents.unstored for column in columns):
        return False
    with Path(file.place).open("rb") as source:
        opened = pq.ParquetFile(source)
        stored = opened.schema_arrow
        return (
            [(f.name, _narrow(f.type)) for f in stored]
            == [(f.name, f.type) for f in schema][:count]
            and places_in(list(stored), columns) == list(range(count))
            and all(opened.schema.column(i).physical_type != "INT96" for i in range(count))
        )


def _narrow(kind: pa.DataType) -> pa.DataType:
    """Parquet stores Arrow's three kinds of text alike."""
    return pa.string() if kind in (pa.large_string(), pa.string_view()) else kind


def _rows(
    path: Path, file: DataFile, contents: Contents, schema: pa.Schema, meter: Meter
) -> Iterator[pa.RecordBatch]:
    deleted = np.unique(file.deleted()) if file.deleted else np.empty(0, np.int64)
    with path.open("rb") as source:
        opened = pq.ParquetFile(
            source, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )
        places = _places(opened.schema_arrow, contents)
        done = counted_bytes = 0
        for batch in opened.iter_batches(_BATCH_ROWS, use_threads=False):
            arrays = [
                repeated(file.constants.get(column.name, column.default), column.type, len(batch))
                if place is None
                else _converted(batch.column(place), column)
                for column, place in zip(contents.columns, places, strict=True)
            ]
            rows = pa.record_batch(arrays, schema=schema)
            first, last = np.searchsorted(deleted, [done, done + len(batch)])
            if first < last:
                kept = np.ones(len(batch), bool)
                kept[deleted[first:last] - done] = False
                rows = rows.filter(pa.array(kept))
            yield rows
            done += len(batch)
            read_bytes = file.size_bytes * done // max(done, opened.metadata.num_rows, 1)
            meter.advance(read_bytes - counted_bytes)
            counted_bytes = read_bytes
    meter.advance(file.size_bytes - counted_bytes)


def _places(stored: pa.Schema, contents: Contents) -> list[int | None]:
    has_ids = any(field_id(field) is not None for field in stored)
    if not has_ids and not any(column.stored_names for column in contents.columns):
        raise ValueError("it has no field ids, and the table has no name mapping")
    places = zip(contents.columns, places_in(list(stored), contents.columns), strict=True)
    return [None if column.name in contents.unstored else place for column, place in places]


def _converted(values: pa.Array, column: Column) -> pa.Array:
    try:
        return conformed(values, column)
    except (pa.ArrowException, AttributeError, TypeError) as error:
        raise ValueError(f"column '{column.name}' does not fit {column.type} ({error})") from None


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """The libraries raise errors of every class for a damaged table, and Rust's panics are none."""
    try:
        yield
    except FileNotFoundError as error:
        raise BadInput(
            f"{what} cannot be read: {error.filename or error} is missing. "
            "A vacuum may have removed it, or the table was copied in part."
        ) from None
    except BaseException as error:
        is_fault = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if not is_fault or isinstance(error, TenderError | MemoryError) or lack_of_room(error):
            raise
        cause = " ".join(str(error).split())[:400].rstrip(".") or type(error).__name__
        raise BadInput(f"{what} cannot be read: {cause}.") from None
