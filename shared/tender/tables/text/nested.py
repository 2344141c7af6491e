"""The one type that holds a column's nested JSON values, and the values in that type.

A batch has such a column as JSON text, or already parsed by Arrow.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from tender.tables.text.json_names import distinct_names
from tender.tables.text.json_rows import LongNumber, real_number
from tender.tables.text.layout import MAX_COLUMNS

EXACT_IN_A_FLOAT = 2**53

Shape: TypeAlias = "str | list[Shape] | dict[str, Shape]"
"""An object's members, a list's one element, a name in `_TYPES`, or `mixed`."""

_TYPES = {
    "null": pa.null(),
    "boolean": pa.bool_(),
    "string": pa.string(),
    "whole": pa.int64(),
    "wide": pa.int64(),  # Too large to be a float as well.
    "real": pa.float64(),
    "long": pa.string(),  # With digits that a float would lose.
}
_WIDER = {
    (narrow, wide): wide
    for narrow, wide in (("whole", "wide"), ("whole", "real"), ("whole", "long"), ("real", "long"))
}
_SCALARS = {type(None): "null", bool: "boolean", str: "string", float: "real", LongNumber: "long"}
_MAX_DEPTH = 48
"""A list takes two of the 100 levels to which Parquet's readers go."""
_decode = json.JSONDecoder(parse_float=real_number).decode


def shape_of(values: pa.Array) -> Shape:
    """The shape of one batch of a column."""
    if values.type != pa.string():
        return _parsed_shape(values, 0)
    shape: Shape = "null"
    for text in values.drop_null().unique().to_pylist():
        if (shape := joined(shape, _value_shape(_decode(text), 0))) == "mixed":
            break
    return shape


def joined(one: Shape, other: Shape) -> Shape:
    """The shape that holds the values of both."""
    if one == other or "null" in (one, other):
        return other if one == "null" else one
    if isinstance(one, dict) and isinstance(other, dict):
        both = {key: joined(one.get(key, "null"), shape) for key, shape in other.items()}
        return _object_of(one | both)
    if isinstance(one, list) and isinstance(other, list):
        return _list_of(joined(one[0], other[0]))
    if isinstance(one, str) and isinstance(other, str):
        return _WIDER.get((one, other)) or _WIDER.get((other, one), "mixed")
    return "mixed"


def nested_type(shape: Shape, path: str, note: Callable[[str], None]) -> pa.DataType | None:
    """None if the column must stay JSON text. Parquet has no place for an object without keys."""
    return _type(shape, path, note) if _storable(shape) else None


def as_nested(values: pa.Array, shape: Shape) -> pa.Array:
    """One batch of a column, in the `nested_type` of the whole column's shape."""
    kind = _type(shape, "", lambda _: None)
    if values.null_count == len(values):
        return pa.nulls(len(values), kind)
    if values.type != pa.string():
        return _widened(values, shape, kind)
    return pa.array([text and _plain(_decode(text), shape) for text in values.to_pylist()], kind)


def leaves(values: pa.Array) -> Iterator[pa.Array]:
    """The arrays of plain values inside an array."""
    if pa.types.is_struct(values.type):
        for member in values.flatten():
            yield from leaves(member)
    elif pa.types.is_list(values.type):
        yield from leaves(values.flatten())
    else:
        yield values


def _value_shape(value: Any, depth: int) -> Shape:
    if type(value) is int:
        return _whole_shape(value)
    if type(value) in _SCALARS:
        return _SCALARS[type(value)]
    if depth == _MAX_DEPTH:
        return "mixed"
    if isinstance(value, list):
        return _list_of(reduce(joined, [_value_shape(each, depth + 1) for each in value or [None]]))
    return _object_of({key: _value_shape(member, depth + 1) for key, member in value.items()})


def _parsed_shape(values: pa.Array, depth: int) -> Shape:
    if values.null_count == len(values):
        return "null"
    if values.type == pa.int64():
        return joined(*map(_whole_shape, pc.min_max(values).as_py().values()))
    if not pa.types.is_nested(values.type):
        return next(name for name, kind in _TYPES.items() if kind == values.type)
    if depth == _MAX_DEPTH:
        return "mixed"
    if pa.types.is_list(values.type):
        return _list_of(_parsed_shape(values.flatten(), depth + 1))
    members = zip(values.type.names, values.flatten(), strict=True)
    return _object_of({key: _parsed_shape(member, depth + 1) for key, member in members})


def _whole_shape(value: int) -> Shape:
    if abs(value) <= EXACT_IN_A_FLOAT:
        return "whole"
    return "wide" if -(2**63) <= value < 2**63 else "mixed"


def _list_of(element: Shape) -> Shape:
    return "mixed" if element == "mixed" else [element]


def _object_of(members: dict[str, Shape]) -> Shape:
    """So many keys are data, such as ids, and a field for each would grow with the rows."""
    return "mixed" if len(members) > MAX_COLUMNS or "mixed" in members.values() else members


def _storable(shape: Shape) -> bool:
    if isinstance(shape, str):
        return shape != "mixed"
    return bool(shape) and all(map(_storable, shape.values() if isinstance(shape, dict) else shape))


def _type(shape: Shape, path: str, note: Callable[[str], None]) -> pa.DataType:
    if isinstance(shape, list):
        return pa.list_(_type(shape[0], path, note))
    if isinstance(shape, str):
        if shape == "long":
            note(f"'{path}' has numbers with more digits than a DOUBLE holds, so it is text.")
        return _TYPES[shape]
    fields = {}
    for (key, member), name in zip(shape.items(), distinct_names(list(shape)), strict=True):
        if name != key:
            note(f"'{path}' has another key that SQL takes for '{key}'; it is called '{name}'.")
        fields[name] = _type(member, f"{path}.{name}", note)
    return pa.struct(fields)


def _plain(value: Any, shape: Shape) -> object:
    """An object as a tuple, since its keys may have other names in the type."""
    if value is None:
        return None
    if isinstance(shape, dict):
        return tuple([_plain(value.get(key), member) for key, member in shape.items()])
    if isinstance(shape, list):
        return [_plain(each, shape[0]) for each in value]
    if shape == "long":
        return value.text if isinstance(value, LongNumber) else _digits(value)
    return value


def _digits(value: float | None) -> str | None:
    return None if value is None else repr(value).removesuffix(".0")


def _widened(values: pa.Array | None, shape: Shape, kind: pa.DataType, rows: int = 0) -> pa.Array:
    if values is None or values.null_count == len(values):
        return pa.nulls(rows if values is None else len(values), kind)
    mask = values.is_null() if values.null_count else None
    if isinstance(shape, dict):
        own = dict(zip(values.type.names, values.flatten(), strict=True))
        members = [
            _widened(own.get(key), member, field.type, len(values))
            for (key, member), field in zip(shape.items(), kind, strict=True)
        ]
        return pa.StructArray.from_arrays(members, fields=list(kind), mask=mask)
    if isinstance(shape, list):
        offsets = pc.subtract(values.offsets, values.offsets[0])
        elements = _widened(values.flatten(), shape[0], kind.value_type)
        return pa.ListArray.from_arrays(offsets, elements, kind, mask=mask)
    if shape == "long":
        return pa.array(map(_digits, values.to_pylist()), kind)
    return values.cast(kind)
