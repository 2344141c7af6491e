"""Files of text or cells to typed batches, in two passes.

The first pass looks at every cell and keeps the batches in a scratch file; the second converts
them. So a column's type fits its millionth value as well as its first, and memory stays flat.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from tender.errors import BadInput, LimitExceeded, did_you_mean
from tender.tables.options import TableOptions
from tender.tables.parquet import write_parquet
from tender.tables.snapshot import Findings
from tender.tables.text.batch import TextBatch
from tender.tables.text.column_facts import ColumnFacts
from tender.tables.text.columns import MIXED, TEXT, Doubt, Reading, decide
from tender.tables.text.layout import MAX_COLUMNS


class TextColumns:
    """The columns of one table, gathering evidence batch by batch."""

    def __init__(self, options: TableOptions) -> None:
        self._options = options
        self._columns: dict[str, ColumnFacts] = {}
        self._named: set[str] = set()
        self._delimiter = ""
        self._rows = 0

    def observe(self, batch: TextBatch) -> pa.Table:
        """Take in a batch, and give it back under the table's own column names."""
        stated = {name.casefold() for name in self._options.types}
        missing = pa.array(self._options.missing, pa.string())
        renamed = {}
        for name, values in batch.columns.items():
            key = name.casefold()
            column = self._columns.setdefault(key, ColumnFacts(name, exhaustive=key in stated))
            if len(missing):
                values = pc.if_else(pc.is_in(values, missing), None, values)
            column.observe(values, batch, self._rows, batch.declared.get(name, ""))
            renamed[column.name] = values
            if name not in batch.unnamed or column.counts:
                self._named.add(key)
        if len(self._named) > MAX_COLUMNS:
            raise LimitExceeded(
                f"{batch.label} has more than the limit of {MAX_COLUMNS:,} columns."
            )
        if batch.delimiter and batch.delimiter != self._delimiter:
            self._delimiter = MIXED if self._delimiter else batch.delimiter
        self._rows += len(batch.lines)
        return pa.table(renamed or {"": pa.nulls(len(batch.lines))})

    def readings(self, findings: Findings) -> dict[str, Reading]:
        """How to read each column. One in doubt stays text."""
        columns = [column for key, column in self._columns.items() if key in self._named]
        for name in self._options.types:
            if name.casefold() not in self._named:
                hint = did_you_mean(name, [column.name for column in columns])
                raise BadInput(f"types: there is no column '{name}'.{hint}")
        outcomes = {c.name: decide(c, columns, self._delimiter, self._options) for c in columns}
        self._refuse_stray_row(list(outcomes.values()))
        readings = {}
        for column in columns:
            outcome = outcomes[column.name]
            if isinstance(outcome, Doubt):
                findings.doubts[column.name] = outcome.message
            elif outcome != TEXT and (cell := column.first.get("missing")) and cell.text:
                findings.notes.append(
                    f"{cell.place}: '{cell.text}' in column '{column.name}' was read as no value."
                )
            elif column.declared == {"strings"} and set(column.counts) == {"number"}:
                cause = f"'{column.name}' has its numbers in quotes, so it is text."
                option = f"types.{column.name}=number"
                findings.notes.append(self._options.doubt(cause, option, purpose="To change that"))
            readings[column.name] = TEXT if isinstance(outcome, Doubt) else outcome
        return readings

    def _refuse_stray_row(self, outcomes: list[Reading | Doubt]) -> None:
        """Units under the header, or the header again, would be counted as a row."""
        typed = [outcome for outcome in outcomes if outcome != TEXT]
        odd = [o.odd_cell for o in typed if isinstance(o, Doubt) and o.odd_cell]
        if len(odd) < 2 or len({cell.row for cell in odd}) > 1 or self._delimiter == "json":
            return
        if len(odd) == len(typed) or odd[0].row == 0:
            place, _, line = odd[0].place.rpartition(" ")
            cause = (
                f"{place} {line}: this does not look like data: it has '{odd[0].text}' and "
                f"'{odd[1].text}' among numbers or dates."
            )
            if odd[0].row:
                option, purpose = f"missing={odd[0].text}", "Remove the line, or"
                raise BadInput(self._options.doubt(cause, option, purpose=purpose))
            raise BadInput(self._options.doubt(cause, f"first_row={int(line) + 1}", "header_row=N"))


def write_text_table(
    batches: Iterable[TextBatch], target: Path, options: TableOptions, findings: Findings
) -> None:
    """Give the batches' columns their types, and write them as Parquet."""
    columns = TextColumns(options)
    with tempfile.TemporaryFile(dir=target.parent) as scratch:
        sizes = [_keep(columns.observe(batch), scratch) for batch in batches]
        readings = columns.readings(findings)
        if not readings:
            raise BadInput("the table is empty: it has no rows to take its columns from.")
        schema = pa.schema({name: reading.type for name, reading in readings.items()})
        scratch.seek(0)
        write_parquet(_converted(scratch, sizes, readings, schema), schema, target)


def _keep(table: pa.Table, scratch: IO[bytes]) -> int:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return scratch.write(sink.getvalue())


def _converted(
    scratch: IO[bytes], sizes: list[int], readings: dict[str, Reading], schema: pa.Schema
) -> Iterator[pa.RecordBatch]:
    for size in sizes:
        for batch in pa.ipc.open_stream(scratch.read(size)):
            present = set(batch.schema.names)
            arrays = [
                reading.convert(batch[name])
                if name in present
                else pa.nulls(len(batch), reading.type)
                for name, reading in readings.items()
            ]
            yield pa.record_batch(arrays, schema=schema)
