import hashlib
import subprocess
import sys
from datetime import date

import pytest

from tender.errors import BadInput
from tender.jobs import Job, prepare
from tender.v1 import job_pb2


def shape(prepared):
    return [(task.name, list(task.reads), task.delivered) for task in prepared.job.tasks]


def test_only_tables_that_are_used_are_read_and_sent(prepared):
    job = prepared(
        sql="with spare as (from Orders) select count(*) from spare",
        tables={"orders": "orders.csv", "spare": "absent.csv"},
    )
    assert shape(job) == [("result", ["orders"], True)]
    assert [(table.name, table.rows) for table in job.job.tables] == [("orders", 2)]
    (sent,) = job.inputs()
    assert hashlib.sha256(job.paths[sent.sha256].read_bytes()).hexdigest() == sent.sha256


@pytest.mark.parametrize(
    "pivot",
    [
        "pivot orders on zip",
        "PIVOT orders ON year(day), id IN (1, 2), id > 1 USING sum(total) GROUP BY zip ORDER BY 1",
        "select x from (pivot orders a join orders b on a.id = b.id on a.zip -- x\n)",
        "with p as (pivot_wider orders on case when id in (1, 2) then 'x' end) select x from p",
    ],
)
def test_a_pivot_may_take_its_columns_from_the_rows(prepared, pivot):
    job = prepared(workflow={"wide": pivot, "narrow": "select x from wide"})
    assert shape(job) == [("wide", ["orders"], False), ("narrow", ["wide"], True)]
    assert job.job.tasks[0].sql.query == pivot


def test_queries_are_named_after_their_files(prepared, folder):
    (folder / "q").mkdir()
    (folder / "q/orders.sql").write_bytes("from orders;\r\n-- the end".encode("utf-16"))
    (folder / "q/top (new).sql").write_text(
        "select ';' /* ; */; select $$;$$;\n-- name: third\nselect 3"
    )
    job = prepared(sql=["q/*.sql", "select 4"])
    assert [(task.name, task.sql.query) for task in job.job.tasks] == [
        ("orders_result", "from orders"),
        ("top_new_1", "select ';'"),
        ("top_new_2", "select $$;$$"),
        ("third", "select 3"),
        ("result", "select 4"),
    ]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("select totl from orders", "no column 'totl'. Did you mean 'total'"),
        ("select 1;\nselect 2,\no.x from orders o", "line 3: there is no column 'x'"),
        ("from ordrs", "Did you mean 'orders'"),
        ('from orders where zip = "North"', "Text goes in single quotes"),
        ("from orders where zip = 'Order", "' #' starts a comment"),
        ("selec 1", "syntax error"),
        ("select sum(zip) from orders", r"sum\(VARCHAR\).*option types"),
        ("select * from orders where zip = ‘a’", "curly quotes"),
        ("from orders where day > '31/01/2026'", "Write a date as 2026-01-31"),
        ("from orders where id in ('1', 'two')", "'two' cannot be compared with the BIGINT"),
        ("-- nothing", "0 statements"),
        ("select 1; drop table orders", "DROP cannot be run on 'orders'"),
        (
            "with gone as (delete from orders returning *) from gone",
            "may only read, and this holds DELETE",
        ),
        ("pivot orders on zipp", "no column 'zipp'"),
        ("pivot read_text('a') on content", "outside the job"),
        ("from 'orders.csv'", "a file outside the job"),
        ("select (select count(*) from read_csv('orders.csv'))", "reads outside the job"),
        ("from query('from orders')", "reads outside the job"),
        ("select $day", "--param day=VALUE"),
        ("select ?", "give each parameter a name"),
        ("select " + "1+" * 100_000 + "1", "the limit is 200,000"),
        ("select " + "(" * 5_000 + "1" + ")" * 5_000, "nested too deeply|expression depth"),
    ],
    ids=lambda value: value[:30],
)
def test_sql_that_would_fail_is_refused_at_home_in_one_line(prepared, sql, message):
    with pytest.raises(BadInput, match=message) as refusal:
        prepared(sql=sql)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("condition", "given", "expected"),
    [
        ("day = $v", "2026-01-31", {"date": "2026-01-31"}),
        ("day > $V - interval 1 day", "2026-01-31", {"date": "2026-01-31"}),
        ("day = $v", date(2026, 1, 31), {"date": "2026-01-31"}),
        ("day between $v and today()", "31/01/2026", {"date": "2026-01-31"}),
        ("day < $v", "2026-01-31 07:00", {"timestamp": "2026-01-31T07:00:00"}),
        ("total * $v > 1", "0.05", {"decimal": "0.05"}),
        ("true limit $v", "3", {"integer": 3}),
        ("zip in ($v, 'a')", "90210", {"text": "90210"}),
        ("zip like $v", "90210", {"text": "90210"}),
        ("id = $v", "007", {"text": "007"}),
        ("date_trunc('month', day) >= $v", "31/01/26", {"date": "2026-01-31"}),
        ("day >= $v::date", "31/01/2026", {"date": "2026-01-31"}),
        ("strptime($v, '%d/%m/%y') < day", "01/02/26", {"text": "01/02/26"}),
        ("date_diff('day', day, $v) > 0", "31/01/26", {"date": "2026-01-31"}),
        ("concat($v, zip) != ''", "31/01/26", {"text": "31/01/26"}),
        ("trim(zip) = $v", "1234", {"text": "1234"}),
        ("id > $v", ".5", {"decimal": "0.5"}),
        ("abs(id) >= $v", "+1.4", {"decimal": "1.4"}),
        ("1 < $v", "99999999999", {"integer": 99999999999}),
        ("$v", "TRUE", {"boolean": True}),
        ("zip = $v", "x'; drop table orders; --", {"text": "x'; drop table orders; --"}),
    ],
)
def test_a_parameter_gets_the_type_that_its_use_needs_and_stays_out_of_the_text(
    prepared, condition, given, expected
):
    sql = f"from orders where {condition}"
    job = prepared(sql=sql, params={"v": given, "spare": "1"})
    assert dict(job.job.parameters) == {"v": job_pb2.Value(**expected)}
    assert job.job.tasks[0].sql.query == sql
    assert job.notes == ["the parameter 'spare' is not used."]


