"""What the footers of a table's Parquet files say: their schemas, and columns of one value."""

from __future__ import annotations

import base64
import hashlib
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tender.errors import BadInput
from tender.tables.cache import Cache
from tender.tables.categories import stored_orders
from tender.tables.column_types import Kind
from tender.tables.duckdb_parquet import columns_in
from tender.tables.sources import SourceFile
from tender.tables.space import room_errno
from tender.tables.text.streams import open_bytes

_MAX_CONSTANT_BYTES = 60
"""Writers cut long bounds short, at 64 bytes or more."""
_DAYS = range(-719_162, 2_932_897)
"""The years 1 to 9999."""


@dataclass(eq=False)
class Layout:
    """A schema that some of the files share."""

    stored: pa.Schema
    seen: list[tuple[str, Kind]]
    """Each column as DuckDB names and types it."""
    leaves: dict[int, int]
    """For each column that could be a constant, its place among the footer's column chunks."""
    int96: bool
    """Whether it has the old timestamps, which Arrow wraps around outside 1677 to 2262."""
    files: list[ParquetFile] = field(default_factory=list)


@dataclass(eq=False)
class ParquetFile:
    """One file of a table."""

    source: SourceFile
    plain: Path
    """The file itself, or its content in the cache if it is compressed."""
    layout: Layout
    rows: int
    constants: dict[int, Any]
    """By their places, the columns that are proved to have one value. A date counts days."""
    orders: dict[int, list[str] | None]


class Footers:
    """Describes files. What it found in a table's last time is one entry of the cache, since
    thousands of entries would take longer to keep than the footers take to read."""

    def __init__(self, key: object, cache: Cache) -> None:
        self._key, self._cache = ("footers", key), cache
        self._known = cache.get(self._key) or {"files": {}, "layouts": {}}
        self._layouts: dict[str, Layout] = {}
        self._varying: set[str] = set()
        """Columns with several values in some file, whose bounds need no more reading."""

    def read(self, sources: Sequence[SourceFile]) -> list[ParquetFile]:
        files, entries = [], {}
        for source in sources:
            key = ascii(source.fingerprint())
            entry = self._known["files"].get(key)
            plain = source.path if entry and entry["plain"] else _unpacked(source, self._cache)
            if not (entry and self._is_complete(entry)):
                entry = self._entry(source, plain)
            entries[key], layout = entry, self._layout(entry["layout"])
            self._varying.update(entry["varying"])
            constants, orders = dict(entry["constants"]), dict(entry["orders"])
            files.append(ParquetFile(source, plain, layout, entry["rows"], constants, orders))
        if entries != self._known["files"]:
            layouts = {key: self._known["layouts"][key] for key in self._layouts}
            self._cache.put(self._key, {"files": entries, "layouts": layouts})
        return files

    def _open_columns(self, layout: Layout) -> list[int]:
        return [place for place in layout.leaves if layout.seen[place][0] not in self._varying]

    def _is_complete(self, entry: dict[str, Any]) -> bool:
        """Not if a column was passed over for the sake of a file that has gone since."""
        layout, proved = self._layout(entry["layout"]), dict(entry["constants"])
        unproved = (place for place in self._open_columns(layout) if place not in proved)
        return all(layout.seen[place][0] in entry["varying"] for place in unproved)

    def _entry(self, source: SourceFile, plain: Path) -> dict[str, Any]:
        with opened(plain, source.path) as file:
            stored, footer = file.schema_arrow.remove_metadata(), file.metadata
            # Arrow alone does not tell an interval from bytes, or INT96 from nanoseconds.
            physical = repr(footer.schema).partition("\n")[2].encode()
            key = hashlib.sha256(physical + stored.serialize().to_pybytes()).hexdigest()[:20]
            if key not in self._known["layouts"]:
                self._known["layouts"][key] = _described(plain, stored, footer.schema)
            layout, constants, varying = self._layout(key), [], []
            for place in self._open_columns(layout):
                name, kind = layout.seen[place]
                if len(found := _values(footer, layout.leaves[place], kind)) == 1:
                    constants.append([place, found.pop()])
                else:
                    varying.append(name)
            orders = list(map(list, stored_orders(file, stored).items()))
        entry = {"layout": key, "plain": plain == source.path, "rows": footer.num_rows}
        return entry | {"constants": constants, "varying": varying, "orders": orders}

    def _layout(self, key: str) -> Layout:
        if key not in self._layouts:
            stored, seen, leaves, int96 = self._known["layouts"][key]
            schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))
            columns = [(name, Kind.from_json(kind)) for name, kind in seen]
            self._layouts[key] = Layout(schema, columns, dict(leaves), int96)
        return self._layouts[key]


