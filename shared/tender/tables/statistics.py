"""The statistics that bidders see, measured on a table's Parquet form.

Rows, nulls and all bounds but those of text are exact, and mostly in the footer. The rest comes
from a few blocks of a large table, since reading all of it would take longer than most queries do.
"""

from __future__ import annotations

import base64
import glob
import math
import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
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

_EXACT_ROWS = 100_000
_BLOCKS, _BLOCK_ROWS = 8, 8_192
_CHANCE_DEVIATIONS = 3
_MANY_VALUES = 10_000
_TAIL_SHARE = 0.25
_COLUMNS_AT_ONCE = 32
_HELD_BYTES = 64 << 20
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
            whole = f"{source} as whole({names})"
            starts = _block_starts(database, path, table.rows)
            for start in range(0, len(table.columns) if table.rows else 0, _COLUMNS_AT_ONCE):
                indices = range(len(table.columns))[start:][:_COLUMNS_AT_ONCE]
                _take_rows(database, whole, table, indices, starts)
                _describe(database, whole, table, indices)
            if sample and table.rows:
                table.sample = _sample(database, source, table, sample)
    except duckdb.Error as error:
        raise BadInput(f"{path} cannot be read: {complaint_of(error)}") from None
    return table


def _block_starts(database: Any, path: Path, rows: int) -> list[int]:
    """Evenly spaced rows; where they can be, the first of a row group, which is quickest read."""
    from tender.sql.quoting import literal

    if rows <= _EXACT_ROWS:
        return []
    sizes = database.execute(
        f"select any_value(row_group_num_rows) from parquet_metadata("
        f"{literal(glob.escape(str(path)))}) group by row_group_id order by row_group_id"
    ).fetchall()
    groups, spacing = list(accumulate((size for (size,) in sizes), initial=0)), rows // _BLOCKS
    starts = range(0, spacing * _BLOCKS, spacing)
    nexts = [groups[bisect_left(groups, start)] for start in starts]
    return [n if n + _BLOCK_ROWS <= s + spacing else s for s, n in zip(starts, nexts, strict=True)]


def _take_rows(
    database: Any, whole: str, table: job_pb2.Table, indices: range, starts: Sequence[int]
) -> None:
    """Make `t` of these columns: every row, or the blocks that begin at `starts`."""
    part = ", ".join(f"c{i}" for i in indices)
    blocks = (
        f"select {1 << number} as block, {part} from {whole} "
        f"where file_row_number between {start} and {start + _BLOCK_ROWS - 1}"
        for number, start in enumerate(starts)
    )
    rows = " union all ".join(blocks) or f"select 1 as block, {part} from {whole}"
    share = len(starts) * _BLOCK_ROWS / table.rows or 1
    held = "table" if share * table.size_bytes <= _HELD_BYTES else "view"
    database.execute(f"create or replace {held} t as {rows}")


def _describe(database: Any, whole: str, table: job_pb2.Table, indices: range) -> None:
    ordered = [i for i in indices if not _UNORDERED.search(table.columns[i].type)]
    sampled = table.rows > _EXACT_ROWS

    def measured(measure: str, of: Sequence[int], source: str) -> dict[int, Any]:
        listed = ", ".join(measure.format(f"c{i}") for i in of)
        row = database.execute(f"select {listed} from {source}").fetchone() if of else ()
        return dict(zip(of, row, strict=True))

    all_rows, texts = (
        whole if sampled else "t",
        [i for i in ordered if table.columns[i].type == "VARCHAR"],
    )
    present = measured("count({})", indices, all_rows)
    # A footer cuts long text short, and DuckDB would then read the whole column.
    lows, highs = (
        measured(bound, [i for i in ordered if i not in texts], all_rows)
        | measured(bound, texts, "t")
        for bound in ("min({})::varchar", "max({})::varchar")
    )
    lengths = measured("avg(strlen({}))", texts, "t")
    rises = ", ".join(f"c{i} >= lag(c{i}) over () as c{i}" for i in ordered)
    ascending = measured("avg({}::int)", ordered, f"(select {rises} from t)")
    for i in indices:
        column = table.columns[i]
        column.nulls, column.mean_bytes = table.rows - present[i], round(lengths.get(i) or 0, 3)
        if i in ordered and present[i]:
            column.ascending = round(ascending[i] or 0, 4)
            column.distinct, common = _count(database, whole, column, f"c{i}", table.rows)
            if not table.minimal and lows[i] is not None:
                column.min = lows[i][:MAX_VALUE_CHARACTERS]
                column.max = highs[i][:MAX_VALUE_CHARACTERS]
                for value, frequency in common:
                    if len(value) <= MAX_VALUE_CHARACTERS:
                        column.common_values.add(value=value, frequency=frequency)


def _count(
    database: Any, whole: str, column: job_pb2.Column, c: str, rows: int
) -> tuple[int, list[tuple[str, float]]]:
    """A column's distinct count, and the values to show with their frequencies."""
    key = c
    if column.type == "VARCHAR":  # A value too long to show is not kept whole.
        stand_in = f"repeat('-', {MAX_VALUE_CHARACTERS}) || hash({c})"
        key = f"if(strlen({c}) > {4 * MAX_VALUE_CHARACTERS}, {stand_in}, {c})"
    groups = f"select {key} as v, count(*) as n, bit_count(bit_or(block)) as blocks from t"
    found = database.execute(
        f"with g as materialized ({groups} where {c} is not null group by v) "
        "select v::varchar, n, blocks, kinds, lone, sightings, seen "
        f"from (from g order by n desc, v limit {ALL_VALUES_UP_TO}), (select count(*) as kinds, "
        "count_if(blocks = 1) as lone, sum(blocks) as sightings, sum(n) as seen from g) "
        "order by n desc, v"
    ).fetchall()
    present = rows - column.nulls
    if not found:  # The blocks held only nulls.
        return 0, []
    kinds, lone, sightings, seen = found[0][3:]
    distinct, sampled = kinds, rows > _EXACT_ROWS
    if sampled:
        share = _BLOCKS * _BLOCK_ROWS / rows
        distinct = min(present, _scaled_up(kinds, lone, sightings, share))
    if distinct > (ALL_VALUES_UP_TO if column.type == "VARCHAR" else COMMON_VALUES):
        usual = max(1, 1.5 * seen / distinct)
        if sampled or distinct > _MANY_VALUES:  # Then some stand out by chance.
            usual += _CHANCE_DEVIATIONS * (math.sqrt(usual) + 1)
        # In a sample, a value from one block may stand out only because its rows lie together.
        found = [each for each in found if each[1] > usual and each[2] > sampled][:COMMON_VALUES]
        if sampled and lone > _TAIL_SHARE * kinds and any(each[2] == _BLOCKS for each in found):
            # Some values are everywhere and many are rare. No sample tells how long that tail is.
            [(counted,)] = database.execute(
                f"select approx_count_distinct({c}) from {whole}"
            ).fetchall()
            distinct = min(present, max(kinds, counted))
    return distinct, [(value, n / seen * (present / rows)) for value, n, *_ in found]


def _scaled_up(kinds: int, lone: int, sightings: int, share: float) -> int:
    """Haas and Stokes's estimate, `d / (1 − (1 − q)·f₁/n)`, with a value counted once a block.

    A block of sorted rows begins with a value of its own however few there are, so as many lone
    values as there are blocks tell nothing of the rest.
    """
    first = min(lone, _BLOCKS)
    if lone == first:
        return kinds
    return first + round((kinds - first) / (1 - (1 - share) * (lone - first) / (sightings - first)))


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