@pytest.mark.parametrize(
    ("column", "value"), [("day", "01/02/2026"), ("day", "20260131"), ("day", ""), ("id", "many")]
)
def test_a_parameter_that_cannot_be_compared_is_refused(prepared, column, value):
    with pytest.raises(BadInput, match=f"is '{value}', which cannot .* column '{column}'"):
        prepared(sql=f"from orders where {column} = $v", params={"v": value})


def test_a_parameter_is_typed_through_aliases_and_beside_one_of_open_type(prepared):
    sql = "with o as (select day as d, id from orders) select id + $n, '$d' from o where d >= $D"
    typed = prepared(sql=sql, params={"d": "31/01/26", "n": "1"}).job.parameters
    assert (typed["d"].date, typed["n"].integer) == ("2026-01-31", 1)
    with pytest.raises(BadInput, match="cannot be read as the date that the query needs"):
        prepared(sql=sql, params={"d": "01/02/26", "n": "1"})


def test_an_unused_table_with_nearly_a_used_ones_name_is_noted(prepared):
    job = prepared(sql="from orders", tables={"orders": "orders.csv", "order": "new.csv"})
    assert job.notes == ["the table 'order' is not used. Did you mean 'orders'?"]


def test_a_name_that_a_query_gives_another_meaning_is_not_held_to_the_tables_type(prepared):
    sql = "from (select dayname(day) as day from orders) where day in ('Monday', $other)"
    assert prepared(sql=sql, params={"other": "Friday"}).job.parameters["other"].text == "Friday"


def test_a_doubtful_column_stops_only_the_queries_that_use_it(prepared, folder):
    (folder / "visits.csv").write_text("n,day\n1,01/02/2026\n")
    tables = {"visits": "visits.csv"}
    assert (
        prepared(sql="select count(*), sum(n) from visits", tables=tables).job.tables[0].rows == 1
    )
    for work in (
        {"sql": "select max(day) from visits"},
        {"sql": "from visits"},
        {"spark": "map.py"},
    ):
        with pytest.raises(BadInput, match=r"--table-option visits.date_order=dmy"):
            prepared(tables=tables, **work)
    settled = prepared(
        sql="from visits", tables={"visits": {"path": "visits.csv", "date_order": "dmy"}}
    )
    assert settled.job.tables[0].columns[1].min == "2026-02-01"


def test_postgresql_is_checked_as_far_as_duckdb_can_follow(prepared):
    sql = (
        "select to_char(day, 'YYYY'), pg_size_pretty(id), txid_status(1) from orders where id = $n"
    )
    job = prepared(sql=sql, dialect="postgres", params={"n": 1}).job
    assert (job.dialect, job.tasks[0].sql.query) == (job_pb2.DIALECT_POSTGRESQL, sql)
    assert job.parameters["n"].integer == 1
    with pytest.raises(BadInput, match="no column 'totl'"):
        prepared(sql="select totl from orders", dialect="postgresql")


def test_a_workflow_is_ordered_by_what_its_tasks_read(prepared):
    workflow = {
        "joined": "select * from scores, count",
        "count": {"sql": "select count(*) as n from big", "deliver": "true"},
        "scores": {
            "command": "python3 map.py > s.csv",
            "inputs": ["big", "map.py"],
            "outputs": "s.csv",
        },
        "big": "with orders as (from orders where total > 100) from orders",
    }
    assert shape(prepared(workflow=workflow)) == [
        ("big", ["orders"], False),
        ("count", ["big"], True),
        ("scores", ["big", "map.py"], False),
        ("joined", ["count", "scores"], True),
    ]


