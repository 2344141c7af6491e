"""The files, columns and deleted rows of an Iceberg table, from the pyiceberg library."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyiceberg import manifest, types
from pyiceberg.conversions import from_bytes
from pyiceberg.io import FileIO, InputFile
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.table import ManifestGroupPlanner
from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
from pyiceberg.table.name_mapping import MappedField
from pyiceberg.table.puffin import PuffinFile
from pyiceberg.transforms import IdentityTransform

from tender.errors import BadInput
from tender.tables.cache import Cache
from tender.tables.lakes.columns import Column, struct_of
from tender.tables.lakes.contents import Contents, DataFile, has_range, is_pinned
from tender.tables.lakes.iceberg_versions import chosen_snapshot, current_metadata
from tender.tables.lakes.recognition import Lake
from tender.tables.lakes.store import check_reachable, place_of
from tender.tables.options import TableOptions

_PLAIN = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}


def iceberg_contents(lake: Lake, options: TableOptions, cache: Cache) -> Contents:
    notes: list[str] = []
    metadata = current_metadata(lake, notes)
    snapshot, schema_id = chosen_snapshot(metadata, options.version, lake.root, notes)
    schema = metadata.schema_by_id(schema_id) or metadata.schema()
    mapping = metadata.name_mapping()
    columns = [_column(field, mapping.root if mapping else []) for field in schema.fields]
    if snapshot is None:
        return Contents(columns, [], notes=notes)
    files = _Files(lake, metadata.location)

    def check(entry: manifest.ManifestEntry) -> bool:
        _check_supported(entry.data_file, lake.root)
        return True

    manifests = manifest.read_manifest_list(files.new_input(snapshot.manifest_list))
    tasks = ManifestGroupPlanner(metadata, files).plan_files(manifests, check)
    deletes = lru_cache(8)(partial(_deletes, lake, cache))
    specs, found = metadata.specs(), []
    for task in tasks:
        constants = dict(_pinned(task.file, schema.fields, columns))
        for place, part in enumerate(specs[task.file.spec_id].fields):
            if isinstance(part.transform, IdentityTransform):
                names = (column.name for column in columns if column.field_id == part.source_id)
                constants |= dict.fromkeys(names, task.file.partition[place])
        applied = sorted((files.place(d.file_path), d.file_format.name) for d in task.delete_files)
        deleted = partial(_deleted, deletes, applied, task.file.file_path) if applied else None
        mark = (str(metadata.table_uuid), applied)
        size_bytes = task.file.file_size_in_bytes
        path, ranges = files.place(task.file.file_path), dict(_ranges(task.file, columns))
        found.append(DataFile(path, size_bytes, constants, mark, deleted, ranges))
    return Contents(columns, found, notes=notes + files.notes())


class _Files(FileIO):
    """Iceberg records whole paths. Those within the table are followed to where it now is."""

    def __init__(self, lake: Lake, location: str) -> None:
        super().__init__()
        self._lake, self._recorded = lake, place_of(location).rstrip("/")
        self._outside: str | None = None

    def place(self, location: str) -> str:
        place = place_of(location)
        if place.startswith(f"{self._recorded}/"):
            return self._lake.root + place[len(self._recorded) :]
        if not place.startswith(f"{self._lake.root}/"):
            self._outside = place
        return check_reachable(place, self._lake.root)

    def notes(self) -> list[str]:
        if self._recorded == self._lake.root:
            return []
        outside = f" Those outside it, such as {self._outside}, are read where they were."
        return [
            f"{self._lake.root} was written at {self._recorded}. Its files are read from its "
            f"present folder.{outside if self._outside else ''}"
        ]

    def new_input(self, location: str) -> InputFile:
        return _Input(location, partial(self._lake.store.read, self.place(location)))

    def new_output(self, location: str) -> NoReturn:
        raise PermissionError(f"{location} is only read")

    def delete(self, location: object) -> NoReturn:
        raise PermissionError(f"{location} is only read")


class _Input(InputFile):
    def __init__(self, location: str, read: Callable[[], bytes]) -> None:
        super().__init__(location)
        self._read = read

    def __len__(self) -> int:
        return len(self._read())

    def exists(self) -> bool:
        return True

    def open(self, seekable: bool = True) -> Any:
        return io.BytesIO(self._read())


def _check_supported(file: manifest.DataFile, root: str) -> None:
    if file.content == manifest.DataFileContent.EQUALITY_DELETES:
        raise BadInput(
            f"{root} has equality deletes, which pyiceberg does not apply. Compact the table "
            "(rewrite_data_files), or set the option version to a snapshot without them."
        )
    if file.file_format not in (manifest.FileFormat.PARQUET, manifest.FileFormat.PUFFIN):
        raise BadInput(f"{root} has {file.file_format.name} files. Tender reads only Parquet ones.")


def _column(field: types.NestedField, mapped: Sequence[MappedField]) -> Column:
    own = field.field_type
    entries = [each for each in mapped if each.field_id == field.field_id]

    def parts(*fields: types.NestedField) -> tuple[Column, ...]:
        return tuple(_column(part, entries[0].fields if entries else []) for part in fields)

    children: tuple[Column, ...] = ()
    if isinstance(own, types.StructType):
        kind = struct_of(children := parts(*own.fields))
    elif isinstance(own, types.ListType):
        children = parts(own.element_field)
        kind = pa.list_(children[0].type)
    elif isinstance(own, types.MapType):
        children = parts(own.key_field, own.value_field)
        kind = pa.map_(children[0].type, children[1].type)
    else:
        kind = schema_to_pyarrow(own, include_field_ids=False)
        kind = kind if isinstance(kind, pa.BaseExtensionType) else _PLAIN.get(kind, kind)
    names = tuple(entries[0].names) if entries else ()
    return Column(field.name, kind, names, field.field_id, children, field.initial_default)


def _pinned(
    file: manifest.DataFile, fields: Sequence[types.NestedField], columns: Sequence[Column]
) -> Iterator[tuple[str, Any]]:
    least, greatest = file.lower_bounds or {}, file.upper_bounds or {}
    nulls = file.null_value_counts or {}
    for field, column in zip(fields, columns, strict=True):
        number, own = field.field_id, field.field_type
        if is_pinned(column.type, least.get(number), greatest.get(number), nulls.get(number)):
            was_widened = isinstance(own, types.LongType) and len(least[number]) == 4
            stored: Any = types.IntegerType() if was_widened else own
            yield column.name, from_bytes(stored, least[number])


def _ranges(file: manifest.DataFile, columns: Sequence[Column]) -> Iterator[tuple[str, Any]]:
    """A date that has since been widened to a timestamp keeps its bounds in four bytes."""
    for column in (column for column in columns if has_range(column.type)):
        sides = (file.lower_bounds, file.upper_bounds)
        bounds = [(side or {}).get(column.field_id or -1, b"") for side in sides]
        if all(len(each) == column.type.byte_width for each in bounds):
            yield column.name, [int.from_bytes(each, "little", signed=True) for each in bounds]


def _deletes(lake: Lake, cache: Cache, place: str, file_format: str) -> Callable[[str], list[Any]]:
    """What one delete file says: the positions that are gone from a data file."""
    if file_format == "PUFFIN":
        vectors = deletion_vectors_from_puffin_file(PuffinFile(lake.store.read(place)))
        return lambda path: [
            vector.to_vector().to_numpy()
            for vector in vectors
            if place_of(vector.referenced_data_file) == place_of(path)
        ]
    with lake.store.on_disk(place, cache) as copy, copy.open("rb") as source:
        rows = pq.ParquetFile(source, read_dictionary=["file_path"]).read(["file_path", "pos"])
    return lambda path: [rows["pos"].filter(pc.equal(rows["file_path"], path)).to_numpy()]


def _deleted(
    deletes: Callable[[str, str], Callable[[str], list[Any]]],
    applied: Sequence[tuple[str, str]],
    path: str,
) -> Any:
    found = [positions for file in applied for positions in deletes(*file)(path)]
    return np.concatenate([np.empty(0, np.int64), *found])
