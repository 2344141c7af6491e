"""A lake table's files are ruled out by their bounds on dates and times, and never wrongly."""

import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import pyarrow as pa
import pytest
from deltalake import write_deltalake

from tender.jobs import Job, prepare
from tender.jobs.narrowing import files_meeting, needs
from tender.sql.statements import names_in
from tender.tables import Cache, TableOptions
from tender.tables.reader import TableReader
from tender.tables.snapshot import Meter
from tests.support.lakes import iceberg_table

START = datetime(2025, 12, 30, tzinfo=UTC)
OFFSETS = [timedelta(0), timedelta(hours=9, microseconds=1_700), timedelta(1, microseconds=-1)]
TIMES = [[START + timedelta(day) + each for each in OFFSETS] for day in range(4)] + [[None]]
VALUES = [
    "ts",
    "ts::date",
    "date_trunc('month', ts)",
    "due",
    "due::timestamp",
    "ts + interval 1 day",
]
TESTS = [
    *("{value} = {a}", "{value} < {a}", "{value} >= {a}", "{a} < {value}", "{a} >= {value}"),
    *("{value} <> {a}", "{value} between {a} and {b}", "{value} in ({a}, {b})", "{value} < due"),
    *("not {value} > {a}", "{value} is null", "year(ts) = 2026", "year(due) < 2026", "day(ts) > 1"),
    *("{value} > {a} and {value} <= {b}", "{value} < {a} or {value} > {b}", "{a} in (ts, due)"),
]


def rows_at(times):
    due = [time and (time + timedelta(hours=40)).date() for time in times]
    schema = pa.schema({"ts": pa.timestamp("us", "UTC"), "due": pa.date32()})
    return pa.table({"ts": times, "due": due}, schema)


@pytest.fixture(scope="module", params=["delta", "iceberg"])
def lake(request, tmp_path_factory):
    folder, days = tmp_path_factory.mktemp("lake"), list(map(rows_at, TIMES))
    if request.param == "delta":
        for day in days:
            write_deltalake(folder / "delta", day, mode="append")
        return folder / "delta"
    table = iceberg_table(folder, days[0].schema)
    for day in days:
        table.append(day)
    return folder / "ice"


def test_one_day_is_one_file(lake, tmp_path):
    sql = "select count(*) from t where ts::date = $day and ts is not null"
    job = prepare(Job(sql=sql, tables={"t": lake}, params={"day": "2026-01-01"}), tmp_path)
    assert (job.job.tables[0].rows, job.job.tables[0].columns[0].min) == (
        4,
        "2026-01-01 00:00:00+00",
    )


def test_no_file_that_holds_a_wanted_row_is_left_out(lake, tmp_path):
    reader = TableReader(lake, Cache(tmp_path), TableOptions("t"), Path(), Meter())
    outline, draw, pruned = reader.outline, random.Random(16).choice, 0
    database = duckdb.connect()
    database.execute("set TimeZone = 'UTC'")
    files = [str(part.path) for part in reader.take().parts]
    database.execute(f"create table t as select *, file_index as file from read_parquet({files})")

    def moment():
        time = draw(draw(TIMES[:-1])) + timedelta(microseconds=draw([-1, 0, 0, 1]))
        return draw([f"'{time}'", f"timestamptz '{time}'", f"date '{time.date()}'"])

    for test in TESTS * 4:
        sql = f"from t where {test.format(value=draw(VALUES), a=moment(), b=moment())}"
        queries, known = [(sql, names_in(database, sql))], {"t": outline.prunable}
        _, condition = needs(database, queries, "duckdb", {"t": outline.columns}, known)["t"]
        if condition:
            kept = files_meeting(condition, outline.constants, outline.ranges, outline.columns, {})
            assert {file for (file,) in database.sql(f"select file {sql}").fetchall()} <= {*kept}, (
                sql
            )
            pruned += len(kept) < len(files)
    assert pruned > len(TESTS)
