"""Writing the rows of Parquet files under their table's columns.

Arrow does it wherever it keeps every value and type, since a job's digest is made from the bytes
that it writes. DuckDB does the rest.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pyarrow as pa

from tender.errors import BadInput
from tender.sql.quoting import identifier, literal, parquet_scan
from tender.tables.cache import Cache
from tender.tables.column_types import DOUBLE, NULL, Kind, converted
from tender.tables.duckdb_parquet import columns_in, connect, copy_to
from tender.tables.parquet import write_parquet
from tender.tables.parquet_columns import Column
from tender.tables.parquet_layouts import Layout, ParquetFile, opened
from tender.tables.snapshot import Meter

_MAX_RUN_FILES = 256
_MAX_RUNS = 32
"""In one query, whose plan and open files take memory."""


@dataclass(frozen=True)
class Joiner:
    """Writes any of a table's files as one."""

    files: Sequence[ParquetFile]
    columns: Sequence[Column]
    """Those that some file has."""
    folders: pa.Table
    """A row for each file."""
    lacking: Sequence[str]
    cache: Cache
    meter: Meter

    def write(self, chosen: Sequence[int], target: Path) -> None:
        self.meter.expect(sum(map(self._size_bytes, chosen)))
        if self._arrow_schema is not None:
            write_parquet(self._batches(chosen, self._arrow_schema), self._arrow_schema, target)
            return
        runs = list(self._runs(chosen)) or [[]]
        if len(runs) <= _MAX_RUNS:
            self._copy(runs, target)
            return
        with ExitStack() as stack, connect() as database:
            parts = []
            for start in range(0, len(runs), _MAX_RUNS):
                parts.append(stack.enter_context(self.cache.scratch()))
                self._copy(runs[start : start + _MAX_RUNS], parts[-1])
            copy_to(database, f"from {parquet_scan(parts)}", target)

    @property
    def cuts_nanoseconds(self) -> bool:
        old = any(column.is_old(layout) for column in self.columns for layout in column.places)
        return old and self._arrow_schema is None

    def _size_bytes(self, index: int) -> int:
        return self.files[index].source.path.stat().st_size

    @cached_property
    def _folder_names(self) -> dict[str, str]:
        return {name.casefold(): name for name in self.folders.column_names}

    @cached_property
    def _arrow_schema(self) -> pa.Schema | None:
        with suppress(pa.ArrowException, BadInput):
            own = [pa.field(column.name, _arrow_type(column)) for column in self.columns]
            schema = pa.schema([*own, *map(self.folders.schema.field, self.lacking)])
            kinds = [kind for _, kind in self._as_written(schema)]
            if kinds[: len(own)] == [column.kind for column in self.columns]:
                return schema
        return None

    def _as_written(self, schema: pa.Schema) -> list[tuple[str, Kind]]:
        with self.cache.scratch() as scratch:
            write_parquet([], schema, scratch)
            return columns_in(scratch, schema)

    def _batches(self, chosen: Sequence[int], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        for index in chosen:
            file = self.files[index]
            places = [column.places.get(file.layout) for column in self.columns]
            with opened(file.plain, file.source.path) as reader:
                for batch in reader.iter_batches(32_768, use_threads=False):
                    arrays = [
                        pa.repeat(self._folder_value(field.name, index), len(batch))
                        if place is None
                        else batch.column(place)
                        for field, place in itertools.zip_longest(schema, places)
                    ]
                    yield pa.record_batch(list(map(_cast, arrays, schema.types)), schema=schema)
            self.meter.advance(self._size_bytes(index))

    def _folder_value(self, name: str, index: int) -> pa.Scalar:
        own = self._folder_names.get(name.casefold())
        return pa.NA if own is None else self.folders[own][index]

    def _runs(self, chosen: Sequence[int]) -> Iterator[list[int]]:
        """Neighbours that one scan can read. It tells them apart by DuckDB's `file_index`."""
        for layout, neighbours in itertools.groupby(chosen, lambda n: self.files[n].layout):
            hidden = "file_index" in map(str.lower, layout.stored.names)
            while run := list(itertools.islice(neighbours, 1 if hidden else _MAX_RUN_FILES)):
                yield run

    def _copy(self, runs: Sequence[list[int]], target: Path) -> None:
        with connect() as database:
            copy_to(database, " union all ".join(map(self._select, runs)), target)
        self.meter.advance(sum(self._size_bytes(index) for run in runs for index in run))

    @cached_property
    def _lacking_columns(self) -> list[Column]:
        seen = self._as_written(self.folders.select(self.lacking).schema) if self.lacking else []
        return [Column(name, kind=kind) for name, (_, kind) in zip(self.lacking, seen, strict=True)]

    def _select(self, run: list[int]) -> str:
        files = [self.files[index] for index in run] or self.files[:1]
        cells = (
            f"{self._cell(column, files[0].layout, run)} as {identifier(column.name)}"
            for column in (*self.columns, *self._lacking_columns)
        )
        source = parquet_scan(file.plain for file in files)
        return f"(select {', '.join(cells)} from {source}{'' if run else ' limit 0'})"

    def _cell(self, column: Column, layout: Layout, run: list[int]) -> str:
        if layout in column.places or column.name.casefold() not in self._folder_names or not run:
            cell = column.cell_in(layout)
            # With its source, since a bare name could also mean an earlier cell.
            cell = cell if cell == "null" else f"read_parquet.{cell}"
            return converted(cell, column.kind_in(layout), column.kind)
        values = (self._folder_value(column.name, index).as_py() for index in run)
        texts = ", ".join("null" if value is None else _text(value) for value in values)
        place = "file_index::bigint + 1" if len(run) > 1 else "1"
        return f"([{texts}]::{column.kind}[])[{place}]"


def _cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """A number is rounded to a float only where the consumer has stated that type."""
    return array if array.type == kind else array.cast(kind, safe=kind != pa.float64())


def _text(value: object) -> str:
    return literal(value).replace("\0", "' || chr(0) || '")


def _arrow_type(column: Column) -> pa.DataType:
    """Raises where Arrow has no type for the column, or would change a value on the way to it."""
    stored = [layout.stored.field(place).type for layout, place in column.places.items()]
    plain = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in stored]
    schemas = [pa.schema({"column": kind}) for kind in dict.fromkeys(plain)]
    shared = pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    for layout, kind in zip(column.places, stored, strict=True):
        if kind != shared:
            pa.nulls(1, kind).cast(shared)
        old = column.kind_in(layout)
        changed = set(old.leaves()) - set(column.kind.leaves()) - {NULL}
        rounded = DOUBLE in column.kind.leaves() and any("DECIMAL" in k.name for k in changed)
        if rounded or (column.is_old(layout) and column.kind != column.kind.in_nanoseconds()):
            raise pa.ArrowInvalid
    return shared
