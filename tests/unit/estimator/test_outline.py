"""What the words of a query say of its size, and what is done with that."""

import math

import pytest

from tender.v1 import job_pb2
from tender_estimator.probes.outline import by_worth, outlines, priced
from tender_estimator.probes.readings import Reading
from tender_estimator.tasks import Subjects
from tests.support.estimator import sql_job


def subjects(queries, **rows):
    columns = [{"name": name, "type": "BIGINT"} for name in ("a", "b", "c", "Odd name")]
    tables = [job_pb2.Table(name=name, rows=n, columns=columns) for name, n in rows.items()]
    return list(Subjects(sql_job(queries, tables)))


@pytest.mark.parametrize(
    ("sql", "cells", "doubtful"),
    [
        ("select count(*) from t", 1000, False),
        ('select t.A, "odd NAME" from t', 2000, False),
        ("select * from t where a > 1", 4000, False),
        ("from t order by b", 4000, False),
        ("select * from (select a from t) x", 1000, False),
        ("select x.a from t x join t y on x.a = y.b where x.a > 1", 4000, False),
        ("select x.a from t x join t y on x.a = y.b", 8000, False),
        ("select x.a from t x, t y where x.a < y.b", 4000, True),
        ("select a from t, range(10)", math.inf, True),
    ],
)
def test_an_outline_counts_the_values_read_and_notices_a_missing_join(sql, cells, doubtful):
    [outline] = outlines(subjects({"q": sql}, t=1000)).values()
    assert (outline.cells, outline.doubtful) == (cells, doubtful)


def test_after_a_spread_of_the_work_come_doubt_and_size_and_no_task_before_its_input():
    queries = {f"q{n}": f"select a from t{n}" for n in range(30)}
    queries |= {"staged": "select a from t0", "made": "select a from staged, range(9)"}
    queries["pairs"] = "select 1 from t0 x, t0 y"
    ordered = by_worth(subjects(queries, **{f"t{n}": 100 + n for n in range(30)}))
    names = [each.task.name for each in ordered]
    assert sorted(names) == sorted(queries)
    spread = sorted(int(name[1:]) for name in names[:6])
    assert spread[0] < 5 and spread[-1] > 25
    assert names[6:10] == ["staged", "made", "pairs", "q29"]


def test_the_more_tasks_are_read_the_more_their_rate_counts_and_one_odd_one_does_not():
    *others, unread = subjects({f"q{n}": f"select a + {n} from t" for n in range(41)}, t=10**9)

    def after(*seconds):
        read = [Reading("probe", "", "duckdb", 0, each, 0.3, 0, 0, 1) for each in seconds]
        return priced([*others, unread], dict(zip(others, read, strict=False)))[unread]

    none, few, many = after(), after(80, 80), after(1e9, *[80] * 39)
    assert none.work_seconds < few.work_seconds < many.work_seconds
    assert many.work_seconds == pytest.approx(80, rel=0.25)
    assert none.log_spread > few.log_spread > many.log_spread
