"""Parquet files of one schema stay apart, so that they are pruned, and sent as they are."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from tender.errors import BadInput
from tender.sql.quoting import identifier, literal, parquet_scan
from tender.tables.cache import Cache
from tender.tables.calls.call import Call
from tender.tables.calls.confined import confined
from tender.tables.databases.exact import copy_to, reading, steady_duckdb
from tender.tables.parquet_hints import needs_reading
from tender.tables.parquet_layouts import Footers, ParquetFile, constant_type
from tender.tables.snapshot import Meter, Piece, Snapshot

_KEEPING_ROWS = {"hive_partitioning", "hive_types", "hive_types_autocast", "union_by_name"}
_VIRTUAL = {"file_index", "file_row_number"}


def file_by_file(call: Call, cache: Cache, meter: Meter) -> Snapshot | None:
    """None if the call gives more than the files' own rows, and the values in their folders' names.

    It is DuckDB that says which folders are columns, and their order, types and values.
    """
    if not (files := _alike(call, cache)):
        return None
    own = [(name, str(kind)) for name, kind in files[0].layout.seen]
    with confined(call, call.files) as duck:
        query = duck.query()
        columns = [row[:2] for row in duck.database.execute(f"describe {query}").fetchall()]
        keys = {name.casefold() for file in files for name in file.source.partitions}
        named = [name for name, _ in columns if name.casefold() in keys]
        listed = "".join(f", {identifier(n)}, {identifier(n)}::varchar" for n in named)
        firsts = query.replace("*", f"file_index{listed}", 1)
        found = duck.database.sql(f"{firsts} where file_row_number = 0 order by 1")
        folders = found.to_arrow_table().columns
    files = [files[index] for index in folders[0].to_pylist()]
    values = dict(zip(named, folders[1::2], strict=True))
    texts = {name: each.to_pylist() for name, each in zip(named, folders[2::2], strict=True)}
    constants = _constants(files)
    stored = {name for name, _ in own} & values.keys()
    if not files or not stored <= constants.keys():
        return None  # A file's own column of a folder's name may vary, if DuckDB keeps it.
    is_as_stored = columns[: len(own)] == own and all(
        constants[name].to_pylist() == values[name].to_pylist() for name in stored
    )

    def write(chosen: Sequence[int], target: Path) -> None:
        some, cells = chosen or [0], []
        for place, (name, kind) in enumerate(columns, 1):
            given = [texts[name][index] for index in some] if name in texts else []
            each = ", ".join("null" if text is None else literal(text) for text in given)
            cell = f"([{each}]::{kind}[])[file_index::bigint + 1]" if given else f"#{place}"
            cells.append(f"{cell} as {identifier(name)}")
        query = f"select {', '.join(cells)} from {parquet_scan(files[i].plain for i in some)}"
        meter.expect(size_bytes := sum(pieces[index].size_bytes for index in chosen))
        with reading(str(call)), steady_duckdb() as database:
            copy_to(database, query if chosen else f"{query} limit 0", target)
        meter.advance(size_bytes)

    pieces = []
    for index, file in enumerate(files):
        mark = file.source.fingerprint()
        key = ("called", mark, columns, [each[index] for each in texts.values()])
        pieces.append(
            Piece(file.source.relative, key, mark[2], file.plain if is_as_stored else None)
        )
    lacking = [name for name, _ in columns[len(own) :]]
    return Snapshot(pieces, write, constants=pa.table(constants | values), lacking=lacking)


def _alike(call: Call, cache: Cache) -> list[ParquetFile]:
    if not dict(call.options).keys() <= _KEEPING_ROWS:
        return []
    try:
        files = Footers((str(call.fence.folder), call.patterns), cache).read(call.files)
    except BadInput:  # DuckDB has the last word.
        return []
    seen = [(name, str(kind)) for name, kind in files[0].layout.seen]
    names = {name.casefold() for name, _ in seen} | {n.casefold() for n in call.files[0].partitions}
    is_alike = all(
        [(name, str(kind)) for name, kind in file.layout.seen] == seen
        and not needs_reading(file.plain)
        for file in {file.layout: file for file in files}.values()
    )
    are_plain = all(file.plain == file.source.path for file in files)
    return files if seen and is_alike and are_plain and not names & _VIRTUAL else []


def _constants(files: Sequence[ParquetFile]) -> dict[str, pa.Array]:
    return {
        name: pa.array([file.constants[place] for file in files], constant_type(kind))
        for place, (name, kind) in enumerate(files[0].layout.seen if files else ())
        if all(place in file.constants for file in files)
    }
