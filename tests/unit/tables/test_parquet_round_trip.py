"""Random typed tables come back with the same values, however they were written and split."""

import random
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.tables import read_table

TEXTS = ["", " ", "007", "1.10", "NULL", "it's", 'a"b', "é", "e\u0301", "\n", "日本", "x" * 99]
NAMES = ["a", "B", "c d", "it's", 'q"', "é", "select", "x.y", "file_index", "item", "0"]
FLOATS = [0.0, 0.1, 1e308, 5e-324, float("inf"), -(2.0**53) - 2]


def whole(least, most):
    return lambda rng: rng.choice([least, most, rng.randint(least, most)])


def moment(rng):
    return datetime.fromordinal(1) + timedelta(microseconds=whole(0, 315_537_897_599_999_999)(rng))


LEAVES = {
    pa.bool_(): lambda rng: rng.random() < 0.5,
    pa.int8(): whole(-128, 127),
    pa.int64(): whole(-(2**63), 2**63 - 1),
    pa.uint64(): whole(0, 2**64 - 1),
    pa.float64(): lambda rng: rng.choice([*FLOATS, rng.random()]),
    pa.decimal128(9, 2): lambda rng: Decimal(f"{whole(1 - 10**9, 10**9 - 1)(rng)}e-2"),
    pa.decimal128(38, 10): lambda rng: Decimal(f"{whole(1 - 10**38, 10**38 - 1)(rng)}e-10"),
    pa.string(): lambda rng: rng.choice(TEXTS),
    pa.binary(): lambda rng: rng.randbytes(rng.randrange(4)),
    pa.date32(): lambda rng: date.fromordinal(whole(1, date.max.toordinal())(rng)),
    pa.time64("us"): lambda rng: time(rng.randrange(24), 59, 59, rng.randrange(10**6)),
    pa.timestamp("us"): moment,
    pa.timestamp("us", "UTC"): lambda rng: moment(rng).replace(tzinfo=UTC),
    pa.duration("ms"): lambda rng: timedelta(milliseconds=whole(0, 10**12)(rng)),
}


def random_type(rng):
    """A type, and a way to draw its values."""
    shape = rng.random()
    if shape < 0.1:
        inner, draw = random_type(rng)
        kind, one = pa.list_(inner), lambda: [draw() for _ in range(rng.randrange(3))]
    elif shape < 0.2:
        inner, draw = random_type(rng)
        kind, one = pa.struct({"k's": inner}), lambda: {"k's": draw()}
    else:
        kind = rng.choice(list(LEAVES))
        one = lambda: LEAVES[kind](rng)  # noqa: E731
    return kind, lambda: None if rng.random() < 0.2 else one()


def random_table(rng):
    types = {name: random_type(rng) for name in rng.sample(NAMES, 8)}
    return pa.table(
        {n: pa.array([draw() for _ in range(12)], kind) for n, (kind, draw) in types.items()}
    )


def by_arrow(table, path, rng):
    old = {"use_deprecated_int96_timestamps": "tz=" not in str(table.schema) and rng.random() < 0.5}
    pq.write_table(table, path, row_group_size=rng.choice([2, 100]), **old)


def by_duckdb(table, path, rng):
    duckdb.from_arrow(table).write_parquet(str(path))


def assert_same(path, table):
    database = duckdb.connect()
    found, given = database.read_parquet(str(path)), database.from_arrow(table)
    assert found.columns == given.columns
    assert found.to_arrow_table().num_rows == len(table)
    places = range(1, table.num_columns + 1)
    same = ", ".join(f"bool_and(#{n} is not distinct from #{n + len(places)})" for n in places)
    (row,) = database.sql(f"select {same} from found positional join given").fetchall()
    assert [name for name, equal in zip(found.columns, row, strict=True) if not equal] == []


@pytest.mark.parametrize("seed", range(12))
def test_parquet_files(tmp_path, cache, seed):
    rng = random.Random(seed)
    table, folder = random_table(rng), tmp_path / "d"
    ends = [*sorted(rng.choices(range(1, 13), k=seed % 4)), 12]
    folder.mkdir()
    for number, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        names = rng.sample(table.column_names, 8) if number else table.column_names
        write = rng.choice([by_arrow, by_duckdb])
        write(table.select(names).slice(start, end - start), folder / f"{number}.parquet", rng)
    read = read_table(folder, cache)
    assert not read.doubts
    assert_same(read.path, table)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "as_frame",
    [
        lambda table: table.to_reader(5),
        lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
        pl.from_arrow,
        lambda table: pl.from_arrow(table).lazy(),
    ],
    ids=["arrow", "pandas", "polars", "lazy"],
)
def test_frames(cache, seed, as_frame):
    table = random_table(random.Random(100 + seed))
    read = read_table(as_frame(table), cache)
    assert not read.notes
    assert_same(read.path, table)
