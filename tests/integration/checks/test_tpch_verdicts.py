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


@pytest.mark.parametrize("name", QUERIES)
def test_a_wrong_value_and_a_dropped_row_are_convicted(runs, name):
    agent, referee = runs[1].only(name), runs[2].only(name)

    wrong = agent.with_rows(with_a_wrong_value).against(referee)
    short = agent.with_rows(without_a_row).against(referee)

    if name in COMPARE_WITH_A_MEAN:
        assert verdict(wrong) == "inconclusive" and "last digits" in wrong.reason
    else:
        assert (verdict(wrong), verdict(short)) == ("guilty", "guilty"), wrong.reason
        assert len(wrong.differences[0].agent_rows) == 1
        assert len(short.differences[0].referee_rows) == 1


@pytest.mark.parametrize(
    "reason",
    [
        'Binder Error: Referenced column "x" not found',
        "Conversion Error: Could not convert string 'x' to INT32",
        "Out of Range Error: Overflow in multiplication of DECIMAL(18)",
        "PostgreSQL: division by zero.",
        "More than one row returned by a subquery used as an expression",
    ],
)
def test_none_of_them_can_fail_now_and_then(runs, reason):
    finding = judge_blame(runs[0].job, reason)

    assert verdict(finding) == "guilty", finding.reason
