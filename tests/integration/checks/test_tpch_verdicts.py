"""The 22 queries, on different engines and thread counts: no false conviction, and few escapes."""

import pyarrow as pa
import pytest

from tender import tpch
from tender.checks.verdicts import judge_blame
from tests.support.checks import changing, run, verdict, without_a_row
from tests.support.tpch import tpch_tables

QUERIES = tpch.queries()
COMPARE_WITH_A_MEAN = {"q17", "q22"}
"""Engines round a mean differently, so a value that equals it may fall on either side."""


@pytest.fixture(scope="module")
def runs(tmp_path_factory, postgres_engine):
    folder, tables = tmp_path_factory.mktemp("tpch"), tpch_tables()
    ways = ({}, {"threads": 4}, {"engine": postgres_engine})
    return [run(folder, QUERIES, tables, **way) for way in ways]


def test_honest_runs_pass_the_free_check_and_are_cleared(runs):
    alone, threaded, postgres = runs

    assert [each.flaw() for each in runs] == [None] * 3
    for agent, referee in ((threaded, alone), (postgres, threaded)):
        assert verdict(agent.against(referee)) == "cleared"


def with_a_wrong_value(table):
    numbers = [n for n, field in enumerate(table.schema) if not pa.types.is_temporal(field.type)]
    return changing(numbers[-1])(table)


def test_a_wrong_value_and_a_dropped_row_are_convicted_in_twenty(runs):
    _, agent, referee = runs

    wrong = agent.with_rows(with_a_wrong_value).each_against(referee)
    short = agent.with_rows(without_a_row).each_against(referee)

    firm = {name for name in QUERIES if wrong[name].convicts and short[name].convicts}
    assert firm == QUERIES.keys() - COMPARE_WITH_A_MEAN
    assert {len(wrong[name].agent_rows) for name in firm} == {1}
    assert {len(short[name].referee_rows) for name in firm} == {1}


def test_none_of_them_can_fail_now_and_then(runs):
    reason = """Binder Error. Conversion Error. Out of Range Error: Overflow. Division by zero.
        More than one row returned by a subquery."""

    finding = judge_blame(runs[0].job, reason)

    assert verdict(finding) == "guilty", finding.reason
