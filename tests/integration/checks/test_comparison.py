"""What is the same, what is convicted, and the evidence."""

import random
from dataclasses import replace
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from tender.checks import verdicts
from tender.v1 import job_pb2
from tests.support.checks import Run, changing, reversed_rows, run, verdict, without_a_row
from tests.support.executor import command_task

FIRM = {
    "answer": "select 42",
    "sums": "select k, sum(price), avg(price) from t group by k",
    "signed": "select k, sum(price - 400) from t group by k",
    "rounded": "select k, round(sum(price), 2) from t group by k",
    "share": "select k, 100 * sum(price) / nullif(sum(id + price), 0) from t group by k",
    "spread": "select k, median(price), stddev(price) from t group by k",
    "joined": "select a.k, sum(a.price * b.price) from t a join t b using (id) group by all",
    "ranked": "select id, rank() over (order by k), sum(price) over (partition by k) from t",
    "numbered": "select k, row_number() over (order by count(*), k) from t group by k",
    "sorted_text": "select k, string_agg(word, '' order by word) from t group by k",
    "stamped": "select k, now(), random(), count(*) from t group by k",
    "looked_up": "select id, (select word from t where id = 3) from t where id in (from range($n))",
    "counted": "with recursive r(n) as (select 1 union all select n + 1 from r where n < 5) from r",
    "downstream": "select k, 2 * total from sums s(k, total, mean)",
}
SOME_GROUPS = {
    "having": "select k, sum(price) from t group by k having sum(price) > 100",
    "qualify": """select k, count(*) from t group by k having avg(price) > 1
        qualify rank() over (order by sum(price)) < 3""",
    "any_groups": "select k, word, sum(price) from t group by all limit 11",
    "best": """select word, 2 * sum(price) from t group by word
        having sum(price) > (select avg(price) from t) order by avg(price) limit 9""",
    "total": "select sum(price) from t having sum(price) > 100",
}
OTHERS = SOME_GROUPS | {
    "top": "select id, k, price from t where id < 9 order by k limit 5",
    "top_sums": "select k, sum(price) as s from t group by k order by s desc limit 2",
    "all_fit": "select id from t where id < 4 limit 10",
    "odd": """select 'nan'::double as a, 0.0::double as b, [1e0 / 3, null] as c, null::double as d,
        {'x': [0.1::double], 'y': 'z'} as e, map {'m': 0.7::double} as f from range(2)""",
    "typed": "select 7 as n, 1.50 as d, timestamp '2026-01-01' as at, interval 1 day as i",
    "wide": f"select {', '.join(f'range + {n} as c{n}' for n in range(30))}, "
    "repeat('é', 500) as long from range(9)",
}


def table(seed):
    values = random.Random(0)
    rows = [
        {"id": n, "k": n % 3, "price": round(values.uniform(0, 1000), 2), "word": "abcd"[n % 4]}
        for n in range(600)
    ]
    random.Random(seed).shuffle(rows)
    return pa.Table.from_pylist(rows)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, given = tmp_path_factory.mktemp("compared"), {"n": {"integer": 5}}
    return [run(folder, FIRM | OTHERS, {"t": table(n)}, parameters=given) for n in (1, 2)]


@pytest.fixture
def judged(runs):
    def finding(name, change):
        return runs[0].only(name).with_rows(change).against(runs[1].only(name))

    return finding


def test_a_wrong_value_in_an_ordinary_query_is_convicted(runs):
    agent, referee = (each.only(*FIRM) for each in runs)

    outcomes = agent.with_rows(changing(-1)).each_against(referee)

    assert {name: each.doubt for name, each in outcomes.items()} == dict.fromkeys(FIRM, "")
    assert {len(each.agent_rows) for each in outcomes.values()} == {1}


def test_sums_in_another_order_are_cleared_and_so_are_rows(runs):
    agent, referee = (each.only("sums", "signed", "spread", "ranked") for each in runs)

    assert verdict(agent.with_rows(reversed_rows).against(referee)) == "cleared"


def test_a_rounded_sum_may_be_off_by_one_step_but_not_by_two(judged):
    assert verdict(judged("rounded", changing(1, lambda x: x + 0.01))) == "inconclusive"
    assert verdict(judged("rounded", changing(1, lambda x: x + 0.02))) == "guilty"


def test_rows_count_as_often_as_they_occur(judged):
    finding = judged("all_fit", lambda rows: rows.take([0, 0, 1, 2]))

    assert verdict(finding) == "guilty"


@pytest.mark.parametrize(
    ("name", "change", "expected"),
    [
        ("top", changing("id", lambda _: 99, row=0), "guilty"),
        ("top", changing("price", row=2), "guilty"),
        ("top", changing("id", lambda _: 99, row=4), "inconclusive"),
        ("top", changing("k", row=4), "guilty"),
        ("top", without_a_row, "guilty"),
        ("top_sums", changing("k", lambda _: 9, row=0), "guilty"),
        ("top_sums", changing("s", row=1), "guilty"),
        ("top_sums", changing("k", lambda _: 9, row=1), "inconclusive"),
    ],
)
def test_under_a_limit_only_rows_tied_with_the_last_are_free(judged, name, change, expected):
    assert verdict(judged(name, change)) == expected


