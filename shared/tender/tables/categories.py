"""The order of ordered categories, which Parquet has no type for."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from tender.tables.snapshot import Findings

_POLARS_KEY = b"_PL_ENUM_VALUES2"


def is_ordered(field: pa.Field) -> bool:
    """Whether a column is an ordered dictionary, or one of polars' enums."""
    listed = _POLARS_KEY in (field.metadata or {})
    return listed or (pa.types.is_dictionary(field.type) and field.type.ordered)


def listed_order(field: pa.Field) -> list[str] | None:
    """The values of a polars enum, which it writes as `2;lo3;mid`."""
    listed, values, at = (field.metadata or {}).get(_POLARS_KEY), [], 0
    if listed is None:
        return None
    try:
        while at < len(listed):
            start = listed.index(b";", at) + 1
            at = start + abs(int(listed[at : start - 1]))
            values.append(listed[start:at].decode())
    except ValueError:
        return []
    return values


def stored_orders(file: pq.ParquetFile, stored: pa.Schema) -> dict[int, list[str] | None]:
    """The order of each ordered column of a file, by its place. See `agreed`."""
    return {
        place: listed_order(field) or agreed(_dictionaries(file, field))
        for place, field in enumerate(stored)
        if is_ordered(field)
    }


def _dictionaries(file: pq.ParquetFile, field: pa.Field) -> Iterable[list[str] | None]:
    """Arrow writes the whole dictionary, in order, at the head of each row group.

    Other writers copy Arrow's schema, but list the values as they come.
    """
    name, is_text = field.name, "string" in str(field.type)
    if not is_text or not (file.metadata.created_by or "").startswith("parquet-cpp"):
        yield None
        return
    for index in range(file.num_row_groups):
        group = file.metadata.row_group(index)
        chunks = [
            c for c in map(group.column, range(group.num_columns)) if c.path_in_schema == name
        ]
        if len(chunks) != 1 or not chunks[0].has_dictionary_page:
            yield None if group.num_rows else []
        else:
            for batch in itertools.islice(file.iter_batches(1, [index], [name]), 1):
                yield batch.column(0).dictionary.to_pylist()


def agreed(orders: Iterable[Sequence[str] | None]) -> list[str] | None:
    """The order of which each of these is a part, or None if there is no such one among them."""
    distinct = {None if order is None else tuple(order) for order in orders}
    longest = max(filter(None, distinct), key=len, default=())
    for order in distinct:
        remaining = iter(longest)
        if order is None or not all(value in remaining for value in order):
            return None
    return list(longest)


def record_order(name: str, order: list[str] | None, findings: Findings) -> None:
    """Remember an order, unless it is the one that the values have anyway."""
    values = [value for value in dict.fromkeys(order or ()) if value is not None]
    if order is not None and values == sorted(values):
        return
    if all(isinstance(value, str) and "\0" not in value for value in values):
        findings.orders[name] = values
    else:
        findings.notes.append(f"'{name}' sorts by its values, not in the order of its categories.")
