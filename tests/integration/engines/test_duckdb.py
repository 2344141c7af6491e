import datetime as dt
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal

import duckdb
import psutil
import pytest

from tender.engines import queries
from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.forking import ForkServer
from tender.engines.queries import Query, run_queries, table_orders
from tender.engines.work import Limits, Stopped, WorkFailed
from tender.v1 import job_pb2
from tests.support.engines import LIMITS, Heard, make_work, rows, run
from tests.support.executor import ENDLESS_SQL, sql_task
from tests.support.servers import eventually


def test_queries_run_in_order_with_bound_parameters_and_exact_sums(tmp_path):
    folder, heard = tmp_path / "it's [odd]", Heard()
    folder.mkdir()
    parameters = {
        "word": {"text": "'); drop view t; --"},
        "Rate": {"decimal": "0.05"},
        "day": {"date": "2026-01-31"},
    }
    tasks = [
        sql_task("total", "select sum(n) as n from t; -- exact", "t"),
        sql_task("given", "select n, $word, $rate, $day, ';é' from total;", "total"),
        sql_task("wide", "pivot t on n % 2 using count(*); -- é", "t"),
    ]
    options = {"parameters": parameters, "monitor": heard}
    output = run(DuckDbEngine(), folder, tasks, {"t": {"n": [2**62, 2**62, 1]}}, **options)
    assert rows(output / "given.parquet") == [
        (2**63 + 1, "'); drop view t; --", Decimal("0.05"), dt.date(2026, 1, 31), ";é")
    ]
    assert rows(output / "wide.parquet") == [(2, 1)]
    assert heard.events == [(e, task.name) for task in tasks for e in ("started", "finished")]


def test_types_that_parquet_lacks_lose_nothing_in_results_or_on_the_way_to_later_tasks(tmp_path):
    first = """select sum(5) s, {'hugeint': [sum(9007199254740993)]} nested, (1, sum(2)) pair,
        interval '-1 day 2 seconds' back, [interval '1 microsecond'] fine, interval '1 day' plain,
        'low'::enum('low', 'HUGEINT') level, [1, 2]::int[2] vector, union_value(n := 1) one,
        ~0::uhugeint digest"""
    second = """select s // 2, nested.hugeint[1] % 10, date '2026-01-02' + back, epoch_us(fine[1]),
        enum_code(level), typeof(vector), pair[2], one.n, digest >> 127 from "my.first" """
    tasks = [sql_task("my.first", first), sql_task("second", second, "my.first")]
    output = run(DuckDbEngine(), tmp_path, tasks)
    assert duckdb.sql(f"select #2, #4, #5, #6 from '{output}/my.first.parquet'").fetchall() == [
        ({"hugeint": [2**53 + 1]}, "-1 day 00:00:02", ["00:00:00.000001"], dt.timedelta(days=1))
    ]
    moment = dt.datetime.fromisoformat("2026-01-01 00:00:02")
    expected = [(2, 3, moment, 1, 0, "INTEGER[2]", 2, 1, "1")]
    assert rows(output / "second.parquet") == expected

    (tmp_path / "later").mkdir()
    work = make_work(tmp_path / "later", tasks)
    handed = {"my.first": {"my.first.parquet": output / "my.first.parquet"}}
    DuckDbEngine().run(replace(work, tasks=work.tasks[1:], inputs=handed))
    assert rows(work.output / "second.parquet") == expected


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("select 'x'::int", "Conversion Error"),
        ("""select '"exception_message":"nope"'::int""", "Conversion Error"),
        ("from read_text('{other}')", "Permission Error"),
        ("select 1; select 2", "exactly one SELECT"),
        ("copy (select 1) to '{input}' (use_tmp_file false)", "exactly one SELECT"),
        ("with c as (copy (select 1) to '{input}' (use_tmp_file false)) from c", "exactly one"),
        (
            "with c as (copy (select 1 a) to '{input}' (use_tmp_file false)) pivot t on n",
            "exactly one",
        ),
        ("select random() from range(10000000000)", "limit of 1,048,576 bytes"),
    ],
)
def test_a_bad_query_is_the_consumers_fault_and_harms_no_input(tmp_path, query, words):
    (tmp_path / "other").write_text("another job's")
    limits = replace(LIMITS, result_bytes=2**20)
    work = make_work(tmp_path, [sql_task("q", "", "t")], {"t": {"n": [1]}}, limits=limits)
    (source,) = work.inputs["t"].values()
    before, text = source.read_bytes(), query.format(other=tmp_path / "other", input=source)
    work.tasks[0].sql.query = work.job.tasks[0].sql.query = text
    with pytest.raises(WorkFailed, match=words) as failure:
        DuckDbEngine().run(work)
    assert (failure.value.fault, failure.value.task) == (job_pb2.FAULT_CONSUMER, "q")
    assert source.read_bytes() == before


