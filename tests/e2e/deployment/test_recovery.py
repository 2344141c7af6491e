"""A market that is killed, drained, or restored from a backup."""

import os
import shutil
import signal
import subprocess
import tomllib

import pytest

from tender import Client, Job
from tender.embedded.attach import stop
from tender.embedded.home import Home
from tender.sdk.admin import Admin
from tests.support.commands import running, tender_json
from tests.support.market import running_market
from tests.support.puppet import Buyer, parquet, puppet_agent
from tests.support.reference import ROOT
from tests.support.servers import eventually, postgres_program

ROWS = 300_000_000
SLOW = Job(sql=f"select count(*) as n from range({ROWS}) t(i) where i % 3 = 0")
QUICK = Job(sql="select 6 * 7 as n")
ONE_AGENT = """
idle_seconds = 300
gateway.lease_seconds = 2
agents.solo.agent.lease_seconds = 2
agents.solo.executor.lease_seconds = 2
"""


@pytest.fixture
def home():
    home = Home.locate()
    (home.path / "market.toml").write_text(ONE_AGENT)
    yield home
    stop(home)


def start_slow_job(client):
    contract = client.submit(SLOW)
    eventually(lambda: any(task.state != "waiting" for task in client.status(contract).tasks))
    return contract


def test_an_embedded_market_killed_mid_job_recovers_at_its_next_start(home):
    with Client() as client:
        contract, pid = start_slow_job(client), home.pid()
        os.kill(pid, signal.SIGKILL)
        assert client.fetch(contract).arrow().to_pylist() == [{"n": ROWS // 3}]
        assert home.pid() != pid
        assert [line.kind for line in client.statement()].count("charge") == 1
        assert client.balance().held == 0
    assert tender_json("audit")["ok"]


def test_sigterm_drains_and_the_job_is_delivered_once(home, tmp_path):
    with running(["tender", "up", "--port", "0"], tmp_path / "log") as market, Client() as client:
        eventually(home.running)
        contract = start_slow_job(client)
        market.terminate()
        assert market.wait(90) == 0
        assert client.fetch(contract).arrow().to_pylist() == [{"n": ROWS // 3}]
        assert [line.kind for line in client.statement()].count("charge") == 1


def test_an_embedded_market_exits_when_idle_and_a_wrong_blueprint_is_named(home, cli):
    (home.path / "market.toml").write_text("idle_second = 1")
    refused = cli("balance")
    assert (refused.status, "market.toml: idle_second" in refused.err) == (2, True)
    (home.path / "market.toml").write_text("idle_seconds = 2\nagents = {}")
    assert cli("balance", "--json").json["available"] == "100.00"
    eventually(lambda: home.pid() is None)


def test_a_copy_of_a_stopped_home_works_in_another_place(tmp_path):
    company = tomllib.loads((ROOT / "deploy/company/market.toml").read_text())
    with running_market(tmp_path / "first", **company) as market:
        with Admin(market.gateway, market.operator_key) as admin:
            key = admin.add_member("finance").key
            admin.deposit("finance", "$50")
        with Client(market.gateway, key) as client:
            run = client.run(QUICK)
    assert run.quote.agent == "platform"
    shutil.copytree(tmp_path / "first", tmp_path / "second")
    shutil.rmtree(tmp_path / "first")
    with (
        running_market(tmp_path / "second", **company) as market,
        Client(market.gateway, key) as client,
    ):
        assert client.fetch(run.contract.contract_id).arrow().to_pylist() == [{"n": 42}]
        assert client.balance().available == 50 - run.price
        assert client.run(QUICK).contract.state == "settled"
        assert not market.audit().discrepancies


def test_a_dump_of_a_working_market_restores_its_money_and_results(tmp_path, postgres_server):
    def market_on(folder, url):
        database = {"database_url": url}
        gateway = database | {"agent_silence_seconds": 3}
        return running_market(folder, agents={}, gateway=gateway, settlement=database)

    live, restored, dump = *(postgres_server.new_database() for _ in "ab"), tmp_path / "dump"
    with market_on(tmp_path / "live", live) as market, puppet_agent(market, "solo") as agent:
        buyer = Buyer(market.consumer)
        paid, in_flight = buyer.buy(), buyer.buy()
        agent.deliver(paid, result := parquet(**{"1": [1]}))
        agent.register()
        buyer.ended(paid)
        subprocess.check_call([postgres_program("pg_dump"), "--format=custom", "-f", dump, live])
        shutil.copytree(tmp_path / "live", tmp_path / "restored")
    subprocess.check_call([postgres_program("pg_restore"), "--dbname", restored, dump])
    with market_on(tmp_path / "restored", restored) as market:
        buyer = Buyer(market.consumer)
        assert buyer.download(buyer.links(paid)[0].token) == result
        assert buyer.ended(in_flight).invoice.charged_nanos == 0
        assert (buyer.balance().available_nanos, buyer.balance().held_nanos) == (99 * 10**9, 0)
        assert not market.audit().discrepancies
