"""The statistics that bidders see, measured on a table's Parquet form."""

from __future__ import annotations

import base64
import glob
import math
import re
from pathlib import Path
from typing import Any

from tender.capacity import duckdb_memory_limit, usable_cores
from tender.errors import BadInput, LimitExceeded
from tender.sql.complaints import complaint_of
from tender.tables.cache import Cache
from tender.tables.reader import LocalTable
from tender.tables.space import temporary_folder
from tender.v1 import job_pb2

ALL_VALUES_UP_TO = 200
COMMON_VALUES = 20
MAX_VALUE_CHARACTERS = 100
MAX_SAMPLE_BYTES = 2 << 20

_EXACT_UP_TO = 30_000
_ORDER_ROWS = 100_000
_COLUMNS_AT_ONCE = 32
_HELD_ROWS, _HELD_BYTES = 50_000, 64 << 20
_UNORDERED = re.compile(r"\[|^(STRUCT|MAP|UNION|BLOB|VARIANT|JSON|GEOMETRY|\"NULL\")")


def table_statistics(
    name: str, table: LocalTable, cache: Cache, *, minimal: bool = False, sample: float = 0.0
) -> job_pb2.Table:
    """Describe a table. `minimal` withholds every value; `sample` is the share of rows to show."""
    key = ("statistics", table.sha256, minimal, sample)
    if known := cache.get(key):
        described = job_pb2.Table.FromString(base64.b64decode(known))
    else:
        described = _measure(table.path, minimal, sample)
        cache.put(key, base64.b64encode(described.SerializeToString()).decode())
    described.name = name
    return described


def _measure(path: Path, minimal: bool, sample: float) -> job_pb2.Table:
    import duckdb

    from tender.sql.quoting import literal
    from tender.tables.footers import read_footer
    from tender.tables.text.layout import MAX_COLUMNS

    try:
        footer = read_footer(path)
    except BadInput as error:
        raise BadInput(f"{path} cannot be read: {error}.") from None
    if len(footer.columns) > MAX_COLUMNS:
        raise LimitExceeded(f"{path} has more than the limit of {MAX_COLUMNS:,} columns.")
    table = job_pb2.Table(rows=footer.rows, size_bytes=path.stat().st_size, minimal=minimal)
    for name, column_type in footer.columns:
        table.columns.add(name=name, type=column_type)
    settings: Any = {"enable_external_file_cache": False, "temp_directory": ""}
    settings |= {"threads": min(2, usable_cores()), "memory_limit": duckdb_memory_limit()}
    try:
        with duckdb.connect(config=settings) as database:
            database.execute("set TimeZone = 'UTC'; set enable_progress_bar = false")
            database.execute("set parquet_metadata_cache = true")
            source = f"read_parquet({literal(glob.escape(str(path)))}, hive_partitioning = false)"
            names = ", ".join(f"c{i}" for i in range(len(table.columns)))
            database.execute(f"create view whole as from {source} as whole({names})")
            for start in range(0, len(table.columns) if table.rows else 0, _COLUMNS_AT_ONCE):
                _describe(database, table, range(len(table.columns))[start:][:_COLUMNS_AT_ONCE])
            if sample and table.rows:
                table.sample = _sample(database, source, table, sample)
    except duckdb.Error as error:
        raise BadInput(f"{path} cannot be read: {complaint_of(error)}") from None
    return table


