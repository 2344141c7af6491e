"""Parquet files as one table."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from tender.errors import BadInput
from tender.tables.cache import Cache
from tender.tables.options import TableOptions
from tender.tables.parquet import write_parquet
from tender.tables.snapshot import Findings, Meter, Piece, Snapshot
from tender.tables.sources import SourceFile
from tender.tables.text.folders import partition_columns, same_columns
from tender.tables.text.streams import open_bytes


@contextmanager
def open_parquet_files(
    files: Sequence[SourceFile], options: TableOptions, cache: Cache, meter: Meter
) -> Iterator[Snapshot]:
    """The table in Parquet files."""
    if replace(options, format=None, uneven=False) != TableOptions(options.table):
        raise BadInput(f"{files[0].path} is Parquet: it has no text for table options to settle.")
    findings = Findings()
    folders = partition_columns({str(f.path): f.partitions for f in files}, options, findings)
    fields: dict[str, pa.Field] = {}
    first: tuple[object, Sequence[str]] | None = None
    for file in files:
        with _open_parquet(file.path, cache.folder) as opened:
            first = first or (file.path, opened.schema_arrow.names)
            same_columns(file.path, opened.schema_arrow.names, first, options)
            for field in opened.schema_arrow:
                key = field.name.casefold()
                fields[key] = _wider(fields.get(key, field), field, file.path)
    schema = pa.schema(
        [*fields.values(), *(f for f in folders.schema if f.name.casefold() not in fields)]
    )

    def batches(chosen: Sequence[int]) -> Iterator[pa.RecordBatch]:
        for index, file in ((index, files[index]) for index in chosen):
            constants = {name.casefold(): folders[name][index] for name in folders.column_names}
            with _open_parquet(file.path, cache.folder) as opened:
                for batch in opened.iter_batches(32_768, use_threads=False):
                    yield _conformed(batch, constants, schema)

    pieces = [
        Piece(file.relative, (file.fingerprint(), str(schema)), file.path.stat().st_size)
        for file in files
    ]
    constants = folders.select([n for n in folders.column_names if n.casefold() not in fields])
    yield Snapshot(
        pieces,
        lambda chosen, target: write_parquet(batches(chosen), schema, target),
        findings,
        constants,
        constants.column_names,
    )


def _wider(known: pa.Field, field: pa.Field, path: Path) -> pa.Field:
    kinds = [t.value_type if pa.types.is_dictionary(t) else t for t in (known.type, field.type)]
    try:
        schemas = [pa.schema({known.name: kind}) for kind in kinds]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0)
    except pa.ArrowException:
        raise BadInput(
            f"{path}: column '{field.name}' is {field.type} here and {known.type} before."
        ) from None


def _conformed(
    batch: pa.RecordBatch, constants: Mapping[str, pa.Scalar], schema: pa.Schema
) -> pa.RecordBatch:
    own = dict(zip(map(str.casefold, batch.schema.names), batch.columns, strict=True))
    arrays = []
    for field in schema:
        key = field.name.casefold()
        values = own[key] if key in own else pa.repeat(constants.get(key), len(batch))
        arrays.append(values.cast(field.type))
    return pa.record_batch(arrays, schema=schema)


@contextmanager
def _open_parquet(path: Path, scratch: Path) -> Iterator[pq.ParquetFile]:
    with path.open("rb") as plain, tempfile.TemporaryFile(dir=scratch) as unpacked:
        wrapped = plain.read(4) != b"PAR1"
        if wrapped:
            with open_bytes(path) as stream:
                shutil.copyfileobj(stream, unpacked)
            unpacked.flush()
        try:
            yield pq.ParquetFile(
                unpacked if wrapped else plain, buffer_size=1 << 20, pre_buffer=False
            )
        except (pa.ArrowException, OSError) as error:
            raise BadInput(f"{path} cannot be read as Parquet: {error}") from None
