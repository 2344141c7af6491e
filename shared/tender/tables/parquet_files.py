"""Parquet files as one table, with the values that DuckDB finds in each."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import pyarrow as pa

from tender.errors import BadInput, did_you_mean
from tender.tables.cache import Cache
from tender.tables.column_types import TEXT
from tender.tables.duckdb_names import distinct_names
from tender.tables.options import TableOptions
from tender.tables.parquet_columns import Column, Typist, match_columns
from tender.tables.parquet_hints import pandas_notes
from tender.tables.parquet_layouts import Footers, Layout, ParquetFile, constant_type
from tender.tables.parquet_writing import Joiner
from tender.tables.snapshot import Findings, Meter, Piece, Snapshot
from tender.tables.sources import SourceFile
from tender.tables.text.folders import partition_columns, same_columns

_ROW_LABELS = re.compile(r"__index_level_\d+__")
"""pandas stores an unnamed index only in the files where it is not 0, 1, 2 and so on."""


@contextmanager
def open_parquet_files(
    sources: Sequence[SourceFile], options: TableOptions, cache: Cache, meter: Meter
) -> Iterator[Snapshot]:
    """The table in Parquet files."""
    _check_options(sources, options)
    findings = Findings()
    files = _of_one_table(sources, options, findings, cache)
    findings.notes += pandas_notes(files[0].plain)
    for file in files:
        file.layout.files.append(file)
    layouts = list(dict.fromkeys(file.layout for file in files))
    columns = match_columns(layouts, findings)
    joining = len(sources) > 1 or bool(sources[0].partitions) or files[0].plain != sources[0].path
    for column in columns:
        Typist(options, findings, cache, joining).settle(column)
    findings.notes[:] = dict.fromkeys(findings.notes)
    folders = _folder_columns(files, columns, options, findings)
    held = {column.name.casefold() for column in columns}
    lacking = [name for name in folders.column_names if name.casefold() not in held]

    described = [(column.name, column.kind) for column in columns], str(folders.schema.types)
    types = hashlib.sha256(ascii((described, folders.column_names)).encode()).hexdigest()
    unchanged = {layout for layout in layouts if _is_unchanged(layout, columns)}
    values = [folders[name].cast(pa.string()).to_pylist() for name in folders.column_names]
    pieces = []
    for index, file in enumerate(files):
        fingerprint, path = file.source.fingerprint(), file.source.path
        key = fingerprint, types, tuple(column[index] for column in values)
        as_is = path if file.layout in unchanged and file.plain == path else None
        pieces.append(Piece(file.source.relative, key, fingerprint[2], as_is))
    constants = _constants(files, columns, findings) | {name: folders[name] for name in lacking}
    joiner = Joiner(files, columns, folders, lacking, cache, meter)
    if joiner.cuts_nanoseconds:
        findings.notes.append("timestamps of the old INT96 kind were read to the microsecond.")
    yield Snapshot(pieces, joiner.write, findings, pa.table(constants), lacking)


def _check_options(sources: Sequence[SourceFile], options: TableOptions) -> None:
    rest = replace(options, format=None, uneven=False, types={})
    if any(source.partitions for source in sources):
        rest = replace(rest, date_order=None, decimal=None, missing=())
    if rest != TableOptions(options.table):
        raise BadInput(f"{sources[0].path} is Parquet: it has no text for table options to settle.")


def _of_one_table(
    sources: Sequence[SourceFile], options: TableOptions, findings: Findings, cache: Cache
) -> list[ParquetFile]:
    """The files, but for those with no rows that would add nothing or spoil the table."""
    folder = str(sources[0].path.absolute()).removesuffix(sources[0].relative)
    footers = Footers((folder, options.table), cache)
    files = footers.read([source for source in sources if source.path.stat().st_size])
    files = [file for file in files if file.layout.seen]
    if not files:
        raise BadInput(f"{sources[0].path} is empty: it has no columns.")
    model = next((file for file in files if file.rows), files[0])
    first = model.source.path, _own_names(model.layout)
    kept, alike = [], {model.layout}
    for file in files:
        if file.layout not in alike:
            try:
                same_columns(file.source.path, _own_names(file.layout), first, options)
            except BadInput:
                if file.rows:
                    raise
                continue
            alike.add(file.layout)
        kept.append(file)
    if len(kept) < len(sources):
        present = {file.source for file in kept}
        empty = [source.path for source in sources if source not in present]
        more = f", and so are {len(empty) - 1:,} more" if len(empty) > 1 else ""
        findings.notes.append(f"{empty[0]} is empty{more}.")
    return kept


def _own_names(layout: Layout) -> list[str]:
    """The names that every file should have, twins counted twice."""
    names = [name for name in layout.stored.names if not _ROW_LABELS.fullmatch(name)]
    return distinct_names(names, Findings())


def _folder_columns(
    files: Sequence[ParquetFile], columns: list[Column], options: TableOptions, findings: Findings
) -> pa.Table:
    """The values in folders' names, of the columns that some file lacks."""
    layouts = {file.layout for file in files}
    everywhere = {c.name.casefold() for c in columns if c.places.keys() == layouts}
    partitions = {
        str(index): {n: v for n, v in values.items() if n.casefold() not in everywhere}
        for index, values in enumerate(file.source.partitions for file in files)
    }
    names = {name.casefold(): name for values in partitions.values() for name in values}
    known = names | {column.name.casefold(): column.name for column in columns}
    for name in (name for name in options.types if name.casefold() not in known):
        raise BadInput(f"types: there is no column '{name}'.{did_you_mean(name, known.values())}")
    if not names:
        return pa.table({})
    types = {**options.types, **{column.name: "text" for column in columns if column.kind == TEXT}}
    types = {name: kind for name, kind in types.items() if name.casefold() in names}
    return partition_columns(partitions, replace(options, types=types), findings)


def _is_unchanged(layout: Layout, columns: list[Column]) -> bool:
    in_order = all(column.places.get(layout) == place for place, column in enumerate(columns))
    return in_order and layout.seen == [(column.name, column.kind) for column in columns]


def _constants(
    files: Sequence[ParquetFile], columns: list[Column], findings: Findings
) -> dict[str, pa.Array]:
    constants = {}
    for column in columns:
        kind = constant_type(column.kind)
        alike = all(
            old == column.kind or (old.is_integer and column.kind.is_integer)
            for old in map(column.kind_in, column.places)
        )
        proved = all(column.places.get(file.layout) in file.constants for file in files)
        if kind and alike and proved and column.name not in findings.orders:
            values = [file.constants[column.places[file.layout]] for file in files]
            constants[column.name] = pa.array(values, kind)
    return constants
