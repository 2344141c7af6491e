"""What a script comes to. That its rows are DuckDB's is shown in tests/e2e/consumer."""

import duckdb
import pytest

from tender.errors import BadInput, LimitExceeded
from tender.jobs import Job, prepare
from tender.wire.features import features_of


def graph(ready):
    return {t.name + "!" * t.delivered: list(t.reads) for t in ready.job.tasks}


def test_tables_and_views_become_tasks_that_any_agent_can_run(prepared):
    ready = prepared(
        sql="""
        install json; set threads = 4; set variable least = 100;
        create table big as select * from orders where total > getvariable('least');
        create view days as select day, count(*) as n from big group by day;
        create table spare as select 1;
        select * from days; select max(n) from days"""
    )
    assert graph(ready) == {
        "big": ["orders"],
        "days": ["big"],
        "result_1!": ["days"],
        "result_2!": ["days"],
    }
    assert not features_of(ready.job)
    assert ready.notes == [
        "sql: threads is not set, since the agent chooses the machine.",
        "sql, line 4: no result needs 'spare', so it is not computed.",
    ]


def test_a_query_carries_only_the_macros_that_it_calls(prepared):
    sql = "create macro a(x) as x; create macro b(x) as a(x); create macro c(x) as x;"
    first, second = prepared(sql=f"{sql} select b(id) from orders; select 1").job.tasks
    assert list(first.sql.session.definitions) == ['MACRO "a"(x) AS x', 'MACRO "b"(x) AS a(x)']
    assert not second.sql.HasField("session")


def test_a_named_query_can_be_read_from_anywhere(prepared):
    sql = "select count(*) from big;\n-- name: big\nselect * from orders where total > 100"
    assert graph(prepared(sql=sql)) == {"big": ["orders"], "result!": ["big"]}


def test_a_script_with_no_result_gives_its_tables(prepared):
    sql = """create temp table a as select id from orders; create table b as select id + 1 from a;
        create table mart.c as select count(*) from b"""
    assert graph(prepared(sql=sql)) == {"a": ["orders"], "b!": ["a"], "mart.c!": ["b"]}


def test_a_workflow_s_task_may_be_a_script_of_its_own(prepared):
    ready = prepared(
        workflow={
            "a": "create table t as select id from orders; select id + 1 as n from t",
            "b": "create table t as select n from a; select n * 2 from t",
        }
    )
    assert graph(ready) == {"t_2": ["orders"], "a": ["t_2"], "t": ["a"], "b!": ["t"]}


def test_a_view_leaves_partitions_to_be_pruned_and_a_setting_does_not(tmp_path):
    rows = "select date '2026-01-01' + range::int as day, range as n from range(3)"
    duckdb.execute(f"copy ({rows}) to '{tmp_path}/visits' (format parquet, partition_by day)")
    sql = """set variable day = date '2026-01-02'; create view v as select day, n from visits;
        select sum(n) from v where day = getvariable('day')"""
    job = Job(sql=sql, tables={"visits": tmp_path / "visits"})
    ready = prepare(job, tmp_path / "cache")
    assert (graph(ready), ready.job.tables[0].rows) == ({"result!": ["visits"]}, 1)
    elsewhere = job.replace(sql=f"set TimeZone = 'Asia/Tokyo'; {sql}")
    assert prepare(elsewhere, tmp_path / "cache").job.tables[0].rows == 3


def test_bidders_see_no_path_and_a_second_reading_is_the_same(prepared):
    first, second = (prepared(sql="select id from './orders.csv'", files_in=".") for _ in "12")
    assert first.job.tasks[0].sql.query == 'select id from "orders_csv" AS "orders"'
    assert (second.job, second.digest) == (first.job, first.digest)


@pytest.mark.parametrize(
    ("dialect", "expected"),
    [
        ("postgresql", 'select orders.id from "sales.orders" AS "orders"'),
        ("spark", "select orders.id from `sales.orders` AS `orders`"),
    ],
)
def test_other_dialects_have_scripts_and_schemas(prepared, dialect, expected):
    sql = """create table t as select sales.orders.id from sales.orders;
        with u as (select * from t) select id from u where id > $least"""
    tables = {"sales.orders": "orders.csv"}
    ready = prepared(sql=sql, dialect=dialect, tables=tables, params={"least": "1"})
    assert graph(ready) == {"t": ["sales.orders"], "result!": ["t"]}
    assert ready.job.tasks[0].sql.query == expected
    assert ready.job.parameters["least"].integer == 1
    with pytest.raises(BadInput, match="no column 'idd'"):
        prepared(sql="select idd from orders", dialect=dialect)


