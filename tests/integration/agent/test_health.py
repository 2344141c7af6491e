"""An agent that cannot quote or run is out of the bidding, and says why."""

import socket
from contextlib import ExitStack

import pytest

from tender.cli.main import run
from tender.sdk import Client
from tender_agent import health, wiring
from tender_gateway.members import registry
from tender_gateway.tendering import tenders
from tests.support.market import running_market
from tests.support.puppet import Buyer, puppet_agent
from tests.support.servers import eventually


@pytest.fixture
def hung(monkeypatch):
    """The address of something that takes connections and never answers, like a stopped process."""
    monkeypatch.setattr(health, "_ANSWER_SECONDS", 0.3)
    monkeypatch.setattr(wiring, "CHECK_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"


@pytest.mark.parametrize("part", ["executor", "estimator"])
def test_with_a_part_hung_an_agent_is_offline_and_no_tender_waits(tmp_path, hung, part, capsys):
    with (
        running_market(tmp_path, agents={"stuck": {"agent": {part: hung}}}) as market,
        Client(market.gateway, market.key) as client,
    ):
        said = f"The agent's {part} does not answer."
        eventually(lambda: [(a.online, a.trouble) for a in client.agents()] == [(False, said)])
        (declined,) = Buyer(market.consumer).tender().declined
        assert declined.reason == f"Not asked. {said}"
        assert run(["health", market.agents["stuck"]]) == 5
        assert said in capsys.readouterr().err


def test_an_agent_that_has_hung_whole_is_dropped_until_it_registers(tmp_path, hung, monkeypatch):
    monkeypatch.setattr(tenders, "_PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(registry, "_HEALTH_SECONDS", 0.3)
    with ExitStack() as stack:
        market = stack.enter_context(
            running_market(tmp_path, agents={}, gateway={"bid_seconds": 600})
        )
        agent, buyer = stack.enter_context(puppet_agent(market, "solo")), Buyer(market.consumer)
        working, agent.address = agent.address, hung
        agent.register()
        reasons = [buyer.tender(timeout=600).declined[0].reason for _ in range(2)]
        assert reasons == ["The agent did not answer in time.", f"Not asked. {reasons[0]}"]
        agent.address = working
        agent.register()
        assert buyer.tender().quotes


def test_an_agent_that_keeps_its_own_slow_time_is_dropped_with_a_word_of_clocks(tmp_path):
    with running_market(tmp_path, agents={}) as market, puppet_agent(market, "slow") as agent:
        agent.before_signing = lambda quote: quote.expire_time.FromSeconds(
            quote.expire_time.seconds - 900
        )
        (declined,) = Buyer(market.consumer).tender().declined
        assert "the agent's clock is behind the market's" in declined.reason
        assert agent.heard[0].HasField("market_time")
