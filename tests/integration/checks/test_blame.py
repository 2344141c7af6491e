"""An agent said that the consumer's code failed, and the referee delivered."""

import math

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.checks.verdicts import judge_blame
from tender.engines.work import WorkFailed
from tender.v1 import job_pb2
from tests.support.checks import reversed_rows, run, tasks_of, verdict
from tests.support.executor import command_task

TABLE = job_pb2.Table(
    name="t",
    rows=100,
    columns=[
        {"name": "n", "type": "INTEGER", "min": "0", "max": "100000"},
        {"name": "s", "type": "VARCHAR"},
    ],
)
CAST = "Conversion Error: Could not convert string 'x' to INT32"
OVERFLOW = "Out of Range Error: Overflow in multiplication of INT32"
DIVISION = "Invalid Input Error: Division by zero in expression (5 // 0)"
SIZE = "the results pass the limit of 17,179,869,184 bytes."
DAMAGE = "Invalid Input Error: Invalid string encoding found in Parquet file"


def job_of(query, **fields):
    return job_pb2.Job(tables=[TABLE], tasks=tasks_of({"q": query}, ["t"]), **fields)


@pytest.mark.parametrize(
    ("query", "reason", "expected"),
    [
        *(("select 42", reason, "guilty") for reason in (CAST, DIVISION, SIZE, DAMAGE, "")),
        ("select s::int from t where n > 5", CAST, "inconclusive"),
        ("select s::int from t where n > 5", DIVISION, "guilty"),
        ("select try_cast(s as int), n::bigint, date '2026-01-31' from t", CAST, "guilty"),
        ("select n * n from t limit 1", OVERFLOW, "inconclusive"),
        ("select n * 2 from t limit 1", OVERFLOW, "guilty"),
        ("select 5 // n from t limit 1", DIVISION, "inconclusive"),
        ("select 5 // (n + 1), 5 / n from t", DIVISION, "guilty"),
        ("select (select n from t)", "More than one row returned by a subquery", "inconclusive"),
        ("select strptime(s, '%Y') from t", "Invalid Input Error: Could not parse", "inconclusive"),
        ("select if(random() < 0.5, error('no'), 1)", "q: Invalid Input Error: no", "inconclusive"),
        ("select s from t, range(1000000000)", SIZE, "inconclusive"),
        ("select s from t limit 1", DAMAGE, "inconclusive"),
        (
            "select strptime(s, '%Y') from t",
            'q: Invalid Input Error: "Parser Error:"',
            "inconclusive",
        ),
        ("select strptime(s, '%Y') from t", "q: Parser Error: syntax error", "guilty"),
        ("select now(), random(), uuid() from t where current_date is not null", CAST, "guilty"),
        ("select (random() * 3e9)::int", CAST, "inconclusive"),
        ("pivot t on s", "q: Binder Error: anything", "inconclusive"),
        ("pivot t on s", "nope", "guilty"),
    ],
)
def test_a_failure_is_excused_only_by_something_in_the_query_that_fits(query, reason, expected):
    assert verdict(judge_blame(job_of(query), reason)) == expected


def test_a_failure_that_really_comes_and_goes_is_excused(tmp_path):
    query, texts = {"q": "select s::int from (from t limit 1)"}, ["1", "x"]
    referee = run(tmp_path, query, {"t": {"s": texts}})
    with pytest.raises(WorkFailed) as failure:
        run(tmp_path, query, {"t": {"s": texts[::-1]}})

    assert verdict(judge_blame(referee.job, str(failure.value))) == "inconclusive"


def sales(**last):
    first = {"day": 20_000, "text": "2026-01-01", "amount": 2.5}
    types = {"day": pa.date32(), "text": pa.string(), "amount": pa.float64()}
    return pa.Table.from_pylist([first, first | last], pa.schema(types))


@pytest.mark.parametrize(
    ("cell", "last"),
    [
        ("text::date", {"text": "never"}),
        ("day::timestamp", {"day": 2 * 10**9}),
        ("sum(amount)::decimal(18, 2)", {"amount": math.nan}),
        ("sum(amount)::decimal(18, 2)", {"amount": 1e16}),
        ("sum(amount / (amount - 1))::int", {"amount": 1.0}),
    ],
)
def test_a_cast_that_fails_on_a_stored_value_is_excused(tmp_path, cell, last):
    """The referee's plan, or its engine, may have passed over that value."""
    query = {"q": f"select {cell} from (from t limit 1)"}
    referee = run(tmp_path, query, {"t": sales(**last)})
    with pytest.raises(WorkFailed) as failure:
        run(tmp_path, query, {"t": reversed_rows(sales(**last))})
    pq.write_table(sales(**last), path := tmp_path / "t")

    finding = judge_blame(referee.job, str(failure.value), inputs={"t": [path]})

    assert verdict(finding) == "inconclusive"


def test_a_cast_that_no_stored_value_fails_is_no_excuse(tmp_path):
    query = """select text::date, day::timestamp::date, amount::boolean,
        sum(amount)::decimal(18, 2), avg(amount / 2)::int
        from t where day < current_date and day < now() group by all"""
    pq.write_table(sales(text=None, day=None), path := tmp_path / "t")
    job = run(tmp_path, {"q": query}, {"t": path}).job

    assert verdict(judge_blame(job, CAST, inputs={"t": [path]})) == "guilty"
    assert verdict(judge_blame(job, CAST, inputs={})) == "inconclusive"


def test_a_table_that_was_read_whole_is_not_damaged(tmp_path):
    pq.write_table(pa.table({"n": [1], "s": ["a"]}), path := tmp_path / "t")

    assert verdict(judge_blame(job_of("from t"), DAMAGE, inputs={"t": [path]})) == "guilty"


def test_programs_and_other_dialects_are_inconclusive():
    program = job_pb2.Job(tasks=[command_task("c", "true", outputs=["out"])])
    foreign = job_of("select round(n, 1) from t", dialect=job_pb2.DIALECT_POSTGRESQL)

    assert {
        verdict(judge_blame(job, "q: PostgreSQL: no such function.")) for job in (program, foreign)
    } == {"inconclusive"}
