"""A real agent's guarantees on a real market, and a consumer who makes them miss."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pyarrow as pa
import pytest

from tender.errors import CapacityGone
from tender.jobs import Job
from tender.sdk import Client
from tender.sdk.operator import AgentOperator
from tests.support.consumer import agent
from tests.support.market import running_market
from tests.support.servers import eventually

LIMIT = Decimal("2.50")
ROWS = 5_000


def job(first=0, rows=ROWS, wanted=1, **fields):
    """Asked for all its rows, its result is more than the agent can put out."""
    table = pa.table({"n": range(first, first + rows)})
    sql = "select md5(n::text) as digest from t where n < $until"
    return Job(sql=sql, tables={"t": table}, params={"until": first + wanted}, **fields)


def guaranteed(**fields):
    return job(**{"guarantee": 1, "deadline": "1h", "time_value": "$0/min"} | fields)


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    solo = agent(0.1)
    solo["agent"] |= {"max_consumer_loss": str(LIMIT), "guarantee_after_runs": 2}
    solo["executor"] |= {"max_result_size": 10_000}
    solo["executor"]["local"]["vcpus"] = 8
    solo["executor"]["local"]["machines"][0] |= {"rate": "$0.036", "memory": "256MiB"}
    folder, gateway = tmp_path_factory.mktemp("market"), {"bid_seconds": 120}
    with running_market(folder, agents={"solo": solo}, gateway=gateway) as running:
        yield running


@pytest.fixture
def operator(market):
    with AgentOperator(address=market.agents["solo"], key=market.home.key("agent-solo")) as opened:
        yield opened


@pytest.fixture
def regular(market, operator, request):
    """A new consumer, who has had two days' data run under two names."""
    key = market.add_member(request.node.name[-30:].strip("_"), credit_nanos=100 * 10**9)
    with Client(market.gateway, key) as client:
        for day in range(2):
            (declined,) = client.quote(guaranteed()).declined
            assert f"it has run this job {day} time" in declined.reason
            run = client.run(job(day * ROWS, name=f"day {day}", labels={"day": str(day)}))
            booked(operator, [run.contract])
        yield client


def booked(operator, contracts):
    def entries():
        ids = {each.contract_id for each in contracts}
        found = [each for each in operator.contracts() if each.contract_id in ids]
        return len(found) == len(ids) and found

    return eventually(entries)


def test_another_days_data_is_the_same_job_unless_far_larger(regular):
    assert regular.quote(guaranteed(first=10**6, rows=2 * ROWS, wanted=2)).best
    assert "near this large" in regular.quote(guaranteed(rows=20 * ROWS)).declined[0].reason
    assert "at most $1.00" in regular.quote(guaranteed(guarantee=1.01)).declined[0].reason


def test_misses_in_sequence_take_no_more_than_the_limit(regular, operator):
    before, missed = regular.balance().available, []
    for _ in range(2):
        missed.append(regular.wait(regular.submit(guaranteed(wanted=ROWS))))
    entries = booked(operator, missed)
    assert "on one consumer" in regular.quote(guaranteed(wanted=ROWS)).declined[0].reason
    assert regular.balance().available - before == sum(e.compensation for e in entries) == 2


def test_misses_from_many_open_quotes_take_no_more_than_the_limit(market, regular, operator):
    before = regular.balance().available
    quotes = [regular.quote(guaranteed(wanted=ROWS)).best for _ in range(8)]

    def take(quote):
        try:
            return regular.wait(regular.accept(quote)).outcome
        except CapacityGone as error:
            return str(error)

    with ThreadPoolExecutor(len(quotes)) as threads:
        endings = list(threads.map(take, quotes))
    assert regular.balance().available - before == endings.count("agent_failed") <= LIMIT
    assert "agent_failed" in endings
    assert any("on one consumer" in ending for ending in endings)
    assert not market.audit().discrepancies
