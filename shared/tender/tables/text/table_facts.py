"""The facts of all the columns of a batch, a file or a table."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tender.errors import LimitExceeded, Message
from tender.tables.options import TableOptions
from tender.tables.text.batch import TextBatch
from tender.tables.text.column_facts import ColumnFacts
from tender.tables.text.layout import MAX_COLUMNS

MIXED = "mixed"
"""In place of a delimiter: the files have several, so one says nothing of another's conventions."""


@dataclass
class TableFacts:
    """Columns are by their batches' keys, in the order in which they came."""

    label: str = ""
    rows: int = 0
    delimiter: str = ""
    columns: dict[str, ColumnFacts] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    header: list[str] | None = None
    """The names that a file's header and folders give. JSON has none."""
    held: set[str] = field(default_factory=set)
    """The columns that rows hold, and not folders alone."""
    apart: set[str] = field(default_factory=set)

    def add(self, later: TableFacts, options: TableOptions) -> None:
        """Take in the facts of the rows that follow."""
        for key, column in later.columns.items():
            own = self.columns.get(key) or self.columns.setdefault(key, ColumnFacts(column.name))
            own.add(column, self.rows, stated=bool(options.type_of(key)))
        if sum(column.is_named for column in self.columns.values()) > MAX_COLUMNS:
            limit = f"the limit of {MAX_COLUMNS:,} columns"
            raise LimitExceeded(f"{later.label} has more than {limit}.")
        if later.delimiter and later.delimiter != self.delimiter:
            self.delimiter = MIXED if self.delimiter else later.delimiter
        self.label = later.label
        self.rows += later.rows
        self.notes += later.notes
        self.held |= later.held
        self.apart |= later.apart

    def to_json(self) -> list[Any]:
        """The facts of one file."""
        columns = [column.to_json() for column in self.columns.values()]
        notes = [Message.of(note).to_json() for note in self.notes]
        names = [self.header, [*self.held], [*self.apart]]
        return [self.label, self.rows, self.delimiter, columns, notes, *names]

    @classmethod
    def from_json(cls, stored: list[Any]) -> TableFacts:
        label, rows, delimiter, columns, notes, header, held, apart = stored
        key = TextBatch(label, (), {}, delimiter).key
        facts = {key(column[0]): ColumnFacts.from_json(column, label) for column in columns}
        said: list[str] = list(map(Message.from_json, notes))
        return cls(label, rows, delimiter, facts, said, header, set(held), set(apart))


def cells_of(batch: TextBatch, options: TableOptions) -> dict[str, pa.Array]:
    """A batch's columns by their keys, with nulls for the words that are said to be missing."""
    columns = {batch.key(name): values for name, values in batch.columns.items()}
    if options.missing:
        missing = pa.array(options.missing, pa.string())
        texts = {key: values for key, values in columns.items() if values.type == pa.string()}
        columns |= {key: pc.if_else(pc.is_in(v, missing), None, v) for key, v in texts.items()}
    return columns


def observe(
    batch: TextBatch, options: TableOptions, earlier: TableFacts
) -> tuple[TableFacts, dict[str, pa.Array]]:
    """A batch's facts, and its cells, as a rule in dictionaries.

    What `earlier` rows have settled is not sought again. Another thread may be adding to those
    facts: that changes how much is sought, and never the sum.
    """
    facts = TableFacts(batch.label, len(batch.lines), batch.delimiter, apart=batch.apart)
    cells = cells_of(batch, options)
    for name in batch.columns:
        key = batch.key(name)
        column = facts.columns[key] = ColumnFacts(name, name not in batch.unnamed)
        if cells[key].null_count == len(cells[key]):
            continue
        column.declare(cells[key], batch.declared.get(name, ""))
        known, stated = earlier.columns.get(key) or ColumnFacts(name), bool(options.type_of(key))
        if cells[key].type != pa.string():
            column.observe_parsed(cells[key], batch)
        elif stated or not known.is_plainly_text:
            cells[key] = cells[key].dictionary_encode()
            column.observe(cells[key], batch, known.first, stated=stated)
    return facts, cells