def test_the_system_itself_keeps_duckdb_from_writing_to_an_input(tmp_path):
    source = tmp_path / "t.csv"
    source.write_text("n\n1\n")
    orders = {
        "threads": 1,
        "memory_bytes": 2**28,
        "spill_folder": str(tmp_path / "spill"),
        "spill_bytes": 0,
        "tables": {"t": {"paths": [str(source)]}},
        "queries": [],
    }
    copy = f"copy (select 2) to '{source}' (use_tmp_file false)"
    script = "from tender.engines.duckdb_child.confinement import connect\n"
    script += f"connect({orders}).execute({copy!r})"
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Permission denied" in ran.stderr
    assert source.read_text() == "n\n1\n"


def test_running_out_of_memory_is_the_agents_fault(tmp_path):
    tasks = [sql_task("q", "select len(list(repeat('x', 1000) || range)) from range(100000000)")]
    with pytest.raises(WorkFailed) as failure:
        run(DuckDbEngine(), tmp_path, tasks, limits=Limits(1, 64 * 2**20))
    error = failure.value
    assert (error.fault, error.exhausted, error.retry) == (job_pb2.FAULT_AGENT, True, False)


def test_a_sort_larger_than_memory_spills(tmp_path):
    query = (
        "select max(n) from (select row_number() over (order by hash(range)) n from range(4000000))"
    )
    output = run(DuckDbEngine(), tmp_path, [sql_task("q", query)], limits=Limits(1, 64 * 2**20))
    assert rows(output / "q.parquet") == [(4_000_000,)]


def test_a_query_stops_at_its_time_limit(tmp_path):
    with pytest.raises(Stopped):
        run(DuckDbEngine(), tmp_path, [sql_task("q", ENDLESS_SQL)], monitor=Heard(0.3))


def test_the_subprocess_dies_with_its_parent(tmp_path):
    script = f"""
from pathlib import Path
from tender.engines.queries import Query, run_queries
from tender.engines.work import Limits, Monitor

class Telling(Monitor):
    def started(self, task):
        print(flush=True)

here = Path({str(tmp_path)!r})
queries = [Query("q", {ENDLESS_SQL!r}, here / "q")]
run_queries(queries, {{}}, {{}}, Limits(1, 2**28), here, Telling())
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        try:
            parent.stdout.readline()
            server, child = psutil.Process(parent.pid).children(recursive=True)
        finally:
            parent.kill()
    for each in (server, child):
        eventually(lambda p=each: not p.is_running() or p.status() == psutil.STATUS_ZOMBIE)


def test_forked_jobs_share_no_random_numbers(tmp_path):
    tasks = [sql_task("q", "select random(), uuid()::varchar")]
    (first,), (second,) = (rows(run(DuckDbEngine(), tmp_path, tasks) / "q.parquet") for _ in "ab")
    assert not set(first) & set(second)


def test_a_job_whose_fork_server_is_killed_is_tried_again_and_the_next_gets_a_new_one(tmp_path):
    class Killing(Heard):
        def started(self, task):
            queries._FORKS._server._process.kill()

    with pytest.raises(WorkFailed) as failed:
        run(DuckDbEngine(), tmp_path, [sql_task("q", ENDLESS_SQL)], monitor=Killing())
    assert (failed.value.fault, failed.value.retry) == (job_pb2.FAULT_AGENT, True)
    assert rows(run(DuckDbEngine(), tmp_path, [sql_task("q", "select 1")]) / "q.parquet") == [(1,)]


def test_where_nothing_can_be_forked_a_child_is_started_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "_FORKS", ForkServer(["false"], dict))
    assert rows(run(DuckDbEngine(), tmp_path, [sql_task("q", "select 1")]) / "q.parquet") == [(1,)]


def csv_through_sql(folder, text):
    (source := folder / "made.csv").write_text(text)
    query = Query("copy", "from t", folder / "copy.parquet")
    run_queries([query], {"t": table_orders([source])}, {}, LIMITS, folder, Heard())
    return rows(query.output)


@pytest.mark.parametrize("mark", ",;\t")
def test_a_commands_csv_keeps_every_row_and_only_year_first_dates_are_dates(tmp_path, mark):
    text = "id,iso,local,clock\n#1,2026-01-31,31/01/26,31/01/26 10:00:00\n"
    assert csv_through_sql(tmp_path, text.replace(",", mark)) == [
        ("#1", dt.date(2026, 1, 31), "31/01/26", "31/01/26 10:00:00")
    ]


def test_a_commands_uneven_csv_fails_and_is_not_cut_short(tmp_path):
    with pytest.raises(WorkFailed, match=r"made\.csv must be UTF-8 CSV with as many values"):
        csv_through_sql(tmp_path, "name,note\nal,ok\nbo,ok\ncy,late, sorry\n")
    assert csv_through_sql(tmp_path, "name,note\n") == []
