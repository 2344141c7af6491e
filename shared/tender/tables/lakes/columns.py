"""A table's columns, found in files from before they were renamed, added or widened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa


@dataclass(frozen=True)
class Column:
    """A column, a struct's field, a list's element, or a map's key or value."""

    name: str
    type: pa.DataType
    stored_names: tuple[str, ...] = ()
    field_id: int | None = None
    """Decides in place of the names, in a file that has ids."""
    children: tuple[Column, ...] = ()
    default: Any = None
    """The value in a file that lacks the column."""


def struct_of(children: Sequence[Column]) -> pa.DataType:
    return pa.struct([(child.name, child.type) for child in children])


def field_id(field: pa.Field) -> int | None:
    number = int((field.metadata or {}).get(b"PARQUET:field_id", -1))
    return None if number < 0 else number


def places_in(stored: Sequence[pa.Field], columns: Sequence[Column]) -> list[int | None]:
    """Where each column is among a file's fields, if it is there."""
    ids = {number: i for i, field in enumerate(stored) if (number := field_id(field)) is not None}
    names = {field.name: place for place, field in enumerate(stored)}
    folded = {name.casefold(): place for name, place in names.items()}

    def place_of(column: Column) -> int | None:
        if ids and column.field_id is not None:
            return ids.get(column.field_id)
        found = [names[name] for name in column.stored_names if name in names]
        if column.field_id is None:  # Delta's names have no letter case.
            found += [folded[n] for n in map(str.casefold, column.stored_names) if n in folded]
        return found[0] if found else None

    return [place_of(column) for column in columns]


def repeated(value: Any, kind: pa.DataType, rows: int) -> pa.Array:
    if value is None:
        return pa.nulls(rows, kind)
    if isinstance(kind, pa.BaseExtensionType):
        stored = repeated(getattr(value, "bytes", value), kind.storage_type, rows)
        return pa.ExtensionArray.from_storage(kind, stored)
    return pa.repeat(pa.scalar(value, kind), rows)


def conformed(values: pa.Array, column: Column) -> pa.Array:
    """Stored values in the column's present type. A cast that would change one raises."""
    if not column.children:
        return values.cast(column.type)
    if values.offset:
        values = pa.concat_arrays([values])
    nulls = values.is_null() if values.null_count else None
    if pa.types.is_struct(column.type):
        places = places_in(list(values.type), column.children)
        fields = [
            repeated(child.default, child.type, len(values))
            if place is None
            else conformed(values.field(place), child)
            for child, place in zip(column.children, places, strict=True)
        ]
        return pa.StructArray.from_arrays(fields, fields=list(column.type), mask=nulls)
    if pa.types.is_fixed_size_list(values.type):
        values = values.cast(pa.list_(values.type.value_field))
    offsets = values.offsets.cast(pa.int32())
    if pa.types.is_map(column.type):
        keys, items = map(conformed, values.values.flatten(), column.children)
        return pa.MapArray.from_arrays(offsets, keys, items, column.type, mask=nulls)
    elements = conformed(values.values, column.children[0])
    return pa.ListArray.from_arrays(offsets, elements, column.type, mask=nulls)
