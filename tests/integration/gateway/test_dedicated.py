"""A job that asks for a machine of its own gets only quotes that promise one."""

import pytest

from tender import Client, Job
from tender.v1 import agent_pb2


@pytest.fixture
def careful(market, admit, monkeypatch, tmp_path):
    """An agent that makes the promise, beside a cheaper one that has never heard of it."""
    monkeypatch.setenv("TENDER_HOME", str(market.home.path))
    admit("unaware", price=0.1)
    agent = admit("careful", price=1.0)
    agent.before_signing = lambda quote: setattr(quote, "dedicated", agent.heard[-1].job.dedicated)
    return agent


def test_a_quote_without_the_promise_becomes_a_decline_that_says_why(careful, cli, tmp_path):
    assert len(cli("quote", "--sql", "select 1", "--json").json["quotes"]) == 2
    (file := tmp_path / "job.yaml").write_text("sql: select 1\ndedicated: true\n")
    for job in ([file], ["--sql", "select 1", "--dedicated"]):
        tender = cli("quote", *job, "--json").json
        assert [(q["agent"], q["dedicated"]) for q in tender["quotes"]] == [("careful", True)]
        (decline,) = tender["declined"]
        assert decline["agent"] == "unaware" and "asks for a dedicated machine" in decline["reason"]


def test_the_contract_keeps_the_promise_and_the_winner_is_reminded(careful, cli):
    bought = cli("run", "--sql", "select 1", "--dedicated", "--detach", "--json").json
    with Client() as client:
        assert client.cancel(bought["contract_id"]).quote.dedicated
        assert client.quote(Job(sql="select 1", dedicated=True)).best.agent == "careful"
    assert careful.requests(agent_pb2.ReserveRequest)[0].job.dedicated