def command(*inputs, run="true", outputs="o.csv"):
    return {"command": run, "inputs": list(inputs), "outputs": outputs}


@pytest.mark.parametrize(
    ("workflow", "message"),
    [
        ({"a": "from b", "b": "from a"}, "cycle: a reads b reads a"),
        ({"a": "from a"}, "cycle: a reads a"),
        ({"a": "from b", "b": command("a")}, "cycle: a reads b reads a"),
        ({"big": "select 1", "b": command("bg")}, "b: the input 'bg' .*Did you mean 'big'"),
        ({"Orders": "select 1"}, "'Orders' already names"),
        ({"a": "select 1", "A": "select 2"}, "'A' already names"),
        (
            {"a": "select 1 as one", "b": "select two from a"},
            "workflow: b: there is no column 'two'",
        ),
        ({"a": "select 1; select 2"}, "2 SELECTs"),
        ({"a": command(outputs="o.png"), "b": "from a"}, "exactly one output"),
        ({"a": command(outputs="../o")}, "not a plain relative path"),
        ({"a": command(run="python3 map.py")}, "runs map.py, which is not among its inputs"),
    ],
)
def test_a_wrong_workflow_is_refused_by_name(prepared, workflow, message):
    with pytest.raises(BadInput, match=message):
        prepared(workflow=workflow)


def test_mapreduce_sends_its_input_and_its_scripts_under_the_names_that_it_uses(prepared, folder):
    job = prepared(
        mapreduce={
            "mapper": "python3 map.py",
            "reducer": "python3 reduce.py",
            "input": "logs/",
            "files": ["map.py", "lib/reduce.py"],
        }
    )
    assert list(job.job.tasks[0].map_reduce.inputs) == ["logs/a.txt", "logs/old/b.txt"]
    sent = {each.name: job.paths[each.sha256] for each in job.inputs()}
    assert sent.keys() == {"logs/a.txt", "logs/old/b.txt", "map.py", "reduce.py"}
    assert sent["reduce.py"] == folder / "lib/reduce.py"


def test_spark_reads_every_table_and_keeps_its_arguments(prepared):
    job = prepared(spark={"script": "map.py", "args": "--top '1 0'", "input": "logs/*.txt"})
    assert shape(job) == [("result", ["orders", "map.py", "logs/a.txt"], True)]
    assert list(job.job.tasks[0].spark.arguments) == ["--top", "1 0"]


def test_the_digest_follows_the_work_and_the_data_and_nothing_else(prepared, folder):
    (folder / "other.csv").write_text("id\n9\n")
    same = {"sql": "select id + $n from orders", "params": {"n": 1}}
    digest = prepared(**same).digest
    assert prepared(**same, name="x", labels={"a": "b"}, preferences={"budget": 1}).digest == digest
    for change in ({"params": {"n": 2}}, {"tables": {"orders": "other.csv"}}):
        assert prepared(**same | change).digest != digest


def test_a_changed_schema_is_bound_again(tmp_path):
    job = Job(sql="select a from t", tables={"t": tmp_path / "t.csv"})
    (tmp_path / "t.csv").write_text("a\n1\n")
    prepare(job, tmp_path / "cache")
    (tmp_path / "t.csv").write_text("renamed\n1\n")
    with pytest.raises(BadInput, match="no column 'a'"):
        prepare(job, tmp_path / "cache")


def test_a_repeated_job_loads_neither_duckdb_nor_arrow(folder):
    (folder / "job.yaml").write_text(
        "sql: from orders where day = $d\nparams: {d: 2026-01-31}\ntables: {orders: orders.csv}"
    )
    first = prepare(Job.load(folder / "job.yaml"), folder / ".cache")
    script = (
        "import sys, pathlib; from tender.jobs import Job, prepare;"
        "print(prepare(Job.load('job.yaml'), pathlib.Path('.cache')).digest,"
        "*{'duckdb', 'pyarrow', 'numpy'} & set(sys.modules))"
    ).replace("'job.yaml'", repr(str(folder / "job.yaml")))
    again = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert again.stdout.split() == [first.digest], again.stderr


def test_a_dedicated_job_says_so_and_is_another_purchase(prepared):
    usual, shared, alone = (
        prepared(sql="from orders", **said)
        for said in ({}, {"dedicated": "no"}, {"dedicated": "true"})
    )
    assert [each.job.dedicated for each in (usual, shared, alone)] == [False, False, True]
    assert usual.digest == shared.digest != alone.digest
    with pytest.raises(BadInput, match="dedicated: 'please' is not one of true, false"):
        prepared(sql="from orders", dedicated="please")
