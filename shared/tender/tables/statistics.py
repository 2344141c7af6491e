"""The statistics that bidders see, measured on a table's Parquet form.

Rows, nulls and all bounds but those of text are exact, and mostly in the footer. The rest comes
from a few blocks of a large table, since reading all of it would take longer than most queries do.
"""

from __future__ import annotations

import base64
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Sequence
from functools import partial
from itertools import accumulate, chain
from typing import Any

from tender.capacity import duckdb_memory_limit, usable_cores
from tender.errors import BadInput
from tender.sql.complaints import complaint_of
from tender.sql.quoting import file_list, literal
from tender.tables.cache import Cache
from tender.tables.parts import named, scan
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
    name: str,
    table: LocalTable,
    cache: Cache,
    *,
    read: Collection[str] | None = None,
    minimal: bool = False,
    sample: float = 0.0,
) -> job_pb2.Table:
    """Describe a table. `minimal` withholds every value; `sample` is the share of rows to show.

    Of a column that is not `read`, by its name in lower case, only the type and the width are told.
    """
    key = ("columns", table.sha256, table.columns, minimal, sample)
    known = cache.get(key) or {"measured": []}
    wanted = {i for i, (n, _) in enumerate(table.columns) if read is None or n.lower() in read}
    described = job_pb2.Table.FromString(base64.b64decode(known.get("table", "")))
    if (fresh := sorted(wanted - set(known["measured"]))) or not described.columns:
        described.minimal = minimal
        _measure(table, described, fresh, sample)
        encoded = base64.b64encode(described.SerializeToString()).decode()
        cache.put(key, {"table": encoded, "measured": [*known["measured"], *fresh]})
    described.name = name
    withhold_unread(described, read)
    return described


def withhold_unread(table: job_pb2.Table, read: Collection[str] | None) -> None:
    """A column's width stays, since a job's past runs are scaled by the width of whole rows."""
    for column in table.columns if read is not None else ():
        if column.name.lower() not in (read or ()):
            bare = job_pb2.Column(name=column.name, type=column.type, mean_bytes=column.mean_bytes)
            column.CopyFrom(bare)


def _measure(local: LocalTable, table: job_pb2.Table, fresh: Sequence[int], sample: float) -> None:
    """Fill in these columns, and the first time all that is told of every table."""
    import duckdb

    settings: Any = {"enable_external_file_cache": False, "temp_directory": ""}
    settings |= {"threads": min(2, usable_cores()), "memory_limit": duckdb_memory_limit()}
    try:
        with duckdb.connect(config=settings) as database:
            database.execute("set TimeZone = 'UTC'; set enable_progress_bar = false")
            database.execute("set parquet_metadata_cache = true")
            whole, groups = f"({scan(local.parts, local.columns)})", _row_groups(database, local)
            texts = [i for i, (_, kind) in enumerate(local.columns) if kind == "VARCHAR"]
            if is_first := not table.columns:
                _outline(local, table, sum(map(sum, groups)))
            needed = sorted({*fresh, *texts}) if is_first else fresh
            blocks = _blocks(local, groups)
            for start in range(0, len(needed) if table.rows else 0, _COLUMNS_AT_ONCE):
                indices = needed[start : start + _COLUMNS_AT_ONCE]
                _take_rows(database, table, indices, blocks)
                some = [i for i in indices if i in texts]
                for i, length in _measured(database, "avg(strlen({}))", some, "t").items():
                    table.columns[i].mean_bytes = round(length or 0, 3)
                _describe(database, whole, table, [i for i in indices if i in fresh])
            if is_first and sample and table.rows:
                table.sample = _sample(database, f"({named(whole, local.columns)})", table, sample)
    except duckdb.Error as error:
        where = local.path if len(local.parts) == 1 else "one of its files"
        raise BadInput(f"{where} cannot be read: {complaint_of(error)}") from None


def _outline(local: LocalTable, table: job_pb2.Table, rows: int) -> None:
    sizes = [part.path.stat().st_size for part in local.parts]
    table.rows, table.size_bytes = rows, sum(sizes)
    table.part_bytes.extend(() if local.is_one_file else sizes)
    for name, kind in local.columns:
        table.columns.add(name=name, type=kind)


def _row_groups(database: Any, local: LocalTable) -> list[list[int]]:
    """The rows in each row group of each part."""
    found: dict[str, list[int]] = {}
    for file, rows in database.execute(
        "select file_name, any_value(row_group_num_rows) "
        f"from parquet_metadata({file_list(part.path for part in local.parts)}) "
        "group by file_name, row_group_id order by row_group_id"
    ).fetchall():
        found.setdefault(file, []).append(rows)
    return [found.get(str(part.path.absolute()), []) for part in local.parts]


def _blocks(local: LocalTable, groups: Sequence[Sequence[int]]) -> list[tuple[int, str]]:
    """Queries for every row or for evenly spaced blocks, each after the number of its block.

    Where it can, a block starts with a row group, which is quickest read.
    """
    firsts = list(accumulate(map(sum, groups), initial=0))
    if firsts[-1] <= _EXACT_ROWS:
        return [(0, scan(local.parts, local.columns))]
    starts, spacing = list(accumulate(chain(*groups), initial=0)), firsts[-1] // _BLOCKS
    blocks = []
    for number in range(_BLOCKS):
        start = starts[bisect_left(starts, even := number * spacing)]
        start = start if start + _BLOCK_ROWS <= even + spacing else even
        for i in range(bisect_right(firsts, start) - 1, bisect_left(firsts, start + _BLOCK_ROWS)):
            low = start - firsts[i]
            where = f"file_row_number between {low} and {low + _BLOCK_ROWS - 1}"
            blocks.append((number, scan(local.parts[i : i + 1], local.columns, where)))
    return blocks


def _take_rows(
    database: Any, table: job_pb2.Table, indices: Sequence[int], blocks: Sequence[tuple[int, str]]
) -> None:
    """Make `t` of these columns."""
    listed = ", ".join(f"c{i}" for i in indices)
    rows = " union all ".join(f"select {1 << n} as block, {listed} from ({q})" for n, q in blocks)
    share = _BLOCKS * _BLOCK_ROWS / table.rows if table.rows > _EXACT_ROWS else 1
    held = "table" if share * table.size_bytes <= _HELD_BYTES else "view"
    database.execute(f"create or replace {held} t as {rows}")


def _measured(database: Any, measure: str, of: Sequence[int], source: str) -> dict[int, Any]:
    listed = ", ".join(measure.format(f"c{i}") for i in of)
    row = database.execute(f"select {listed} from {source}").fetchone() if of else ()
    return dict(zip(of, row, strict=True))


def _describe(database: Any, whole: str, table: job_pb2.Table, indices: Sequence[int]) -> None:
    ordered = [i for i in indices if not _UNORDERED.search(table.columns[i].type)]
    sampled = table.rows > _EXACT_ROWS

    measured = partial(_measured, database)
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
    rises = ", ".join(f"c{i} >= lag(c{i}) over () as c{i}" for i in ordered)
    ascending = measured("avg({}::int)", ordered, f"(select {rises} from t)")
    for i in indices:
        column = table.columns[i]
        column.nulls = table.rows - present[i]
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
