"""Guaranteed jobs, through the command."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.cheats import DOUBLED, cheat_in, consumer_of, doubling, sending, written
from tests.support.consumer import agent
from tests.support.market import running_market
from tests.support.servers import eventually


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    with running_market(tmp_path_factory.mktemp("market"), agents={"cheap": agent(0.1)}) as market:
        yield market


@pytest.fixture(autouse=True)
def client(market, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with consumer_of(market, monkeypatch) as client:
        yield client


def test_a_due_time_is_named_from_the_quote_to_the_acceptance(market, cli):
    due = f"{datetime.now(UTC) + timedelta(hours=1):%H:%M} UTC"
    doubling()
    Path("job.yaml").write_text(
        "sql: doubled.sql\ntables: {numbers: numbers.csv}\npreferences: {guarantee: $5}"
    )
    refused = cli("quote", "job.yaml")
    assert refused.status == 2 and "--deadline or --due" in refused.err
    with cheat_in(market, price=0.4, promise=3_000) as puppet:
        puppet.work = sending(puppet)
        quote = cli("quote", "job.yaml", "--due", due, "--json").json["quotes"][0]
        sentence = quote["guarantee"]["sentence"]
        assert sentence == (
            "$0.40 if done within 50 min, a cent back for each minute after, and "
            f"${quote['guarantee']['miss']} to you if it misses {due}."
        )
        assert quote["worst_loss"] == "0.90"
        ran = cli("accept", quote["quote_id"])
        assert (ran.status, written()) == (0, DOUBLED) and sentence in ran.err
        sooner = cli("quote", "job.yaml", "--due", due, "--deadline", "55m").out
        assert "and $5.05 to you if there is no result within 55 min." in sooner

        puppet.before_signing = lambda q: setattr(
            q, "promised_seconds", q.terms.intervals[0].end_seconds
        )
        tight = cli("run", "job.yaml", "--due", due)
        assert tight.status == 3 and "The result is due in" in tight.err


def test_every_attempt_that_pays_is_shown(market, client, cli, monkeypatch):
    with (
        cheat_in(market, price=0.1, promise=0) as first,
        cheat_in(market, promise=0, price=0.2) as second,
    ):
        first.work, second.work = first.fail, sending(second)
        job = [*doubling(), "--guarantee", 2, "--deadline", "10m", "--retries", 1]
        run = cli("run", *job, "--json").json
        (failed,) = run["failed_attempts"]
        assert (failed["price"], failed["compensation"], run["price"]) == ("0.00", "2.10", "0.20")
        refund = Decimal(run["compensation"])
        assert float(refund) == pytest.approx(run["seconds"] * 0.01 / 60, abs=2e-9)
        assert Decimal(run["total_compensation"]) == Decimal("2.10") + refund
        assert client.balance().available == Decimal("11.90") + refund
        ran = cli("run", *job)
        assert "$2.10 paid to you" in ran.out and "Guarantees paid you $2.1" in ran.out
        assert "Its guarantee pays you $2.10." in ran.err
        assert "compensation" in cli("statement").out
        monkeypatch.setenv("TENDER_API_KEY", second.key)
        assert "stake back" in cli("statement").out


def test_a_conviction_pays_what_no_result_would(market, client, cli):
    with cheat_in(market, price=0.1, promise=300) as puppet:
        puppet.work = sending(puppet, {"n": [1], "twice": [2]})
        job = [*doubling(), "--guarantee", 2, "--deadline", "10m"]
        run = cli("run", *job, "--verify", "--json").json
    assert (run["price"], run["returned"], run["compensation"]) == ("0.10", "0.10", "2.05")
    assert (written(), client.balance().available) == (DOUBLED, Decimal("12.05"))


def test_an_agent_guarantees_a_job_once_it_knows_it(client, cli):
    job = [*doubling("select n + 1 from numbers"), "--agent", "cheap", "--deadline", "10m"]
    refused = cli("run", *job, "--guarantee", "50c")
    assert refused.status == 3 and "No agent guarantees this job" in refused.err
    assert "\ncheap: " in refused.err
    for _ in range(5):
        assert cli("run", *job).status == 0
    eventually(lambda: cli("quote", *job, "--guarantee", "50c").status == 0)
    ran = cli("run", *job, "--guarantee", "50c")
    assert ran.status == 0 and " to you if there is no result within 10 min." in ran.out
    assert client.jobs()[0].invoice.staked > Decimal("0.50")


def test_a_stake_shows_in_the_agents_balance_and_the_audit(market, client, cli, monkeypatch):
    with cheat_in(market, promise=300) as puppet:
        name = cli(
            "run", *doubling(), "--guarantee", 2, "--deadline", "10m", "--detach"
        ).out.strip()
        assert "and $2.05 to you if" in cli("status", name).out
        monkeypatch.setenv("TENDER_API_KEY", puppet.key)
        assert "$2.05 (staked on guarantees)" in cli("balance").out
        monkeypatch.setenv("TENDER_API_KEY", market.operator_key)
        assert "$2.05 (staked on guarantees)" in cli("admin", "balance", puppet.name).out
        assert "$2.05" in cli("audit").out.partition(name)[2]
        assert client.cancel(name).compensation == 0
