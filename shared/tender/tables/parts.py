"""A table as several Parquet files, each of which is sent and stored once."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tender.capacity import duckdb_memory_limit, usable_cores
from tender.sql.quoting import file_list, identifier, literal
from tender.tables.sources import hive_partitions
from tender.wire.inputs import FOLDERS

Columns = Sequence[tuple[str, str]]
"""Each column's name and DuckDB type."""

FEW_PARTS = 128
_LARGE_BYTES = 4 << 20
"""Beside sending a file of this size, what each file costs is small."""
_FOLDER_TYPES = ("BIGINT", "INTEGER", "DATE", "BOOLEAN", "VARCHAR")
_FOLDER_WORD = re.compile(r"(?!null$|__hive)[\w.-]{1,100}", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    """The consumer's own file where that will do, else one in the cache."""

    path: Path
    sha256: str
    folders: str = ""
    """The table's last columns, which the file may lack, as in `day=2026-01-31/`."""


def grouped(names: Sequence[str], sizes: Sequence[int]) -> list[range]:
    """Which files go together as one part: each alone, unless they are many and small."""
    if len(names) <= FEW_PARTS:
        return [range(i, i + 1) for i in range(len(names))]
    usual_bytes = 1
    while usual_bytes < min(sum(sizes) / FEW_PARTS, _LARGE_BYTES):
        usual_bytes *= 4
    return runs(names, sizes, usual_bytes)


def runs(names: Sequence[str], sizes: Sequence[int], usual_size: int) -> list[range]:
    """Runs of about a size. A name's hash decides whether one ends with it, so a new name
    changes its own run and no other. Whatever has that size by itself stands alone."""
    ends = {0, len(names)}
    for i, (name, size) in enumerate(zip(names, sizes, strict=True)):
        drawn = int.from_bytes(hashlib.sha256(ascii(name).encode()).digest()[:8]) / 2**64
        if size >= usual_size:
            ends |= {i, i + 1}
        elif drawn < size / usual_size:
            ends.add(i + 1)
    ordered = sorted(ends)
    return list(map(range, ordered, ordered[1:]))


def as_folders(values: Sequence[tuple[str, str, str | None]]) -> str | None:
    """Columns, each with its type and value, as Hive folders, if no engine can misread them."""
    plain = all(
        kind in _FOLDER_TYPES and all(_FOLDER_WORD.fullmatch(word or "") for word in (name, value))
        for name, kind, value in values
    )
    folders = "".join(f"{name}={value}/" for name, _, value in values)
    return folders if plain and FOLDERS.fullmatch(folders) and len(folders) <= 400 else None


def scan(parts: Sequence[Part], columns: Columns, where: str = "true") -> str:
    """A query for the parts' rows, in order. Its columns are `c0`, `c1` and so on."""
    given = [hive_partitions(part.folders) for part in parts]
    own, listed = [], []
    for i, (name, kind) in enumerate(columns):
        if name in given[0]:
            values = ", ".join(literal(each[name]) for each in given)
            listed.append(f"([{values}]::{kind}[])[file_index::bigint + 1] as c{i}")
        else:
            own.append(f"c{i}")
    options = f"hive_partitioning = false, union_by_name = {bool(listed)}"
    paths = file_list(part.path for part in parts)
    files = f"read_parquet({paths}, {options}) as own({', '.join(own)})"
    return f"select {', '.join(own + listed)} from {files} where {where}"


def named(query: str, columns: Columns) -> str:
    """A `scan` under the table's own column names."""
    listed = ", ".join(f"c{i} as {identifier(name)}" for i, (name, _) in enumerate(columns))
    return f"select {listed} from ({query})"


def join(parts: Sequence[Part], columns: Columns, target: Path) -> None:
    """Write the parts as one Parquet file, with their folders' values in it."""
    import duckdb

    settings: Any = {"temp_directory": "", "memory_limit": duckdb_memory_limit()}
    with duckdb.connect(config=settings | {"threads": usable_cores()}) as database:
        database.execute("set enable_progress_bar = false")
        rows = named(scan(parts, columns), columns)
        database.execute(f"copy ({rows}) to {literal(target)} (format parquet, compression zstd)")
