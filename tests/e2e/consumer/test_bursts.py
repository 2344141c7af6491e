"""Many purchases at once. How long they take is in `benchmarks/bursts.py`."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pyarrow.parquet as pq

from tender import Client, Job
from tender.sdk import Observer
from tender_gateway.handlers.consumer import ConsumerHandlers
from tests.support.market import running_market
from tests.support.puppet import Buyer, puppet_agent


def test_a_burst_is_delivered_whole_and_right(tmp_path):
    def buy(number):
        job = Job(sql=f"select {number} as n")
        (path,) = client.run(job, tmp_path / str(number)).results.paths
        return pq.read_table(path)["n"].to_pylist()

    with (
        running_market(tmp_path / "home") as market,
        Client(market.gateway, market.key, work_dir=tmp_path / "work") as client,
        ThreadPoolExecutor(20) as pool,
    ):
        assert list(pool.map(buy, range(20))) == [[number] for number in range(20)]
        assert not market.audit().discrepancies


def test_a_waiting_client_hears_every_second_and_asks_the_market_seldom(tmp_path, monkeypatch):
    asked, seen, enough = [], [], threading.Event()
    answer = ConsumerHandlers.GetContract

    def counted(self, request, call):
        asked.append(request)
        return answer(self, request, call)

    class Watcher(Observer):
        def changed(self, contract):
            seen.append(contract.seconds)
            if len(seen) == 30:
                enough.set()

    counted.roles = answer.roles
    monkeypatch.setattr(ConsumerHandlers, "GetContract", counted)
    monkeypatch.setattr("tender.sdk._contracts._TICK_SECONDS", 0.02)
    with (
        running_market(tmp_path, agents={}) as market,
        puppet_agent(market, "solo") as agent,
        Client(market.gateway, market.key) as client,
        ThreadPoolExecutor() as pool,
    ):
        contract_id = Buyer(market.consumer).buy()
        ended = pool.submit(client.wait, contract_id, observer=Watcher())
        assert enough.wait(60)
        calls = len(asked)
        agent.deliver(contract_id)
        assert ended.result(60).state == "settled"
    assert calls <= 3
    assert seen[29] > seen[0] + 0.4
