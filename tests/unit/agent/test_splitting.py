"""A query that is cut at its common table expressions gives the same rows, names and types."""

import datetime

import duckdb
import pytest

from tender.v1 import job_pb2
from tender_agent.quoting import splitting
from tender_agent.quoting.splitting import split_query
from tests.support.hard_sql import chained_aliases

ROWS = (
    "select range::int a, (range % 3)::varchar b, date '2026-01-01' + range::int d from range(20)"
)
COLUMNS = [{"name": n, "type": t} for n, t in [("a", "INTEGER"), ("b", "VARCHAR"), ("d", "DATE")]]
DAY = datetime.date(2026, 1, 5)


def job_of(query, **fields):
    task = {"name": "q", "reads": ["T"], "delivered": True, "sql": {"query": query}}
    table = {"name": "T", "rows": 20, "columns": COLUMNS}
    parameters = {"day": {"date": DAY.isoformat()}}
    return job_pb2.Job(tables=[table], tasks=[task], parameters=parameters, **fields)


def run(job, folder):
    """Each task alone, seeing only what it says it reads, and that through Parquet."""
    with duckdb.connect(config={"threads": 1}) as database:
        database.execute(f"copy ({ROWS}) to '{folder}/T.parquet'")
        for task in job.tasks:
            for name in task.reads:
                database.execute(f"""create view "{name}" as from '{folder}/{name}.parquet'""")
            query = task.sql.query.replace("$day", f"date '{DAY}'")
            schema = [row[:2] for row in database.execute(f"describe from ({query})").fetchall()]
            rows = database.execute(query).fetchall()
            database.execute(f"copy ({query}) to '{folder}/{task.name}.parquet'")
            for name in task.reads:
                database.execute(f'drop view "{name}"')
    return schema, sorted(rows, key=repr)


@pytest.mark.parametrize(
    ("query", "tasks"),
    [
        (
            "with s as (select * from t where a > 3), g as (select b, sum(a) n from t group by b) "
            "select s.a, g.n from s join g using (b)",
            ["q_s", "q_g", "q"],
        ),
        (
            'WITH X(k, "v é") AS MATERIALIZED (select b, avg(a) from t group by 1) -- ), (\n'
            ", /* as ( */ y as (select k || ')é' k from x) from y union all select k from X",
            ["q_X", "q_y", "q"],
        ),
        (
            "with x as (from t where d >= $day), unused as (from t) select count(*) from x",
            ["q_x", "q"],
        ),
        ("with x as (select a, a, b as A from t) select * from x", ["q_x", "q"]),
        (
            "with x as (from t where a < 9), y as (from x order by a desc limit 2) select a from y",
            ["q_x", "q"],
        ),
        (
            "with x as (select case when a > 1 then b end c from t) "
            "select (with x as (select 1 c) select c from x) one, c from x",
            ["q_x", "q"],
        ),
    ],
)
def test_the_pieces_give_what_the_whole_does(tmp_path, query, tasks):
    split = split_query(job_of(query))
    assert [task.name for task in split.tasks] == tasks
    assert [task.name for task in split.tasks if task.delivered] == ["q"]
    assert run(split, tmp_path) == run(job_of(query), tmp_path)


@pytest.mark.parametrize(
    "body",
    [
        "select random() r from t",
        "select a from t where d < current_date",
        "select a from t order by a",
        "select a from t limit 3",
        "select a from t using sample 3",
        "select distinct on (b) a from t",
        "select row_number() over () n from t",
        "select b::int n from t",
        "select b collate nocase c from t",
        "select null n from t",
        "select [a] l from t",
        "select first(a) f from t",
        "select missing from t",
    ],
)
def test_an_expression_whose_meaning_might_change_stays_in_its_query(body):
    assert split_query(job_of(f"with x as ({body}), y as (from x) select * from y")) is None


@pytest.mark.parametrize(
    "query",
    [
        "with /* ! */ recursive x as (select 1 n union all select n + 1 from x where n < 3) from x",
        "with t as (from t where a > 1) from t",
        "with x as (from t), q_x as (select 1) from x, q_x",
        "with x as (copy t to 'out.csv') select 1",
        "with x as (from 'outside.csv') from x",
        "with x as (from t",
        "without",
    ],
)
def test_a_doubtful_query_is_left_whole(query):
    assert split_query(job_of(query)) is None


def test_postgresql_is_left_whole():
    query = "with x as (select a / 2 h from t) select * from x"
    assert split_query(job_of(query))
    assert split_query(job_of(query, dialect=job_pb2.DIALECT_POSTGRESQL)) is None


def test_a_query_that_would_bind_for_minutes_stays_whole(monkeypatch):
    monkeypatch.setattr(splitting, "_LIMITS", splitting._LIMITS._replace(part_seconds=0.3))
    assert split_query(job_of(f"with x as ({chained_aliases(22)}) from x")) is None
    assert split_query(job_of(f"with x as ({chained_aliases(2)}) from x"))


def test_a_dedicated_job_is_still_dedicated_once_cut():
    query = "with s as (select * from t where a > 3) select count(*) from s"
    assert split_query(job_of(query, dedicated=True)).dedicated