def _describe(database: Any, table: job_pb2.Table, indices: range) -> None:
    # Each query of a wide file parses its whole footer, so a small part of one is read just once.
    held = "table" if table.rows <= _HELD_ROWS and table.size_bytes <= _HELD_BYTES else "view"
    part = ", ".join(f"c{i}" for i in indices)
    database.execute(f"create or replace {held} t as select {part} from whole")
    measures = []
    for i in indices:
        kind, c = table.columns[i].type, f"c{i}"
        size = f"avg(strlen({c}))" if kind == "VARCHAR" else "0"
        rest = f"approx_count_distinct({c}), min({c})::varchar, max({c})::varchar"
        measures.append(
            f"count({c}), {size}, {'0, null, null' if _UNORDERED.search(kind) else rest}"
        )
    row = database.execute(f"select {', '.join(measures)} from t").fetchone()
    _measure_order(database, table, [i for n, i in enumerate(indices) if row[5 * n + 2]])
    for position, i in enumerate(indices):
        column = table.columns[i]
        present, mean_bytes, roughly, low, high = row[5 * position : 5 * position + 5]
        column.nulls, column.mean_bytes = table.rows - present, round(mean_bytes or 0, 3)
        if not roughly:
            continue
        count = _count_all if roughly <= _EXACT_UP_TO else _count_some
        column.distinct, common = count(database, f"c{i}", present, roughly)
        if not table.minimal:
            column.min, column.max = low[:MAX_VALUE_CHARACTERS], high[:MAX_VALUE_CHARACTERS]
            if column.distinct > (ALL_VALUES_UP_TO if column.type == "VARCHAR" else COMMON_VALUES):
                usual = max(1, 1.5 * present / column.distinct)
                common = [(value, n) for value, n in common[:COMMON_VALUES] if n > usual]
            for value, n in common:
                if len(value) <= MAX_VALUE_CHARACTERS:
                    column.common_values.add(value=value, frequency=n / table.rows)


def _measure_order(database: Any, table: job_pb2.Table, indices: list[int]) -> None:
    if not indices:
        return
    rises = ", ".join(f"c{i} >= lag(c{i}) over () as c{i}" for i in indices)
    first = f"select {rises} from (from t limit {_ORDER_ROWS})"
    shares = database.execute(f"select avg(columns(*)::int) from ({first})").fetchone()
    for i, share in zip(indices, shares, strict=True):
        table.columns[i].ascending = round(share or 0, 4)


_Counts = tuple[int, list[tuple[str, float]]]


def _count_all(database: Any, c: str, present: int, roughly: int) -> _Counts:
    rows = database.execute(
        f"select v::varchar, n, kinds from (select {c} as v, count(*) as n, "
        f"count(*) over () as kinds from t where {c} is not null group by {c} "
        f"order by n desc, v limit {ALL_VALUES_UP_TO}) order by n desc, v"
    ).fetchall()
    return rows[0][2], [(value, n) for value, n, _ in rows]


def _count_some(database: Any, c: str, present: int, roughly: int) -> _Counts:
    """Count one value in `step`, chosen by hash, and find common values among evenly spaced rows.

    Both keep a bounded number of values. The count's standard error is under 1%.
    """
    step, spacing = math.ceil(roughly / _EXACT_UP_TO), math.ceil(present / _EXACT_UP_TO)
    kinds, rows = database.execute(
        f"select count(distinct {c}), count({c}) from t where (hash({c}) >> 20) % {step} = 0"
    ).fetchone()
    distinct = present if kinds == rows and kinds * step > 0.95 * present else kinds * step
    common = database.execute(
        f"select v::varchar, count(*) * {spacing} as n from (select {c} as v, row_number() over () "
        f"as r from t) where (hash(r) >> 20) % {spacing} = 0 and v is not null group by v "
        f"having count(*) >= 15 order by n desc, v limit {COMMON_VALUES}"
    )
    return min(present, distinct), [(value, min(n, present)) for value, n in common.fetchall()]


def _sample(database: Any, source: str, table: job_pb2.Table, share: float) -> bytes:
    from tender.sql.quoting import literal

    share = min(share, 0.7 * MAX_SAMPLE_BYTES / table.size_bytes)
    with temporary_folder() as folder:
        target = folder / "sample.parquet"
        for _ in range(8):
            keep = f"(hash(row_number() over ()) >> 20) % 1000000000 < {share * 1e9}"
            database.execute(
                f"copy (from {source} qualify {keep}) to {literal(target)} (compression zstd)"
            )
            if target.stat().st_size <= MAX_SAMPLE_BYTES:
                return target.read_bytes()
            share *= 0.8 * MAX_SAMPLE_BYTES / target.stat().st_size
    return b""
