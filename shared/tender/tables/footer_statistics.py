"""A table's statistics from the footers of its Parquet files, when the rows are out of reach."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tender.errors import BadInput
from tender.tables.footers import read_footer
from tender.tables.options import TableOptions
from tender.tables.snapshot import Findings
from tender.tables.sources import hive_partitions
from tender.tables.statistics import ALL_VALUES_UP_TO, MAX_VALUE_CHARACTERS
from tender.tables.text.folders import partition_columns
from tender.v1 import job_pb2


@dataclass
class _Totals:
    nulls: int = 0
    distinct: int = 0
    plain_bytes: int = 0
    bounds: list[Any] | None = field(default_factory=list)
    """The least and greatest value so far; None once some rows have come without bounds."""

    def add(self, chunk: pq.ColumnChunkMetaData) -> None:
        known = chunk.statistics
        nulls = known.null_count if known is not None and known.has_null_count else 0
        self.nulls += nulls
        self.plain_bytes += chunk.total_uncompressed_size
        if known is not None and known.has_distinct_count:
            self.distinct = max(self.distinct, known.distinct_count)
        if self.bounds is not None and nulls < chunk.num_values:
            seen, self.bounds = self.bounds, None
            with suppress(pa.ArrowException, ValueError, TypeError, OverflowError):
                if known is not None and known.has_min_max:
                    self.bounds = [min([*seen, known.min]), max([*seen, known.max])]


class FooterTotals:
    """Adds up footers. They give rows, nulls and bounds, but no common values."""

    def __init__(self) -> None:
        self._table = job_pb2.Table()
        self._first = ""
        self._schemas: list[pq.ParquetSchema] = []
        self._totals: dict[str, _Totals] = {}
        self._rows: dict[str, int] = {}

    def expect(self, label: str, footer: bytes) -> None:
        """Name the file whose columns all must have."""
        self._first = label
        for name, kind in _columns(label, footer):
            self._table.columns.add(name=name, type=kind)

    def add(self, label: str, pinned: job_pb2.RemoteObject, footer: bytes) -> int:
        """Take in one file's footer, and give its row count."""
        try:
            metadata = pq.read_metadata(pa.BufferReader(footer))
        except (pa.ArrowException, OSError) as error:
            raise BadInput(f"{label}: its footer is damaged ({error}).") from None
        if not any(map(metadata.schema.equals, self._schemas)):
            self._check_columns(label, footer)
            self._schemas = [metadata.schema, *self._schemas[:3]]
        for group in map(metadata.row_group, range(metadata.num_row_groups)):
            for chunk in map(group.column, range(group.num_columns)):
                self._totals.setdefault(chunk.path_in_schema, _Totals()).add(chunk)
        self._table.rows += metadata.num_rows
        self._table.size_bytes += pinned.size_bytes
        self._rows[pinned.path] = metadata.num_rows
        return int(metadata.num_rows)

    def table(self, paths: Sequence[str], options: TableOptions) -> job_pb2.Table:
        """The files' own columns, then those of their Hive folders, typed by all these paths."""
        table = job_pb2.Table()
        table.CopyFrom(self._table)
        for column in table.columns:
            _fill(column, self._totals.get(column.name, _Totals()), table.rows)
        folders = {path: hive_partitions(path) for path in paths}
        if len({tuple(names) for names in folders.values()}) > 1:
            raise BadInput("its files are not all partitioned by the same folders.")
        values = partition_columns(folders, options, Findings())
        places = {path: place for place, path in enumerate(folders)}
        values = (
            values.take([places[path] for path in self._rows]) if values.num_columns else values
        )
        sink = io.BytesIO()
        pq.write_table(values, sink)
        own = {column.name.casefold() for column in table.columns}
        for name, kind in read_footer(sink).columns if values.num_columns else ():
            if name.casefold() not in own:
                self._fill_partition(
                    table.columns.add(name=name, type=kind), values[name].to_pylist()
                )
        return table

    def _check_columns(self, label: str, footer: bytes) -> None:
        if differing := set(_columns(label, footer)) ^ {
            (c.name, c.type) for c in self._table.columns
        }:
            raise BadInput(f"{label} and {self._first} differ in the column '{min(differing)[0]}'.")

    def _fill_partition(self, column: job_pb2.Column, values: list[Any]) -> None:
        counts: Counter[Any] = Counter()
        for value, rows in zip(values, self._rows.values(), strict=True):
            counts[value] += rows
        nulls, counts = counts.pop(None, 0), +counts
        size = sum(len(str(value)) * rows for value, rows in counts.items())
        bounds = [min(counts), max(counts)] if counts else None
        _fill(column, _Totals(nulls, len(counts), size, bounds), self._table.rows)
        for value, rows in counts.most_common(ALL_VALUES_UP_TO):
            column.common_values.add(value=_text(value), frequency=rows / self._table.rows)


def _columns(label: str, footer: bytes) -> Sequence[tuple[str, str]]:
    try:
        return read_footer(io.BytesIO(footer)).columns
    except BadInput as error:
        raise BadInput(f"{label}: {error}.") from None


def _fill(column: job_pb2.Column, totals: _Totals, rows: int) -> None:
    column.nulls, column.distinct = min(totals.nulls, rows), totals.distinct
    if column.type == "VARCHAR" and rows > column.nulls:
        column.mean_bytes = totals.plain_bytes / (rows - column.nulls)
    if totals.bounds and not isinstance(totals.bounds[0], bytes):
        low, high = totals.bounds
        column.min, column.max = _text(low), _text(high)
        if type(low) in (int, date) and not column.distinct:
            span = (high - low).days if isinstance(low, date) else high - low
            column.distinct = min(span + 1, rows - column.nulls)


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)[:MAX_VALUE_CHARACTERS]