@contextmanager
def opened(plain: Path, label: Path) -> Iterator[pq.ParquetFile]:
    """A file to read with Arrow. Its faults are told under the name that the consumer knows."""
    try:
        with plain.open("rb") as file:
            yield pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
    except (pa.ArrowException, OSError, UnicodeDecodeError, BadInput) as error:
        if room_errno(error):
            raise
        raise BadInput(f"{label} cannot be read as Parquet: {error}") from None


def _unpacked(source: SourceFile, cache: Cache) -> Path:
    with source.path.open("rb") as file:
        if file.read(4) == b"PAR1":
            return source.path
    plain = cache.path(("unpacked", source.fingerprint()), ".parquet")
    if not cache.touch(plain):
        with cache.scratch() as scratch:
            with open_bytes(source.path) as stream, scratch.open("wb") as sink:
                shutil.copyfileobj(stream, sink)
            scratch.replace(plain)
    return plain


def _described(plain: Path, stored: pa.Schema, physical: pq.ParquetSchema) -> list[Any]:
    """A `Layout` as the cache keeps it."""
    seen = columns_in(plain, stored) if stored.names else []
    chunks = [physical.column(leaf) for leaf in range(len(physical))]
    paths = [chunk.path for chunk in chunks]
    flat = {
        c.path: n for n, c in enumerate(chunks) if c.path == c.name and paths.count(c.path) == 1
    }
    leaves = {
        place: flat[own.name]
        for place, (own, (_, kind)) in enumerate(zip(stored, seen, strict=True))
        if own.name in flat and constant_type(kind)
        # Writers have miscounted the nulls of these.
        if not pa.types.is_dictionary(own.type)
    }
    return [
        base64.b64encode(stored.serialize()).decode(),
        [(name, astuple(kind)) for name, kind in seen],
        list(leaves.items()),
        any(chunk.physical_type == "INT96" for chunk in chunks),
    ]


def constant_type(kind: Kind) -> pa.DataType | None:
    """Arrow's type for a column whose bounds are exact enough to prove it constant."""
    if kind.is_integer:
        bits = {"TINYINT": 8, "SMALLINT": 16, "INTEGER": 32, "BIGINT": 64}[kind.name.lstrip("U")]
        return pa.type_for_alias(f"{'u' * kind.name.startswith('U')}int{bits}")
    return {"VARCHAR": pa.string(), "DATE": pa.date32(), "BOOLEAN": pa.bool_()}.get(kind.name)


def _values(footer: pq.FileMetaData, leaf: int, kind: Kind) -> set[Any]:
    """The one value of each row group, or nothing unless each is proved to have just one."""
    values: set[Any] = set()
    for group in map(footer.row_group, range(footer.num_row_groups)):
        if not group.num_rows:
            continue
        bounds = group.column(leaf).statistics
        if bounds is None or not bounds.has_null_count:
            return set()
        if bounds.null_count == group.num_rows and not bounds.has_min_max:
            values.add(None)
            continue
        if bounds.null_count or not bounds.has_min_max or bounds.min_raw != bounds.max_raw:
            return set()
        value = bounds.min_raw
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
            if len(bounds.min_raw) > _MAX_CONSTANT_BYTES or "\ufffd" in value:
                return set()
        elif kind.name == "DATE" and value not in _DAYS:
            return set()
        elif kind.name.startswith("U"):
            value %= 2 ** (64 if kind.name == "UBIGINT" else 32)
        values.add(value)
    return values or {None}
