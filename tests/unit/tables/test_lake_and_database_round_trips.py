"""Random typed tables, written by each format's own library, come back with the same values."""

import math
import random
import sqlite3
import struct
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.expressions import In

from tests.support.lakes import iceberg_table, loaded, snapshot_of

SEEDS = range(3)
WORDS = [
    "",
    " ",
    "007",
    "3.10",
    "NULL",
    "2026-01-31",
    "a\r\n\"b\",'c'\\",
    "é😀",
    "e\u0301",
    "x" * 40,
]


def moment(draw):
    microseconds = draw.randrange((datetime.max - datetime.min) // timedelta(microseconds=1))  # noqa: DTZ901
    return datetime(1, 1, 1, tzinfo=UTC) + timedelta(microseconds=microseconds)


def real(draw):
    (value,) = struct.unpack("d", draw.randbytes(8))
    return draw.choice([0.1, -math.inf, 5e-324, 1.0 if math.isnan(value) else value])


KINDS = {
    pa.int64(): lambda draw: draw.choice([-(2**63), 2**63 - 1, draw.getrandbits(60)]),
    pa.float64(): real,
    pa.string(): lambda draw: draw.choice(WORDS),
    pa.binary(): lambda draw: draw.randbytes(draw.randrange(4)),
    pa.date32(): lambda draw: draw.choice([date.max, moment(draw).date()]),
    pa.timestamp("us"): lambda draw: moment(draw).replace(tzinfo=None),
    pa.timestamp("us", "UTC"): moment,
    pa.bool_(): lambda draw: draw.random() < 0.5,
    pa.int32(): lambda draw: draw.getrandbits(32) - 2**31,
    pa.decimal128(38, 9): lambda draw: Decimal(f"{draw.randrange(-(10**37), 10**37)}e-9"),
    pa.list_(pa.string()): lambda draw: draw.sample([*WORDS, None], draw.randrange(3)),
    pa.struct({"a": pa.int64(), "b c": pa.list_(pa.float64())}): lambda draw: {
        "a": draw.choice([None, 1]),
        "b c": draw.choice([None, [], [real(draw)]]),
    },
}
DECLARED = ["integer", "real", "text", "blob", "date", "timestamp", "timestamptz"]
"""SQLite's names for the first kinds."""


def random_table(seed, kinds=tuple(KINDS)):
    """With a key, and last a column of few values to partition by."""
    draw, rows = random.Random(seed), 30
    columns = {"id": pa.array(range(rows))}
    for place, kind in enumerate(draw.sample(kinds, len(kinds))):
        values = [None if draw.random() < 0.2 else KINDS[kind](draw) for _ in range(rows)]
        columns[f"c{place}"] = pa.array(values, kind)
    parts = draw.choice([["007", "a/b=c%", None], [-1, 2**40], [date.min, date.max, None]])
    return pa.table(columns | {"part": [draw.choice(parts) for _ in range(rows)]})


def assert_read_as(source, cache, expected):
    read = pq.read_table(loaded(source, cache).path).sort_by("id")
    assert read.to_pylist() == expected.to_pylist()
    assert duckdb.from_arrow(read).types == duckdb.from_arrow(expected).types


def assert_pieces_are_as_described(source, cache, target):
    """What is pruned by a piece's constants, or sent in its place, must agree with its rows."""
    with snapshot_of(source, cache) as snapshot:
        for index, piece in enumerate(snapshot.pieces):
            snapshot.write([index], target)
            rows = pq.read_table(target)
            for name in snapshot.constants.column_names if snapshot.constants else ():
                assert set(rows[name].to_pylist()) == {snapshot.constants[name][index].as_py()}
            if piece.as_is:
                own = pq.ParquetFile(piece.as_is).read()
                assert own.to_pylist() == rows.drop_columns(snapshot.lacking).to_pylist()


def delta(folder, batches, gone, partitioned):
    for batch in batches:
        by = ["part"] if partitioned else None
        write_deltalake(folder / "delta", batch, mode="append", partition_by=by)
    DeltaTable(folder / "delta").delete(f"id in {tuple(gone)}")
    return folder / "delta"


def iceberg(folder, batches, gone, partitioned):
    table = iceberg_table(folder, batches[0].schema)
    if partitioned:
        table.update_spec().add_identity("part").commit()
    for batch in batches:
        table.append(batch)
    table.delete(In("id", gone))
    return folder / "ice"


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("write", [delta, iceberg])
def test_a_lake_table(tmp_path, cache, write, seed):
    flat = [kind for kind in KINDS if not pa.types.is_nested(kind)]
    table = random_table(seed, flat if seed % 4 > 1 else list(KINDS))
    batches = [table.slice(0, 28), table.slice(28)] if seed % 2 else [table]
    gone = random.Random(seed).sample(range(len(table)), 3)
    root = write(tmp_path, batches, gone, partitioned=seed % 2)
    assert_read_as(root, cache, table.filter([n not in gone for n in range(len(table))]))
    assert_pieces_are_as_described(root, cache, tmp_path / "piece")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_duckdb_file(tmp_path, cache, seed):
    table = random_table(seed)
    with duckdb.connect(tmp_path / "a.db") as database:
        database.from_arrow(table).create("t")
    assert_read_as(tmp_path / "a.db", cache, table)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_sqlite_file(tmp_path, cache, seed):
    declared = dict(zip(KINDS, DECLARED, strict=False))
    table = random_table(seed, list(declared))
    columns = ", ".join(f"{field.name} {declared[field.type]}" for field in table.schema)
    rows = [[str(v) if isinstance(v, date) else v for v in r.values()] for r in table.to_pylist()]
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection, connection:
        connection.execute(f"create table t ({columns})")
        connection.executemany(f"insert into t values ({', '.join('?' * len(rows[0]))})", rows)
    assert_read_as(tmp_path / "a.db", cache, table)
