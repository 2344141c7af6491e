"""The columns of a table of Parquet files: which are the same one, and the type that keeps them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from tender.errors import BadInput
from tender.sql.quoting import identifier
from tender.tables.cache import Cache
from tender.tables.categories import agreed, record_order
from tender.tables.column_types import (
    DOUBLE,
    NULL,
    TEXT,
    Kind,
    common,
    converted,
    misfit,
    note_long_decimals,
)
from tender.tables.duckdb_names import distinct_names
from tender.tables.duckdb_parquet import any_row
from tender.tables.options import TableOptions
from tender.tables.parquet_layouts import Layout, ParquetFile
from tender.tables.snapshot import Findings

_STATED = {"text": "VARCHAR", "integer": "BIGINT", "number": "DOUBLE"}
_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_REMEMBERED_BYTES = 1 << 20


@dataclass
class Column:
    """One column of the table."""

    name: str
    places: dict[Layout, int] = field(default_factory=dict)
    """Where it stands in each layout that has it."""
    kind: Kind = NULL
    blank: set[Layout] = field(default_factory=set)
    """Layouts in which it has only nulls, of a type that was passed over."""

    def kind_in(self, layout: Layout) -> Kind:
        absent = layout not in self.places or layout in self.blank
        return NULL if absent else layout.seen[self.places[layout]][1]

    def is_old(self, layout: Layout) -> bool:
        """Whether it has INT96 timestamps there: nanoseconds to Arrow, microseconds to DuckDB."""
        return layout.int96 and "timestamp[ns" in str(layout.stored.field(self.places[layout]).type)

    def cell_in(self, layout: Layout) -> str:
        absent = layout not in self.places or layout in self.blank
        return "null" if absent else identifier(layout.seen[self.places[layout]][0])


def match_columns(layouts: Sequence[Layout], findings: Findings) -> list[Column]:
    """Match names in any letter case, but by their spelling where one file has two cases."""
    counts = (Counter(map(str.casefold, layout.stored.names)) for layout in layouts)
    twins = {name for count in counts for name in count if count[name] > 1}
    columns: dict[tuple[str, int], Column] = {}
    for layout in layouts:
        before: Counter[str] = Counter()
        for place, name in enumerate(layout.stored.names):
            key = name if name.casefold() in twins else name.casefold()
            own = Column(name or layout.seen[place][0])
            columns.setdefault((key, before[key]), own).places[layout] = place
            before[key] += 1
    names = distinct_names([column.name for column in columns.values()], findings)
    for column, name in zip(columns.values(), names, strict=True):
        column.name = name
    return list(columns.values())


@dataclass(frozen=True)
class Typist:
    """Settles each column's type. It reads values only where types differ, or are durations."""

    options: TableOptions
    findings: Findings
    cache: Cache
    joining: bool
    """Whether the table is more than one plain file, which keeps DuckDB's types."""

    def settle(self, column: Column) -> None:
        stated = {name.casefold(): kind for name, kind in self.options.types.items()}
        if column.name.casefold() in stated:
            column.kind = self._stated(column, stated[column.name.casefold()])
            return
        kind = self._exact(column)
        if kind is None:
            column.blank = {
                layout
                for layout in column.places
                if not self._found(layout, f"{column.cell_in(layout)} is not null")
            }
            kind = self._exact(column) if column.blank else None
        column.kind = kind or TEXT
        if kind is None:
            self._doubt(column)
        else:
            self._remark(column)

    def _exact(self, column: Column) -> Kind | None:
        kinds = list(map(column.kind_in, column.places))
        for layout in filter(column.is_old, column.places if self.joining else ()):
            kinds.append(column.kind_in(layout).in_nanoseconds())
        choices = dict.fromkeys([common(kinds), common(kinds, second_choice=True)])
        return next((new for new in choices if new and not self._spoiled(column, new)), None)

    def _spoiled(self, column: Column, new: Kind) -> bool:
        return any(
            self._found(layout, misfit(column.cell_in(layout), column.kind_in(layout), new))
            for layout in column.places
        )

    def _stated(self, column: Column, stated: str) -> Kind:
        kinds = list(map(column.kind_in, column.places))
        new = Kind(_STATED.get(stated, stated.upper()))
        if stated == "timestamp":
            new = common([kind for kind in kinds if kind.is_zoned] or [*kinds, new]) or new
        elif stated == "integer" and any(leaf.unit for kind in kinds for leaf in kind.leaves()):
            new = common(kinds, second_choice=True) or new
        for layout in column.places:
            cell, old = column.cell_in(layout), column.kind_in(layout)
            test = misfit(cell, old, new)
            if test and new == DOUBLE:
                test = f"{cell} is not null and {converted(cell, old, new)} is null"
            if self._found(layout, test):
                raise BadInput(
                    f"types: '{column.name}' is {old} in {layout.files[0].source.path}, "
                    f"and not all its values can be kept as {stated}."
                )
        return new

    def _doubt(self, column: Column) -> None:
        kinds = {column.kind_in(layout): layout for layout in reversed(column.places)}
        kinds.pop(NULL, None)
        places = [
            f"{f'in {_UNITS[kind.unit]}' if kind.unit else kind} in {layout.files[0].source.path}"
            for kind, layout in reversed(kinds.items())
        ]
        cause = f"column '{column.name}' is {' and '.join(places[:3])}"
        choices = ["text"]
        if common([*kinds, DOUBLE]) == DOUBLE:
            choices.append("number")
            cause += ", and no one type keeps all the digits"
        elif {kind.name for kind in kinds} == {"TIMESTAMP", "TIMESTAMP WITH TIME ZONE"}:
            choices.append("timestamp")
            cause += ". As a timestamp, a time with no zone would be taken for UTC"
        options = (f"types.{column.name}={choice}" for choice in reversed(choices))
        self.findings.doubts[column.name] = self.options.doubt(f"{cause}.", *options)

    def _remark(self, column: Column) -> None:
        name, notes = column.name, self.findings.notes
        kinds = list(map(column.kind_in, column.places))
        if units := sorted({_UNITS[leaf.unit] for leaf in column.kind.leaves() if leaf.unit}):
            notes.append(
                f"'{name}' counts {' and '.join(units)}: some of its durations are negative or "
                "finer than a millisecond, which Parquet's intervals cannot be."
            )
        elif any(leaf.unit for kind in kinds for leaf in kind.leaves()):
            cause = f"the durations in '{name}' were read as intervals."
            if common(kinds, second_choice=True) != column.kind:
                option = f"types.{name}=integer"
                cause = self.options.doubt(cause, option, purpose="For the counts that are stored")
            notes.append(cause)
        is_float = column.kind.name in ("FLOAT", "DOUBLE")
        if is_float and any(kind.name.startswith("DECIMAL") for kind in kinds):
            cause = f"'{name}' has decimals in some files and floats in others"
            notes.append(f"{cause}: it is {column.kind}.")
        for layout, place in column.places.items():
            note_long_decimals(name, layout.stored.field(place).type, self.findings)
        orders = [
            file.orders[place]
            for layout, place in column.places.items()
            for file in layout.files
            if place in file.orders
        ]
        if orders:
            whole = all(
                place in file.orders or not file.rows or column.kind_in(layout) == NULL
                for layout, place in column.places.items()
                for file in layout.files
            )
            record_order(name, agreed(orders) if whole else None, self.findings)

    def _found(self, layout: Layout, condition: str | None) -> bool:
        """Whether any row meets a condition. A large file is asked only once."""
        if condition is None:
            return False
        small = []
        for file in layout.files:
            if file.plain.stat().st_size < _REMEMBERED_BYTES:
                small.append(file.plain)
            elif self._remembered(file, condition):
                return True
        return bool(small) and any_row(small, condition)

    def _remembered(self, file: ParquetFile, condition: str) -> bool:
        key = ("any row", file.source.fingerprint(), condition)
        if (found := self.cache.get(key)) is None:
            self.cache.put(key, found := any_row([file.plain], condition))
        return bool(found)
