"""Any table source to one Parquet file."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tender.errors import BadInput
from tender.tables.options import TableOptions
from tender.tables.parquet import write_parquet
from tender.tables.sources import SourceFile
from tender.tables.text.batches import TextBatch, text_batches
from tender.tables.text.streams import open_bytes
from tender.tables.text.typed import Findings, TextColumns, write_text_table


def convert_files(
    files: Mapping[SourceFile, str], target: Path, options: TableOptions, findings: Findings
) -> None:
    """Write the rows of files, each given with its format, one after another."""
    parquet = [file for file, file_format in files.items() if file_format == "parquet"]
    if not parquet:
        write_text_table(_all_text(files, options, findings), target, options, findings)
    elif len(parquet) == len(files):
        _join_parquet(parquet, target, options, findings)
    else:
        other = next(file for file, file_format in files.items() if file_format != "parquet")
        raise BadInput(
            f"{parquet[0].path} is Parquet and {other.path} is not. Name one kind, as in *.parquet."
        )


def convert_frame(frame: Any, target: Path) -> None:
    """Write an Arrow table, a data frame, or anything else that gives an Arrow stream."""
    try:
        if type(frame).__module__.startswith("pandas"):
            table = pa.Table.from_pandas(frame.reset_index(drop=not any(frame.index.names)))
            frame = table.replace_schema_metadata()
        reader = pa.RecordBatchReader.from_stream(frame)
        if not reader.schema.names:
            raise BadInput("it has no columns")
        for field in reader.schema:
            if pa.types.is_duration(field.type):
                raise BadInput(
                    f"Parquet has no type for the durations in '{field.name}'. Use seconds."
                )
        batches = (batch.replace_schema_metadata() for batch in reader)
        write_parquet(batches, reader.schema, target)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise BadInput(
            f"this {type(frame).__name__} cannot be stored as a table: {error}"
        ) from None


def partition_columns(
    partitions: Mapping[str, Mapping[str, str | None]], options: TableOptions, findings: Findings
) -> pa.Table:
    """The typed values of each file's Hive folders: one row for each file."""
    names = dict.fromkeys(name for values in partitions.values() for name in values)
    texts = {n: pa.array([v.get(n) for v in partitions.values()], pa.string()) for n in names}
    columns = TextColumns(options)
    table = columns.observe(TextBatch("the list of folders", range(1, len(partitions) + 1), texts))
    readings = columns.readings(findings)
    return pa.table(
        {n: reading.convert(table[n].combine_chunks()) for n, reading in readings.items()}
    )


def same_columns(
    label: object, names: Sequence[str], first: tuple[object, Sequence[str]], options: TableOptions
) -> None:
    """Refuse a file whose columns are not the first file's: it is probably another table."""
    own, expected = ({name.casefold(): name for name in n} for n in (names, first[1]))
    if own.keys() != expected.keys() and not options.uneven:
        key = min(own.keys() ^ expected.keys())
        has, lacks = (label, first[0]) if key in own else (first[0], label)
        raise BadInput(
            options.doubt(
                f"{has} has a column '{(own | expected)[key]}' and {lacks} does not.",
                "uneven=true",
                purpose="If they are one table",
            )
        )


def _all_text(
    files: Mapping[SourceFile, str], options: TableOptions, findings: Findings
) -> Iterator[TextBatch]:
    first: tuple[object, Sequence[str]] | None = None
    for file, file_format in files.items():
        if len(files) > 1 and file.path.stat().st_size == 0:
            findings.notes.append(f"{file.path} is empty.")
            continue
        for batch in text_batches(file.path, file_format, options, findings.notes):
            own = {name.casefold() for name in batch.columns}
            for name, value in file.partitions.items():
                if name.casefold() not in own:
                    batch.columns[name] = pa.repeat(pa.scalar(value, pa.string()), len(batch.lines))
            if file_format != "jsonl":
                names = [name for name in batch.columns if name not in batch.unnamed]
                first = first or (file.path, names)
                same_columns(file.path, names, first, options)
            yield batch


def _join_parquet(
    files: list[SourceFile], target: Path, options: TableOptions, findings: Findings
) -> None:
    folders = partition_columns({str(f.path): f.partitions for f in files}, options, findings)
    fields: dict[str, pa.Field] = {}
    first: tuple[object, Sequence[str]] | None = None
    for file in files:
        with _open_parquet(file.path, target.parent) as opened:
            first = first or (file.path, opened.schema_arrow.names)
            same_columns(file.path, opened.schema_arrow.names, first, options)
            for field in opened.schema_arrow:
                key = field.name.casefold()
                fields[key] = _wider(fields.get(key, field), field, file.path)
    schema = pa.schema(
        [*fields.values(), *(f for f in folders.schema if f.name.casefold() not in fields)]
    )

    def batches() -> Iterator[pa.RecordBatch]:
        for index, file in enumerate(files):
            constants = {name.casefold(): folders[name][index] for name in folders.column_names}
            with _open_parquet(file.path, target.parent) as opened:
                for batch in opened.iter_batches(32_768, use_threads=False):
                    yield _conformed(batch, constants, schema)

    write_parquet(batches(), schema, target)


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