def test_spark_s_own_sql_stays_as_it_is_written(prepared):
    sql = r"""select `id`, col, 'it\'s; $fine' from orders lateral view explode(array(1, 2)) t"""
    (task,) = prepared(sql=sql, dialect="spark").job.tasks
    assert (task.sql.query, task.reads) == (sql, ["orders"])


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        ("update t set id = 1", "UPDATE cannot be run.*REPLACE"),
        ("delete from t", "DELETE cannot be run"),
        ("alter table t add column n int", "ALTER cannot be run"),
        ("rollback", "ROLLBACK cannot be run"),
        ("create sequence s", "CREATE SEQUENCE cannot be run"),
        ("create unique index i on t(id)", "CREATE UNIQUE INDEX cannot be run"),
        ("insert into orders from t", "changes only tables that it has made"),
        ("insert into t select 1, 2", "fills 1 columns, and is given 2"),
        ("create table k (id int primary key); insert into k values (1), (1)", "uplicate key"),
        ("create table k (id int primary key); insert into k from t", "has a key"),
        ("create macro m(x) as x + nope", "no column 'nope'"),
        ("create table z as select timetz '10:00:00+02' as at; from z", "cannot keep 'at'"),
        ("create table t as select 1", "'t' exists already"),
        ("create table c as select zip collate nocase from orders", "keeps no COLLATE"),
        ("create view v as select idd::text as id from t; from v", "no column 'idd'"),
        ("create view v as from t; create or replace view v as from v; from v", "reads itself"),
        ("create macro m() as table from nope", "no table or task named 'nope'"),
        ("drop table t; from t", "no table or task named 't'"),
        ("from sales.orders", "named 'sales.orders'. Did you mean 'orders'"),
        ("use nope", "no schema 'nope'"),
        ("set TimeZone = 'Mars/Olympus'", "Unknown TimeZone"),
        ("set file_search_path = '/etc'", "cannot be kept"),
        ("load spatial", "extension 'spatial'"),
        (".read other.sql\nselect 1", "command of DuckDB's shell"),
        ("from 'orders.csv'", "outside the job.*--files-in"),
        ("from read_csv('orders.csv')", "outside the job.*--files-in"),
        ("create macro m() as table from read_csv('orders.csv')", "outside the job"),
        ("set variable v = (from read_text('orders.csv'))", "outside the job"),
        ("attach 'shop.duckdb'", "outside the job"),
        ("from query('from orders')", "outside the job"),
        ("copy t to 's3://bucket/t.csv'", "writes among the results, and not to s3"),
        ("copy t to 't.csv' (per_thread_output)", "PER_THREAD_OUTPUT"),
        ("copy t to 'a/t.csv'; copy t to 'b/t.csv'", "would both be the result t.csv"),
        ("copy t to 't.csv'; from 't.csv'", "the script writes 't.csv'"),
        ("create tabel u as select 1", "syntax error"),
    ],
)
def test_what_cannot_keep_its_meaning_is_refused_with_its_line(prepared, statement, complaint):
    sql = f".mode csv\ncreate table t as select id from orders;\n{statement};\nselect * from t"
    with pytest.raises(BadInput, match=f"line 3: .*{complaint}"):
        prepared(sql=sql)


def test_views_that_each_read_the_last_twice_stay_small(prepared):
    views = [
        f"create view v{n + 1} as select id from v{n} a join v{n} b using (id) limit 9;"
        for n in range(10)
    ]
    ready = prepared(sql=f"create view v0 as from orders; {' '.join(views)} from v10")
    assert max(len(task.sql.query) for task in ready.job.tasks) < 25_000


def test_too_many_statements_are_refused(prepared):
    with pytest.raises(LimitExceeded, match="20,001 statements"):
        prepared(sql="begin;" * 20_000 + "select 1")
