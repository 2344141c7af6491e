from concurrent.futures import ThreadPoolExecutor

import duckdb
import psycopg
import pytest

from tender import tpch
from tender.errors import BadInput
from tests.support.tpch import direct_rows, tpch_tables


def test_every_query_has_rows_and_reads_only_the_tables_listed_for_it():
    assert list(tpch.queries()) == [f"q{number:02}" for number in range(1, 23)]
    for name, sql in tpch.queries().items():
        with duckdb.connect(config={"threads": 1}) as database:
            for table in tpch.tables_of(name):
                database.read_parquet(str(tpch_tables()[table])).create_view(table)
            rows = database.execute(sql).fetchall()
        assert rows, name


def test_postgresql_takes_every_query(postgres_server):
    url = postgres_server.new_database().replace("+psycopg", "")
    with psycopg.connect(url) as database:
        for table in tpch.TABLES:
            columns = [f"{name} {kind}" for name, kind, *_ in direct_rows(f"describe {table}")]
            database.execute(f"create table {table} ({', '.join(columns)})")
        for name, sql in tpch.queries().items():
            assert database.execute(sql).description, name


def test_simultaneous_callers_share_one_copy_and_a_lost_table_is_made_again(tmp_path):
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(tpch.generate, [0.001] * 2, [tmp_path] * 2)
    assert first == second
    made = first["orders"].stat().st_mtime_ns
    first["nation"].unlink()
    again = tpch.generate(0.001, tmp_path)
    assert duckdb.read_parquet(str(again["nation"])).shape[0] == 25
    assert again["orders"].stat().st_mtime_ns == made


@pytest.mark.parametrize("scale", [0, -1, float("nan"), 1e9])
def test_a_scale_out_of_range_is_refused(tmp_path, scale):
    with pytest.raises(BadInput, match="scale"):
        tpch.generate(scale, tmp_path)
