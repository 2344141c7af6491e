"""What other work adds to a quote, and what the agent learns from it and does not."""

import time

import pytest

from tender.v1 import executor_pb2 as ex
from tender.wire.terms import bid_from_proto
from tests.support.agent import offer, sql_job
from tests.support.servers import eventually


def quoted(rig, **fields):
    return bid_from_proto(rig.quote(**fields))


@pytest.fixture
def quick(rig):
    """An agent whose every job takes a second to start and two to run, as the script delivers."""
    rig.peers.offers, rig.peers.seconds = [offer()], lambda *_: 2
    return rig


def deliver(rig, count, seconds, **bid):
    before = rig.operator.status().deliveries
    for _ in range(count):
        recorded = len(rig.peers.calls.get("CancelRun", ()))
        contract_id = rig.award(rig.reserve(rig.ask(**bid).quote))
        rig.peers.seen("CancelRun", recorded + 1)
        rig.conclude(contract_id, seconds=seconds)
    eventually(lambda: rig.operator.status().deliveries == before + count)


def test_a_queue_is_an_uncertain_wait(quick):
    quick.peers.offers = [offer(queue_seconds=100)]
    times = quoted(quick).times
    assert times.mean == pytest.approx(103, abs=1)
    assert times.quantile(0.05) < 70 < 150 < times.p95


@pytest.mark.parametrize(("lasting", "added"), [(1_000, 202), (10, 20)])
def test_shared_cores_slow_a_job_only_while_the_others_work_lasts(rig, lasting, added):
    rig.peers.offers = [offer(sharing={"slowdown": 3, "seconds": lasting})]
    contract = quoted(rig).contract
    assert contract.expected_seconds == pytest.approx(101 + added, rel=0.01)
    assert contract.expected_price == pytest.approx(1.1 * 0.001 * (101 + added), rel=0.01)


def test_purchases_in_line_may_yet_crowd_a_small_job_but_not_a_long_one_for_long(quick):
    quick.peers.offers = [offer(sharing={"slowdown": 1, "greatest_slowdown": 3})]
    assert quoted(quick).times.p95 < 4
    assert quoted(quick, other_purchases=40).times.p95 > 8
    quick.peers.seconds = lambda *_: 3_600
    assert quoted(quick, other_purchases=40).times.mean < 3_630


def test_only_a_short_job_is_quoted_as_overtaking(quick):
    overtaking = {"step_seconds": 5, "queue_seconds": 0}
    quick.peers.offers = [offer(queue_seconds=300, overtaking=overtaking)]
    assert quoted(quick).times.p95 < 5
    quick.peers.seconds = lambda *_: 20
    assert quoted(quick).times.mean > 300


def test_congestion_is_quoted_while_the_market_is_busy_and_not_afterwards(quick):
    deliver(quick, 2, seconds=3.1)
    calm = quoted(quick).times.mean
    deliver(quick, 6, seconds=9, other_purchases=40)
    assert quoted(quick).times.mean == pytest.approx(calm)
    assert quoted(quick, other_purchases=40).times.mean > calm + 3


def test_a_job_that_a_burst_overtakes_is_not_learned_as_calm(quick, monkeypatch):
    monkeypatch.setattr("tender_agent.quoting.overheads._BUSY_SECONDS", 600)
    calm = quoted(quick).times.mean
    quick.ask(other_purchases=40)
    deliver(quick, 2, seconds=9)
    assert quoted(quick).times.mean == pytest.approx(calm)


def test_a_run_on_crowded_cores_teaches_neither_the_overhead_nor_the_estimator(quick):
    calm = quoted(quick).times.mean
    attempt = ex.Attempt(tasks=["result"], completed=True, work_seconds=2, crowded=True)
    quick.peers.ending = {"attempts": [attempt]}
    deliver(quick, 2, seconds=9)
    assert quoted(quick).times.mean == pytest.approx(calm)
    assert "RecordRuns" not in quick.peers.calls


def test_a_first_delivery_across_a_sleep_does_not_spoil_the_next_quote(quick):
    deliver(quick, 1, seconds=3_600)
    assert quoted(quick).times.p95 < 5


def test_waits_that_run_over_lengthen_the_next_by_a_bounded_factor(quick):
    quick.peers.offers = [offer(queue_seconds=10)]
    attempt = ex.Attempt(tasks=["result"], completed=True, work_seconds=3, queue_seconds=1_000)
    quick.peers.ending = {"attempts": [attempt]}
    deliver(quick, 6, seconds=1_003.1)
    assert 3 + 15 < quoted(quick).times.quantile(0.5) < 3 + 40


def test_a_quote_expires_by_the_markets_clock(rig):
    ahead = int(time.time()) + 3_600
    signed = rig.ask(market_time={"seconds": ahead}).quote
    assert rig.reserve(signed, sql_job(), accept_time={"seconds": ahead + 299})
