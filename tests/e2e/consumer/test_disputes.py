"""Agents that cheat, and honest ones that referee, through the command."""

import os
import signal
from decimal import Decimal
from functools import partial

import pytest

from tender.cli.consumer.progress import Progress
from tender.errors import Unchecked
from tender.v1 import job_pb2
from tests.support.cheats import DOUBLED, RESULT, cheat_in, consumer_of, doubling, sending, written
from tests.support.consumer import agent
from tests.support.market import running_market

WRONG_VALUE = {"n": [1, 2, 3], "twice": [2, 41, 6]}
DROPPED_ROW = {"n": [1, 2], "twice": [2, 4]}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    agents, referees = {"cheap": agent(0.1), "dear": agent(1.0)}, ["cheap", "dear", "flaky"]
    folder = tmp_path_factory.mktemp("market")
    with running_market(folder, agents=agents, gateway={"referees": referees}) as market:
        yield market


@pytest.fixture(autouse=True)
def client(market, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with consumer_of(market, monkeypatch) as client:
        yield client


@pytest.fixture
def cheat(market):
    """It sends a wrong value. `job` is what it will win."""
    with cheat_in(market) as puppet:
        puppet.work = sending(puppet, WRONG_VALUE)
        puppet.job = [*doubling(), "--agent", f"{puppet.name},cheap,dear", "--time-value", 0]
        yield puppet


def test_a_wrong_value_loses_a_dispute_that_every_side_can_read(
    market, client, cheat, cli, monkeypatch
):
    bought = cli("run", *cheat.job, "--key", "k", "--json").json
    name, price = bought["contract_id"], bought["price"]
    assert written() == WRONG_VALUE and bought["quote"]["referees"] == ["cheap", "dear"]

    ran = cli("dispute", name)
    assert ran.status == 0 and "Guilty: " in ran.out and RESULT.name in ran.out
    rows = [line.split() for line in ran.out.splitlines()[-2:]]
    assert rows == [[cheat.name, "2", "41"], [client.dispute_status(name).referee, "2", "4"]]
    assert f"returns its charge of ${price} to the consumer" in ran.out
    assert client.balance().available == 10

    verdict = cli("dispute", name, "--json").json
    after = cli("status", name, "--json").json
    assert (verdict["verdict"], after["dispute"]) == ("guilty", verdict)
    assert (after["price"], after["returned"], after["compensation"]) == (price, price, "0.00")
    for command in (["fetch", name], ["run", *cheat.job, "--key", "k"]):
        RESULT.unlink()
        assert "the results are the referee's" in cli(*command).err and written() == DOUBLED
    assert [each.checks for each in client.jobs()] == [name, None]
    total = cli("report", "--json").json["total"]
    assert (total["contracts"], total["on_time_rate"], total["checks"]) == (1, 0, 1)
    assert {"return", "check"} <= {line.purpose for line in client.statement()}
    (listed,) = (each for each in client.agents() if each.name == cheat.name)
    assert (listed.record.convicted, listed.referee) == (1, False)
    for view in ("jobs", "disputes", "agents", "report"):
        assert "guilty" in cli(view).out

    for key in (cheat.key, market.operator_key):
        monkeypatch.setenv("TENDER_API_KEY", key)
        assert cli("disputes", name, "--json").json == verdict
        assert verdict in cli("disputes", "--json").json
    assert "forfeit" in cli("admin", "statement", "@market").out
    overruled = cli("admin", "overrule", name, "cleared", "--reason", "a faulty referee")
    assert "changed guilty to cleared: a faulty referee" in overruled.out
    assert client.balance().available == 10 - Decimal(price) - Decimal(verdict["check_price"])
    assert cli("admin", "overrule", name, "unchecked", "--reason", "x").status == 2


@pytest.mark.parametrize("fraud", ["dropped row", "false blame"])
def test_verify_writes_the_referees_result_and_a_repeat_buys_nothing(client, cheat, cli, fraud):
    blame = partial(cheat.fail, fault=job_pb2.FAULT_CONSUMER)
    cheat.work = blame if fraud == "false blame" else sending(cheat, DROPPED_ROW)
    command = ["run", *cheat.job, "--verify", "--key", "k", "--json"]
    ran = cli(*command)
    assert (ran.status, ran.json["verdict"], written()) == (0, "guilty", DOUBLED)
    assert "Guilty: " in ran.err and client.balance().available == 10
    quote = cli("quote", *cheat.job, "--json").json["quotes"][0]["quote_id"]
    unverified = [word for word in command if word != "--verify"]
    for repeat in (command, unverified, ["accept", quote, "--key", "k", "--json"]):
        RESULT.unlink()
        assert cli(*repeat).json["contract_id"] == ran.json["contract_id"]
        assert (written(), len(client.jobs())) == (DOUBLED, 2)


def test_what_is_no_table_is_the_agents_failure_and_needs_no_check(client, cheat, cli):
    cheat.work = sending(cheat, b"no table")
    ran = cli("run", *cheat.job, "--verify", "--json")
    assert (ran.status, ran.json["outcome"], ran.json["verdict"]) == (4, "agent_failed", None)
    assert cli("dispute", ran.json["contract_id"]).status == 2
    assert not RESULT.exists() and client.balance().available == 10


def test_an_honest_agent_is_cleared_and_sees_it_in_its_home(market, client, cli, monkeypatch):
    quoted = cli("quote", *doubling(), "--agent", "cheap,dear")
    assert "Referees that may see the data, to check the result: cheap, dear." in quoted.out
    ran = cli("accept", quoted.out.split("tender accept ")[1].split()[0], "--verify")
    assert (ran.status, written()) == (0, DOUBLED) and "Cleared: " in ran.out
    (dispute,) = client.disputes()
    assert client.report().total.check_cost == dispute.check_price > 0

    monkeypatch.delenv("TENDER_API_KEY")
    monkeypatch.setenv("TENDER_HOME", str(market.home.path))
    for side in (["--agent", dispute.agent], ["--everyone"]):
        assert "Cleared: " in cli("disputes", dispute.contract_id, *side).out
    assert cli("disputes", dispute.contract_id, "--agent", dispute.referee).status == 2
    assert cli("disputes", "--agent", "nobody").status == 5


def test_verify_writes_what_is_inconclusive_and_fails_what_truly_fails(client, cli):
    honest = ["--agent", "cheap,dear", "--verify", "--json"]
    ran = cli("run", *doubling("select n, random() as r from numbers"), *honest)
    assert (ran.status, ran.json["verdict"], written()["n"]) == (0, "inconclusive", [1, 2, 3])
    failing = ["run", *doubling("select error('no' || n) from numbers"), *honest, "--key", "k"]
    for ran in (cli(*failing), cli(*failing)):
        assert (ran.status, ran.json["verdict"], len(client.jobs())) == (4, "cleared", 4)


def test_unchecked_writes_nothing_and_can_be_tried_again(client, cheat, cli):
    ran = cli("run", *cheat.job, "--verify", "--budget", "0.000001", "--json")
    name = ran.json["contract_id"]
    assert (ran.status, ran.json["verdict"], RESULT.exists()) == (3, "unchecked", False)
    assert f"tender dispute {name}" in ran.err and f"tender fetch {name}" in ran.err
    again = cli("dispute", name, "--budget", 0, "--json")
    assert (again.status, again.json["verdict"]) == (3, "unchecked")
    assert again.json["error"]["reason"] == Unchecked.reason
    assert client.dispute(name, budget="$1").verdict == "guilty"


def test_ctrl_c_leaves_the_check_going(client, cheat, cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Progress, "disputed", lambda *_: os.kill(os.getpid(), signal.SIGINT))
        ran = cli("run", *cheat.job, "--verify", "--json")
    assert (ran.status, RESULT.exists()) == (130, False) and "goes on" in ran.err
    assert cli("dispute", ran.json["contract_id"], "--json").json["verdict"] == "guilty"
    assert len(client.jobs()) == 2


def test_verify_buys_nothing_that_cannot_be_checked(client, cli):
    job = [*doubling(), "--agent", "cheap"]
    quoted = cli("quote", *job)
    assert "The result cannot be checked. Each referee" in quoted.out
    quote = quoted.out.split("tender accept ")[1].split()[0]
    for command in (["run", *job], ["accept", quote]):
        refused = cli(*command, "--verify")
        assert refused.status == 3 and "not among the job's agents" in refused.err
        assert cli(*command, "--verify", "--detach").status == 2
    assert client.jobs() == []


def test_an_agent_that_failed_may_still_referee_the_retry(market, cli):
    def fail_once(contract_id):
        flaky.work = sending(flaky)
        flaky.fail(contract_id)

    with cheat_in(market, "flaky", work=fail_once) as flaky:
        job = [*doubling(), "--agent", "flaky,cheap", "--time-value", 0]
        run = cli("run", *job, "--retries", 1, "--verify", "--json").json
    assert [each["quote"]["agent"] for each in (*run["failed_attempts"], run)] == ["flaky", "cheap"]
    assert (run["verdict"], run["dispute"]["referee"]) == ("cleared", "flaky")
