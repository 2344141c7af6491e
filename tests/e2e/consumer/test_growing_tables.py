"""A table of many files: each is sent and stored once, and only if the job can need it."""

import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender import Job
from tender.embedded.home import Home
from tender.errors import BadInput, IdReused
from tender.sdk import Observer
from tests.support.consumer import finish, partitioned, start
from tests.support.tpch import rows_in

ROWS = 30_000


class Sent(Observer):
    size_bytes = 0

    def uploaded(self, sent_bytes, total_bytes):
        self.size_bytes = total_bytes


def bought(client, sql, table, **options):
    """The rows of the result, and the bytes that were sent for it."""
    job, sent = Job(sql=sql, tables={"t": table}, agents=["cheap"]), Sent()
    rows = client.run(job, observer=sent, **options).results.arrow().to_pylist()
    return [tuple(row.values()) for row in rows], sent.size_bytes


def size_of(*folders):
    """Of the data in them. A file with several names counts once."""
    files = [f.stat() for folder in folders for f in folder.rglob("*") if ".db" not in f.name]
    return sum({each.st_ino: each.st_size for each in files if each.st_mode >> 15}.values())


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_a_new_partition_is_all_that_is_sent_and_stored(client, two_agent_market, tmp_path, suffix):
    table = partitioned(tmp_path / "t", range(1, 11), ROWS, suffix)
    homes, sql = (two_agent_market.home.path, Home.locate().path), "select count(n) from t"
    assert bought(client, sql, table)[0] == [(10 * ROWS,)]
    before = size_of(*homes)
    added = size_of(partitioned(table, [11], ROWS, suffix) / "day=11")
    rows, sent = bought(client, sql, table)
    assert rows == [(11 * ROWS,)]
    assert 0 < sent <= 1.2 * added
    assert size_of(*homes) - before <= 4 * added


def test_one_day_sends_one_day_and_its_key_outlasts_the_next(client, tmp_path):
    table = partitioned(tmp_path / "t", range(1, 11), ROWS)
    sql = "select day, count(n) from t where day = 7 group by day"
    assert bought(client, sql, table, key="7") == ([(7, ROWS)], size_of(table / "day=7"))
    partitioned(table, [11], ROWS)
    assert bought(client, sql, table, key="7") == ([(7, ROWS)], 0)
    assert len(client.jobs()) == 1
    shutil.copy(table / "day=1/0.parquet", table / "day=7/late.parquet")
    with pytest.raises(IdReused):
        bought(client, sql, table, key="7")
    assert bought(client, "select count(*), max(day) from t where day > 99", table)[0] == [
        (0, None)
    ]


def test_rows_keep_their_order_and_equal_files_both_count(client, tmp_path):
    (table := tmp_path / "t").mkdir()
    for name in range(12):
        pq.write_table(pa.table({"n": [name // 2]}), table / f"{name}.parquet")
    assert bought(client, "from t", table)[0] == [(name // 2,) for name in range(12)]
    partitioned(days := tmp_path / "days", [2, 10, 1], rows=1)
    assert bought(client, "select day from t", days)[0] == [(1,), (2,), (10,)]


def test_folders_that_an_engine_could_misread_keep_their_values(client, tmp_path):
    for name in ("a%2Fb", "x y", "__HIVE_DEFAULT_PARTITION__", "NULL'"):
        (folder := tmp_path / f"t/shop={name}").mkdir(parents=True)
        pq.write_table(pa.table({"n": [1]}), folder / "0.parquet")
    rows, _ = bought(client, "select shop from t where shop is distinct from 'x y'", tmp_path / "t")
    assert set(rows) == {("a/b",), (None,), ("NULL'",)}


def test_a_command_finds_all_of_a_table_in_one_file(client, tmp_path):
    partitioned(tmp_path / "t", range(1, 4))
    Path("job.yaml").write_text(
        "tables: {t: t}\nworkflow:\n"
        "  some: select count(*) as n from t where day = 1\n"
        "  all: {command: cp t.parquet u.parquet, format: parquet,\n"
        "        inputs: [t], outputs: [u.parquet]}"
    )
    results = finish(start("run", "job.yaml", "--out", "out", "--json"))["results"]
    assert sorted(len(rows_in(path)) for path in results) == [1, 9]


def test_a_quote_for_parts_is_accepted_later_unless_they_changed(client, tmp_path):
    table = partitioned(tmp_path / "t", range(1, 4))
    job = Job(sql="select count(*) as n from t where day < 3", tables={"t": table})
    quote_id = client.quote(job).best.quote_id
    partitioned(table, [4])
    assert client.run_quote(quote_id).results.arrow()["n"][0].as_py() == 6
    quote = client.quote(job).best
    pq.write_table(pa.table({"n": [1]}), table / "day=1/late.parquet")
    with pytest.raises(BadInput, match="has changed since"):
        client.run_quote(quote)
