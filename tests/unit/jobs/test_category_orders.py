import duckdb
import pytest

from tender.jobs.category_orders import keep_orders
from tender.v1 import job_pb2

ORDERS = {"t": {"level": ["lo", "mid's", "hí"]}}
ROWS = "from (values ('mid''s', 2), ('hí', 3), ('lo', 1)) own(level, n)"


def job_of(*queries, **fields):
    job = job_pb2.Job(**fields)
    columns = [{"name": "level", "type": "VARCHAR"}, {"name": "n", "type": "INTEGER"}]
    job.tables.add(name="t", columns=columns)
    job.parameters["least"].text, job.parameters["most"].integer = "lo", 2
    for name, read, query in zip("abc", "tab", queries, strict=False):
        job.tasks.add(name=name, reads=[read], sql={"query": query})
    return job


def outcome(*queries):
    """The first column of the last query, with each result passed on as text, and the notes."""
    job, database = job_of(*queries), duckdb.connect()
    notes = keep_orders(job, ORDERS, minimal=False)
    database.execute(f"create table t as {ROWS}")
    for task in job.tasks:
        given = {n: v for n, v in {"least": "lo", "most": 2}.items() if f"${n}" in task.sql.query}
        rows = database.sql(task.sql.query, params=given or None).project("columns(*)::varchar")
        rows.create(task.name)
    return " ".join(row[0] for row in database.table(task.name).fetchall()), notes


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("select max(level) from t", "hí"),
        ("select arg_min(n, level) from t", "1"),
        ("from t order by all", "lo mid's hí"),
        ("select n from t order by level desc limit $most", "3 2"),
        ("select n from t where 'é' != 'e' and level > 'lo' order by n", "2 3"),
        ("select n from t where $least < t.level -- more\n order by n", "2 3"),
        ("select n from t where level between $least and ('hí') order by n", "1 2 3"),
        ("select greatest(level, 'mid''s') from t order by n", "mid's mid's hí"),
        ("select rank() over (order by level) from t order by n", "1 2 3"),
        ("select string_agg(n, '' order by level) from t", "123"),
        ("select sum(a.n) from t a join t b on a.level > b.level", "8"),
        ("select n from t where level = (select max(level) from t)", "3"),
        ("select max(level) from t where level in ('lo', 'hí', 'none')", "hí"),
        ("select 1 from t having max(level) > 'mid''s'", "1"),
        ("WITH own AS (select level as l from t) select max(l) from own where l > 'lo'", "hí"),
        ("with recursive own as (from t) select max(level) from own", "hí"),
    ],
)
def test_sql_follows_the_order_of_categories(query, expected):
    assert outcome(query) == (expected, [])


def test_a_task_passes_its_orders_on():
    assert outcome("select level as l from t", "from a", "select max(l) from b") == ("hí", [])


@pytest.mark.parametrize(
    "query",
    [
        "select level, count(level) from t where level = 'lo' group by level order by 2",
        "select upper(level), max(n) from t group by 1",
        "from t a join t b using (level)",
    ],
)
def test_a_query_that_owes_nothing_to_the_order_stays_as_it_is(query):
    job = job_of(query)
    assert keep_orders(job, ORDERS, minimal=False) == []
    assert job == job_of(query)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("select max(coalesce(level, 'all')) from t", "mid's"),
        ("select level from t union all select 'all' order by 1", "all hí lo mid's"),
        ("select n from t where level > 'm'", "2"),
        ("select max(level) from main.t", "mid's"),
        ("with t as (from main.t) select max(level) from t", "mid's"),
        ("select lag(level, 1, 'none') over (order by level) from t limit 1", "none"),
    ],
)
def test_sorting_as_text_is_noted(query, expected):
    values, (note,) = outcome(query)
    assert values == expected
    assert "'a' may sort or compare 'level' as text" in note


@pytest.mark.parametrize(
    ("values", "minimal", "dialect", "cause"),
    [
        (["b", "a"], True, job_pb2.DIALECT_DUCKDB, "minimal statistics"),
        (["b", "a"], False, job_pb2.DIALECT_POSTGRESQL, "DuckDB's dialect"),
        ([], False, job_pb2.DIALECT_DUCKDB, "one order"),
        (list(map(str, range(201))), False, job_pb2.DIALECT_DUCKDB, "more than 200"),
    ],
)
def test_an_order_that_cannot_be_kept_is_noted(values, minimal, dialect, cause):
    job = job_of("select max(level) from t", dialect=dialect)
    (note,) = keep_orders(job, {"t": {"level": values}}, minimal=minimal)
    assert "'level' sorts as text" in note and cause in note
    assert job.tasks[0].sql.query == "select max(level) from t"
