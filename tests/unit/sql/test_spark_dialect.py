"""What is declined for Spark, and what a translation says. No Spark runs here."""

import pytest

from tender import tpch
from tender.sql import dialects
from tender.sql.tokens import parameter_names
from tender.v1 import job_pb2
from tender.v1.job_pb2 import DIALECT_DUCKDB, DIALECT_POSTGRESQL, DIALECT_SPARK
from tests.support.executor import sql_task
from tests.support.spark_sql import Both
from tests.support.tpch import tpch_tables

COLUMNS = {
    "i": "INTEGER",
    "f": "DOUBLE",
    "s": "VARCHAR",
    "ts": "TIMESTAMP",
    "nano": "TIMESTAMP_NS",
    "nest": "STRUCT(a INTEGER)",
}


def job_of(*queries, **fields):
    """Each query is a task that reads `t` and the tasks before it."""
    names = ["q", *(f"q{at}" for at in range(1, len(queries)))]
    tasks = [sql_task(names[at], query, "t", *names[:at]) for at, query in enumerate(queries)]
    table = {"name": "t", "columns": [{"name": n, "type": kind} for n, kind in COLUMNS.items()]}
    return job_pb2.Job(tables=[table], tasks=tasks, **fields)


def test_the_22_tpch_queries_are_translated_as_one_job(tmp_path):
    job = Both(None, tmp_path, tpch_tables()).job("select 1")
    job.tasks.extend(sql_task(name, sql, *tpch_tables()) for name, sql in tpch.queries().items())
    assert dialects.translations(job, DIALECT_SPARK).keys() == {"q", *tpch.queries()}


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("select mode(i) from t", "MODE"),
        ("select arg_max(s, i) from t", "ARG_MAX"),
        ("select string_agg(s) from t", "no ORDER BY"),
        ("select row_number() over () from t", "no ORDER BY"),
        ("select sum(distinct i) over () from t", "DISTINCT in"),
        ("select f::text from t", "DOUBLE in `CAST(f AS TEXT)`"),
        ("select try_cast(s as int) from t", "TRY_CAST"),
        ("select i from t where s = i", "text with integer"),
        ("select nano::date from t", "TIMESTAMP_NS"),
        ("select * from t", "'nano' is of type TIMESTAMP_NS"),
        ("select count(*) from (select distinct * from t)", "TIMESTAMP_NS"),
        ("select nest.a from t", "nest.a"),
        ("select ts - ts as wait from t", "'wait' is of type INTERVAL"),
        ("select ts + interval '1 month 1 day' from t", "months together with days"),
        ("select ts < 'infinity' from t", "infinity"),
        ("select round(f, i) from t", "may vary"),
        ("select regexp_matches(s, '(?i)a') from t", "regular expression"),
        ("select regexp_replace(s, 'a*', '-', 'g') from t", "no character"),
        ("select strftime(ts, '%U') from t", "format"),
        ("select s collate nocase from t", "COLLATE"),
        ("select i from t using sample 1", "SAMPLE"),
        ("select i from t limit 10 percent", "PERCENT"),
        ("select 1 from t a asof join t b on a.i >= b.i", "ASOF"),
        ("select 1 from t a, t b right join t c on b.i = c.i", "RIGHT JOIN"),
        ("with recursive r as (select 1) from r", "RECURSIVE"),
        ("from range(3)", "RANGE(0, 3)"),
        ("select (select u.s from t u where u.i = t.i limit 1) from t", "LIMIT in the correlated"),
        ("select (select max(u.i + t.i) from t u) from t", "outside WHERE"),
        ("select i > all (select i from t) from t", "ALL"),
        ('select 1 as "${env:HOME}"', "${env:HOME}"),
        ('select 1 as "é", 2 as "É"', "'É'"),
        ("select s, count(*) from t group by i", "not grouped"),
        ("select " + "(i / " * 30 + "2" + ")" * 30 + " from t", "deeply nested"),
        ("select 1 from t group by cube (" + "i, " * 30 + "f)", "4096 grouping sets"),
    ],
)
def test_what_might_change_its_meaning_is_declined_by_name(query, words):
    reason = dialects.refusal(job_of(query), DIALECT_SPARK)
    assert reason.startswith("'q' may not mean the same on Spark: ")
    assert words in reason


def test_a_column_that_spark_lacks_is_no_hindrance_unless_it_is_used():
    sql = dialects.translations(job_of("select i from (from t); -- all"), DIALECT_SPARK)["q"]
    assert "`i`" in sql
    assert "nano" not in sql


def test_a_task_reads_an_earlier_one_with_duckdbs_names_and_types():
    job = job_of("select sum(i), sum(i) from t", 'select "sum(i)_1" // 2 as half from q')
    later = dialects.translations(job, DIALECT_SPARK)["q1"]
    assert later.startswith("SELECT CAST(c0 AS DECIMAL(38,0)) AS `half`")
    assert f"FROM {dialects.spark_view('q')}" in later


def test_a_commands_output_has_no_known_columns():
    job = job_of("select * from made")
    job.tasks.insert(0, job_pb2.Task(name="made", command={"command": "true"}))
    assert "columns of 'made' are not known" in dialects.refusal(job, DIALECT_SPARK)


def test_parameters_stay_names_and_text_hides_none():
    job = job_of(
        "select s || $Word, 'it''s \\', '$other' from t", parameters={"word": {"text": "zz"}}
    )
    sql = dialects.translations(job, DIALECT_SPARK)["q"]
    assert parameter_names(sql) == {"word"}
    assert "zz" not in sql


@pytest.mark.parametrize(
    ("source", "target", "reason"),
    [
        (DIALECT_SPARK, DIALECT_DUCKDB, "Spark does not run on DuckDB"),
        (DIALECT_SPARK, DIALECT_POSTGRESQL, "Spark does not run on PostgreSQL"),
        (DIALECT_POSTGRESQL, DIALECT_SPARK, "PostgreSQL does not run on Spark"),
    ],
)
def test_a_dialect_that_is_not_translated_runs_only_as_written(source, target, reason):
    job = job_of("select explode(x) from t", dialect=source)
    assert dialects.refusal(job, target) == f"SQL in the dialect of {reason}"
    assert dialects.translations(job, source) == {"q": "select explode(x) from t"}


@pytest.mark.parametrize("target", [DIALECT_SPARK, DIALECT_POSTGRESQL])
@pytest.mark.parametrize(
    ("work", "words"),
    [
        ({"session": {"settings": [{"name": "TimeZone", "value": "CET"}]}}, "the setting TimeZone"),
        ({"session": {"definitions": ["MACRO twice(x) AS 2 * x"]}}, "MACRO twice"),
        ({"session": {"variables": [{"name": "cut", "value": "q0"}]}}, "the variable cut"),
        ({"export": {"options": [{"name": "format", "value": "csv"}]}}, "COPY TO as CSV"),
    ],
)
def test_what_a_script_sets_up_or_exports_runs_only_on_duckdb(target, work, words):
    job = job_pb2.Job(tasks=[{"name": "q", "sql": {"query": "select 1", **work}}])
    assert dialects.refusal(job, target) == f"'q' runs only on DuckDB: it has {words}"
    assert dialects.refusal(job, DIALECT_DUCKDB) is None
