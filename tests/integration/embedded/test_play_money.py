"""What a home gives its agents to stake, and lets them guarantee."""

from tender.money import to_nanos
from tender.sdk.operator import AgentOperator
from tender.v1 import gateway_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tests.support.consumer import agent
from tests.support.market import running_market


def seen(folder, settings=(), **market_toml):
    """The agent's credit, its status, and whether it is a referee."""
    solo = agent(0.1)
    solo["agent"] |= settings
    with running_market(folder, agents={"solo": solo}, **market_toml) as market:
        key = market.home.key("agent-solo")
        own = market.stub(GatewayServiceStub, key)
        balance = own.GetBalance(gateway_pb2.GetBalanceRequest()).balance
        (listed,) = own.ListAgents(gateway_pb2.ListAgentsRequest()).agents
        with AgentOperator(address=market.agents["solo"], key=key) as operator:
            return balance.available_nanos, operator.status(), listed.referee


def test_an_agent_is_given_play_money_once_and_market_toml_has_the_last_word(tmp_path):
    credit, status, referee = seen(tmp_path, play_money="$0")
    assert (credit, status.max_guarantee, referee) == (0, 0, True)

    credit, status, _ = seen(tmp_path)
    assert (credit, status.max_guarantee) == (to_nanos(100), 1)
    a_day_away = 1 + 24 * 60 * 0.01
    assert a_day_away < status.max_stake < status.max_consumer_loss / 2

    changed = {"agent_play_money": "$7", "gateway": {"referees": []}}
    credit, status, referee = seen(tmp_path, {"max_guarantee": "$3"}, **changed)
    assert (credit, status.max_guarantee, referee) == (to_nanos(100), 3, False)
    assert seen(tmp_path / "new", **changed)[0] == to_nanos(7)
