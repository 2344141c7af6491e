"""Queries whose honest runs really differ are never convicted."""

import random

import pyarrow as pa
import pytest

from tests.support.checks import run, tasks_of, verdict
from tests.support.sql_work import session_task

QUERIES = {
    "clock": "select now()",
    "clock_in_the_binder": "from range(epoch_us(now()), epoch_us(now()) + 2)",
    "clock_by_alias": """select now()::varchar as stamp, string_agg(k, stamp order by k)
        from (values ('a'), ('b')) v(k)""",
    "dice": "select id, random() from t",
    "dice_filter": "select count(*), sum(id) from t where random() < 0.5",
    "uuids": "select uuid() as u, count(*) from range(3) group by all",
    "sample": "select id from t using sample 20",
    "setting": "select current_setting('threads')",
    "bare_limit": "select * from t limit 7",
    "tied_limit": "select id, k from t order by k limit 7",
    "tied_offset": "select id, k from t order by k limit 700 offset 500",
    "hidden_key": "select id from t order by k limit 7",
    "inner_limit": "select sum(id) from (from t order by k limit 7)",
    "lateral_limit": "select g, (select id from t where k = g limit 1) from range(3) r(g)",
    "one_of_each": "select distinct on (k) k, id from t",
    "numbered": "select id, row_number() over (order by k) from t",
    "qualified": "select id from t qualify row_number() over (partition by k) = 1",
    "lagged": "select id, lag(id) over (order by k) from t",
    "running": "select id, sum(id) over (order by k rows unbounded preceding) from t",
    "firsts": "select k, first(id), any_value(word), arg_max(id, k) from t group by k",
    "joined_text": "select k, string_agg(word, ',' order by k) from t group by k",
    "listed": "select k, list(id) from t group by k",
    "approximate": "select approx_quantile(x, 0.3), reservoir_quantile(id, 0.5, 10) from t",
    "collated": "select min(word collate nocase) from t group by id % 50",
    "either_zero": "select id % 50 as g, 1 / min(zero) from t group by g",
    "zero_as_text": "select id % 50 as g, max(zero)::varchar from t group by g",
    "equal_intervals": """select id % 50 as g, date '2026-01-31'
        + min(if(id % 100 < 50, interval 1 month, interval 30 day)) from t group by g""",
    "cancelling": "select k, sum(huge), avg(huge) from t group by k",
    "cancelling_later": "select k, (sum(x) - sum(x order by id)) * 1e15 from t group by k",
    "sum_as_text": "select k, sum(x)::varchar from t group by k",
    "sum_compared": "select id % 50 as g from t group by g having sum(tenth) > 12",
    "sum_floored": "select id % 50 as g, floor(sum(tenth)) from t group by g",
    "sum_rounded": "select id % 50 as g, round(sum(tenth) / 800, 2) from t group by g",
    "sum_cast": "select id % 50 as g, (sum(tenth) + 0.5)::int from t group by g",
    "sum_grouped": "select distinct sum(tenth), count(*) from t group by id % 50",
    "sum_ranked": "select id % 50 as g, rank() over (order by sum(tenth)) from t group by g",
    "sum_cut": "select id % 50 as g, sum(tenth) as s from t group by g order by s limit 5",
    "groups_by_dice": "select id, count(*), sum(x) from t group by id having random() < 0.5",
    "groups_of_dice": """select k, count(*) from t where random() < 0.5
        group by k having sum(x) > 1""",
    "groups_unnamed": "select id % 2, sum(x) from t group by id having random() < 0.5",
    "groups_counted": """select id, sum(id) over () from t group by id having random() < 0.5
        qualify random() < 0.5""",
    "groups_cut_first": """select g, sum(g) over () from (select id % 50 as g from t
        group by g order by random() limit 40)""",
    "stored_order": "select a.id, r.range from t a positional join range(5) r",
    "downstream": "select sum(id) from tied_limit",
}
MACRO = session_task(
    "macro", "select abs(id) from t", "t", definitions=["macro abs(a) as random()"]
)


def table(seed):
    """The same rows in any order. Each fiftieth's `tenth`s add up to 12, but for rounding."""
    values = random.Random(0)
    rows = [
        {
            "id": n,
            "k": n % 3,
            "x": values.uniform(0, 1000),
            "tenth": (0.1, 0.2, 0.3)[n // 50 % 3],
            "huge": (1e18, values.random(), -1e18, 1.0)[n // 3 % 4],
            "zero": (0.0, -0.0)[n // 50 % 2],
            "word": "aA"[n // 50 % 2],
        }
        for n in range(3000)
    ]
    random.Random(seed).shuffle(rows)
    return pa.Table.from_pylist(rows)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, tasks = tmp_path_factory.mktemp("honest"), [*tasks_of(QUERIES, ["t"]), MACRO]
    return [run(folder, tasks, {"t": table(n)}, threads=n) for n in (1, 2)]


def test_every_one_differs_and_none_is_convicted_or_rejected(runs):
    outcomes = runs[0].each_against(runs[1])

    assert {name for name, each in outcomes.items() if each.summary} == {*QUERIES, "macro"}
    assert [name for name, each in outcomes.items() if not each.doubt] == []
    assert runs[0].flaw() is None


def test_the_reason_says_why_nothing_follows(runs):
    finding = runs[0].only("downstream").against(runs[1].only("downstream"))

    assert verdict(finding) == "inconclusive"
    assert finding.reason == (
        "'downstream.parquet' has rows that the referee's does not. That proves nothing, since "
        "the query keeps only some of the rows that may tie."
    )