def test_a_group_that_both_runs_kept_must_agree(runs):
    agent, referee = (each.only(*SOME_GROUPS) for each in runs)

    def scaled(rows):
        return rows.set_column(-1 % rows.num_columns, rows.field(-1), pc.multiply(rows[-1], 2))

    outcomes = agent.with_rows(scaled).each_against(referee)

    assert {name for name, each in outcomes.items() if each.convicts} == SOME_GROUPS.keys()


def test_a_group_may_be_left_out_but_that_does_not_excuse_the_others(judged):
    assert verdict(judged("having", without_a_row)) == "inconclusive"
    assert verdict(judged("having", lambda rows: changing(1)(without_a_row(rows)))) == "guilty"


def test_floats_are_near_at_any_depth(judged):
    def nudged(by):
        def change(rows):
            rows = changing("b", lambda _: -0.0)(rows)
            rows = changing("c", lambda c: [c[0] * (1 + 1e-15), None])(rows)
            rows = changing("f", lambda f: [("m", 0.7 + 1e-15)])(rows)
            return changing("e", lambda e: e | {"x": [0.1 + by]})(rows)

        return change

    assert verdict(judged("odd", nudged(1e-16))) == "cleared"
    assert verdict(judged("odd", nudged(1e-3))) == "guilty"
    assert verdict(judged("odd", changing("d", lambda _: float("nan")))) == "guilty"


def test_types_may_be_stored_otherwise(judged):
    def stored(number):
        return lambda rows: pa.table(
            {
                "n": [7.0],
                "d": pa.array([Decimal(number)], pa.decimal128(38, 6)),
                "at": rows["at"].cast(pa.timestamp("ms")),
                "i": ["1 day"],
            }
        )

    assert verdict(judged("typed", stored("1.5"))) == "cleared"
    assert verdict(judged("typed", stored("1.500001"))) == "guilty"


def test_evidence_is_bounded_and_shows_the_column_that_differs(judged):
    finding = judged("wide", lambda rows: rows.set_column(30, "long", pa.array(["<b>" * 99] * 9)))

    [difference] = finding.differences
    assert difference.result == "wide.parquet" and "'wide.parquet'" in finding.reason
    assert len(difference.columns) == 20 and difference.columns[-1] == "long"
    assert len(difference.agent_rows) == len(difference.referee_rows) == 5
    assert difference.referee_rows[0].cells[-1] == "é" * 100


def test_a_missing_or_unreadable_result_is_convicted_whatever_the_query(runs):
    agent, referee = (each.only("stamped") for each in runs)
    damaged = agent.with_bytes(lambda content: content[:4] + b"\xff" * 60 + content[64:])

    findings = [each.against(referee) for each in (replace(agent, results={}), damaged)]

    assert damaged.flaw() is None
    assert [verdict(each) for each in findings] == ["guilty"] * 2
    assert "is missing" in findings[0].reason and "cannot be read" in findings[1].reason


def test_false_statistics_convict_nobody_when_the_inputs_are_measured(tmp_path):
    orders, query = ([1e20, 1.0, -1e20], [1e20, -1e20, 1.0]), {"q": "select sum(x) from t"}
    agent, referee = (run(tmp_path, query, {"t": {"x": order}}) for order in orders)
    agent.job.tables[0].columns[0].min = "0"
    pq.write_table(pa.table({"x": orders[0]}), cancelling := tmp_path / "cancelling")
    pq.write_table(pa.table({"x": [0.25, 0.25, 0.5]}), plain := tmp_path / "plain")

    assert verdict(agent.against(referee, inputs={"t": [cancelling]})) == "inconclusive"
    assert verdict(agent.against(referee, inputs={})) == "inconclusive"
    assert verdict(agent.against(referee, inputs={"t": [plain]})) == "guilty"


def test_past_the_limits_nothing_follows(runs, judged, monkeypatch):
    monkeypatch.setattr(verdicts, "_COMPARING", verdicts._COMPARING._replace(part_seconds=1e-4))

    finding = judged("ranked", without_a_row)

    assert verdict(finding) == "inconclusive" and "limits" in finding.reason


def test_a_program_is_judged_by_its_bytes(tmp_path):
    job = job_pb2.Job(tasks=[command_task("c", "date > out", outputs=["out"])])
    (tmp_path / "out").write_bytes(b"1")
    referee = Run(job, {"c/out": tmp_path / "out"}, tmp_path)

    assert verdict(referee.with_bytes(lambda _: b"1").against(referee)) == "cleared"
    assert verdict(referee.with_bytes(lambda _: b"2").against(referee)) == "inconclusive"
    assert verdict(replace(referee, results={}).against(referee)) == "guilty"
