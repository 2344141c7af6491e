"""The real command, on the embedded market and on Redis with a process for each service."""

import os
import pty
from contextlib import ExitStack
from pathlib import Path

import pytest

from tender import Client, tpch
from tender.embedded.assembly import assemble
from tender.embedded.attach import stop
from tender.embedded.home import Home
from tender.embedded.market_toml import MarketToml
from tender.embedded.processes import Processes
from tests.support.consumer import agent, finish, napping, start, summing
from tests.support.servers import eventually
from tests.support.tpch import direct_rows, rows_in, tpch_tables


@pytest.fixture(scope="module")
def embedded_home(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("embedded"))
    yield home
    stop(home)


@pytest.fixture
def embedded(embedded_home, monkeypatch, tmp_path):
    monkeypatch.setenv("TENDER_HOME", str(embedded_home.path))
    monkeypatch.chdir(tmp_path)
    return embedded_home


@pytest.fixture
def processes(redis_server, monkeypatch, tmp_path):
    home = Home.locate()
    market = MarketToml(
        agents={"one": agent(0.1), "two": agent(0.2)}, gateway={"agent_silence_seconds": 20}
    )
    monkeypatch.chdir(tmp_path)
    with Processes() as launcher:
        monkeypatch.setenv(
            "TENDER_GATEWAY", assemble(home, market, launcher, redis_server.url()).gateway
        )
        yield launcher.children


def check_the_22_queries():
    tables = [flag for pair in tpch_tables().items() for flag in ("--table", "{}={}".format(*pair))]
    run = finish(start("run", "--sql", tpch.QUERY_FOLDER / "*.sql", *tables, "--json"))
    results = {Path(path).stem: rows_in(path) for path in run["results"]}
    assert results == {name: direct_rows(sql) for name, sql in tpch.queries().items()}


def test_two_runs_at_once_on_one_home_both_work(embedded, tmp_path):
    job = summing(tmp_path)
    runs = [finish(each) for each in [start("run", *job, "--out", out, "--json") for out in "ab"]]
    assert [rows_in(run["results"][0]) for run in runs] == [[(6,)], [(6,)]]
    assert runs[0]["contract_id"] != runs[1]["contract_id"]
    assert finish(start("balance", "--json"))["held"] == "0.00"


def test_quote_accept_and_fetch_each_work_from_a_new_process(embedded, tmp_path):
    summing(tmp_path)
    job = ["--sql", "select sum(n) as total from numbers", "--table", "numbers=numbers.csv"]
    quotes = finish(start("quote", *job, "--json"))["quotes"]
    assert len(quotes) == 3
    Path("elsewhere").mkdir()
    accepted = finish(
        start("accept", quotes[-1]["quote_id"], "--detach", "--json", cwd="elsewhere")
    )
    fetched = finish(start("fetch", accepted["contract_id"], "--json"))
    assert rows_in(fetched["results"][0]) == [(6,)]


def test_the_22_queries_give_duckdbs_rows_embedded(embedded):
    check_the_22_queries()


def test_the_demo_ends_in_an_invoice_for_play_money(embedded, cli):
    ran = cli("demo", "--scale", 0.01)
    assert ran.status == 0 and "play money" in ran.out.partition("Invoice")[2]
    assert rows_in(embedded.path / "demo/results/q05.parquet") == direct_rows(tpch.queries()["q05"])


def test_a_client_outlives_its_embedded_market(embedded):
    with Client() as client:
        before = client.balance()
        stop(embedded)
        assert client.balance() == before


def test_on_a_terminal_it_asks_first(client, tmp_path):
    for answer, status in ((b"n\n", 3), (b"y\n", 0)):
        keyboard, terminal = pty.openpty()
        with ExitStack() as closing:
            closing.callback(os.close, keyboard)
            closing.callback(os.close, terminal)
            process = start("run", *summing(tmp_path), stdin=terminal, stderr=terminal)
            os.write(keyboard, answer)
            process.communicate(timeout=120)
            assert process.returncode == status and b"Accept" in os.read(keyboard, 4096)
        assert len(client.jobs()) == (status == 0)


def test_on_redis_the_22_queries_agree_and_a_killed_winner_is_replaced(processes, tmp_path):
    check_the_22_queries()

    with Client() as client:
        before = client.balance().available
        process = start("run", *napping(tmp_path, 5), "--retries", 1, "--key", "k", "--json")
        (doomed,) = eventually(lambda: [c for c in client.jobs() if c.state == "running"])
        processes[f"{doomed.quote.agent}/agent"].process.kill()
        run = finish(process)
        assert run["quote"]["agent"] != doomed.quote.agent
        assert rows_in(run["results"][0]) == [("nap",)]
        assert (client.status(doomed).state, client.status(doomed).price) == ("failed", 0)
        assert f"{before - client.balance().available:f}".rstrip("0") == run["price"].rstrip("0")
