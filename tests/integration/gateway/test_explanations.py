"""A ranking explains itself to the consumer, and to each loser without giving a rival away."""

import re
from decimal import Decimal

import pytest

from tender import Client, Job
from tender.errors import NotFound
from tender.v1 import agent_pb2, gateway_pb2
from tests.support.clock import pass_time

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
JOB = Job(sql={"answer": "select 1"}, preferences={"time_value": "$0.60/min"})


@pytest.fixture
def client(market):
    with Client(market.gateway, market.key, work_dir=market.home.path / "client") as client:
        yield client


def fails_often(quote):
    quote.failure_probability = quote.terms.intervals[1].probability = 0.3
    quote.terms.intervals[0].probability = 0.7


def why_lost(buyer, puppet):
    buyer.tender()
    (outcome,) = puppet.requests(agent_pb2.BidRequest)[-1].outcomes
    return outcome.why_lost


def test_a_slow_dear_quote_that_wins_on_risk_says_so(
    admit, client, buyer, cli, market, monkeypatch
):
    admit("steady", price=0.27, seconds=20)
    shaky = admit("shaky", price=0.01, seconds=10)
    shaky.before_signing = fails_often
    tender = client.quote(JOB)
    steady, other = (quote.cost for quote in tender.quotes)
    assert (steady.price, steady.time, steady.risk) == (Decimal("0.27"), Decimal("0.20"), 0)
    assert (other.price, other.time, other.record) == (Decimal("0.007"), Decimal("0.10"), 0)
    assert float(other.total) == pytest.approx(-tender.quotes[1].expected_utility)
    assert tender.why_best == (
        "steady is best: it costs $0.263 more than shaky, but it is less likely to give no result "
        "in time (0% against 30%), which is worth $0.459 to you."
    )
    monkeypatch.setenv("TENDER_HOME", str(market.home.path))
    said = " ".join(cli("quote", "--sql", "select 1", "--time-value", "$0.60/min").out.split())
    assert tender.why_best in said and "steady $0.270 $0.200 $0.000 $0.000 $0.470" in said
    assert "steady is stopped, unpaid, after 10m" in said and "the whole $0.27 after 20s" in said
    client.accept(tender.best)
    lost = why_lost(buyer, shaky)
    assert "ranked 2 of 2" in lost and "chance of giving no result" in lost
    assert not re.search(r"steady|\$|27", lost)


@pytest.mark.parametrize(
    ("rival", "sentence", "told"),
    [
        ({"price": 0.5}, "its price is $0.30 below rival's, and it is no worse", "its price"),
        ({"price": 0.5, "seconds": 20}, "and the longer wait costs you only $0.10.", "its price"),
        ({"price": 0.1, "seconds": 90}, "$0.10 more than rival, but it should be 1m", "speed"),
        ({"price": 0.2}, "cost you the same in all", "ties go by"),
    ],
)
def test_the_reason_is_the_part_that_decided(admit, client, buyer, rival, sentence, told):
    admit("best", price=0.2)
    loser = admit("rival", **rival)
    tender = client.quote(JOB)
    assert sentence in tender.why_best
    client.accept(tender.best)
    assert told in why_lost(buyer, loser)


def test_a_record_is_its_own_part_and_a_consumer_may_choose_otherwise(admit, client, buyer):
    failing = admit("failing", price=0.1)
    failing.fail(buyer.buy())
    fresh = admit("fresh", price=0.2)
    tender = client.quote(JOB)
    assert "failing's record is worse than its claims" in tender.why_best
    assert tender.quotes[1].cost.risk == 0 < tender.quotes[1].cost.record
    client.accept(tender.quotes[1])
    assert "chose a quote that ranked lower" in why_lost(buyer, fresh)
    listed = failing.market.ListContracts(gateway_pb2.ListContractsRequest()).contracts
    assert [each.quote.HasField("cost") for each in listed] == [False, False]


def test_a_contract_tells_its_fee_and_its_work_while_the_market_keeps_it(agent, client, database):
    contract = client.submit(Job(sql={"answer": "select $n"}, params={"n": 7}))
    pass_time(database, 15)
    fee = client.status(contract).cancellation_fee
    ended = client.cancel(contract)
    assert Decimal("0.5") <= fee <= ended.price and ended.cancellation_fee is None
    work = client.work(contract)
    assert ([task.text for task in work.tasks], work.parameters) == (["select $n"], {"n": 7})
    assert (work.plain_sql, work.dialect) == (True, "duckdb")
    pass_time(database, 8 * 86_400)
    with pytest.raises(NotFound, match="retention"):
        client.work(contract)
