"""`tender operator`, against an agent reached by its address."""

import csv
import io
from datetime import UTC, datetime

import pytest

from tender.runtime.channel import connect
from tender.v1 import agent_operator_pb2, terms_pb2
from tender.v1.agent_operator_pb2_grpc import AgentOperatorServiceStub
from tests.support.agent import OPERATOR_KEY

FORMULA = '=HYPERLINK("x";1)'


@pytest.fixture
def operator(idle, cli, monkeypatch):
    monkeypatch.setenv("TENDER_OPERATOR_KEY", OPERATOR_KEY)
    return lambda *words: cli("operator", *words, "--agent-address", idle.address)


def test_why_shows_what_was_considered_and_the_margin(rig, operator):
    assert "no quote yet" in operator("why").err
    contract_id = rig.complete()
    why = operator("why", contract_id, "--json").json
    assert why == operator("why", "--json").json == operator("quotes", "--json").json[0]
    assert {each["name"] for each in why["considered"]} == {"1-core", "4-core"}
    assert (why["margin"], why["won"], why["risk"]) == (pytest.approx(0.1), True, None)
    assert float(why["expected_cost"]) == pytest.approx(0.101)
    assert "1-core (chosen)" in operator("why", why["quote_id"]).out
    assert why["quote_id"] in operator("quotes").out
    assert "cost-plus" in operator("status").out
    assert operator("why", "q-unknown").status == 2


def test_an_acceptance_voided_before_its_award_is_no_sale(rig, operator):
    rig.conclude(rig.reserve(rig.ask().quote), terms_pb2.OUTCOME_VOIDED)
    assert operator("books", "--json").json == []
    assert [each["won"] for each in operator("quotes", "--json").json] == [None]
    rig.complete(outcome=terms_pb2.OUTCOME_VOIDED)
    assert len(operator("contracts", "--json").json) == 1


def test_the_books_add_up_by_month_and_label(idle, operator, database_url):
    idle.start(database_url=database_url)
    january, february = (
        datetime(2026, 1, 31, 23, 59, 59, tzinfo=UTC),
        datetime(2026, 2, 1, tzinfo=UTC),
    )
    for team, issued, nanos in [
        ("a", january, 5_000_001),
        ("a", january, 4_000_000),
        (FORMULA, february, 0),
    ]:
        outcome = terms_pb2.OUTCOME_DELIVERED if nanos else terms_pb2.OUTCOME_CUT_OFF
        idle.complete(
            labels={"team": team}, outcome=outcome, issue_time=issued, charged_nanos=nanos
        )
    assert [
        list(each.values())[:11] for each in operator("books", "--by", "team", "--json").json
    ] == [
        ["2026-01", "a", 2, 2, "0.009000001", "0.006", "0.003000001", "0.00", 0, "0.00", "0.00"],
        ["2026-02", FORMULA, 1, 0, "0.00", "0.003", "-0.003", "0.00", 0, "0.00", "0.00"],
    ]
    assert operator("why", "q-\0").status == 2
    assert operator("books").out.split()[-3:] == ["$0.009000001", "$0.009", "$0.000000001"]
    assert "cut off" in operator("contracts").out
    for words, column in (
        (["books", "--by", "team"], "label_value"),
        (["contracts"], "label:team"),
    ):
        (row,) = csv.DictReader(
            io.StringIO(operator(*words, "--month", "2026-02", "--format", "csv").out)
        )
        assert (row[column], row["margin"]) == (f"'{FORMULA}", "-0.003")
    assert "not a month" in operator("books", "--month", "January").err

    with connect(idle.address, OPERATOR_KEY) as channel:
        request, paged = agent_operator_pb2.ListBookEntriesRequest(page={"size": 1}), []
        for _ in range(3):
            page = AgentOperatorServiceStub(channel).ListBookEntries(request)
            request.page.token = page.next_page_token
            paged += [entry.contract_id for entry in page.entries]
    assert not page.next_page_token
    assert paged == [entry.contract_id for entry in idle.operator.contracts()]


def test_past_runs_reach_the_estimator_oldest_first(rig, operator, tmp_path):
    history = tmp_path / "runs.csv"
    history.write_text(
        "job,machine,nodes,vcpus,memory_gib,input_size,seconds,completed,order\n"
        "etl,m5.large,2,2,8,1,60,false,2\netl,m5.large,4,2,8,1,35,true,1\n"
    )
    assert operator("import", history).out == "Added 2 of 2 runs.\n"
    runs = rig.peers.seen("ImportRuns").runs
    assert [(run.seconds, run.unfinished) for run in runs] == [(35, False), (60, True)]
    assert operator("import", tmp_path / "absent.csv").status == 2


def test_a_missing_or_wrong_key_is_refused(rig, operator, monkeypatch):
    monkeypatch.setenv("TENDER_OPERATOR_KEY", "wrong")
    assert operator("status").status == 5
    monkeypatch.delenv("TENDER_OPERATOR_KEY")
    assert "Set TENDER_OPERATOR_KEY" in operator("status").err
