"""A guaranteed contract pays what it says, from a stake that is really there."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from google.protobuf.timestamp_pb2 import Timestamp

from tender.errors import BadInput, CapacityGone, NoAcceptableQuote
from tender.v1 import agent_pb2, gateway_pb2, job_pb2, terms_pb2
from tender.v1 import contract_pb2 as pb
from tests.support.clock import pass_time
from tests.support.puppet import JOB

CENT = 10**7
CREDIT, DEPOSIT, PRICE, MISS = 10_000 * CENT, 2_000 * CENT, 40 * CENT, 510 * CENT
ASKED = {"deadline_seconds": 3_600, "guarantee_nanos": 500 * CENT}
ON_SQLITE = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def agent(admit):
    """$0.40 if done in 50 minutes, a cent back a minute, and $5.10 if it misses the hour."""
    return admit("solo", price=0.4, promise=3_000, credit_nanos=DEPOSIT)


def money(*parties):
    return [(each.balance().available_nanos, each.balance().held_nanos) for each in parties]


def assert_paid(buyer, agent, contract_id, price, compensation):
    invoice = buyer.ended(contract_id).invoice
    assert (invoice.charged_nanos, invoice.compensation_nanos) == (price, compensation)
    net = price - compensation
    assert money(buyer, agent) == [(CREDIT - net, 0), (DEPOSIT + net, 0)]


def test_the_stake_is_held_beside_the_price_and_a_kept_promise_refunds_nothing(agent, buyer):
    (ranked,) = buyer.tender(**ASKED).quotes
    assert (ranked.terms.guarantee.miss_nanos, ranked.worst_loss) == (MISS, pytest.approx(0.9))
    contract_id = buyer.accept(ranked).contract_id
    assert money(buyer, agent) == [(CREDIT - PRICE, PRICE), (DEPOSIT - MISS, MISS)]
    assert agent.requests(agent_pb2.ReserveRequest)[0].terms == ranked.terms
    agent.deliver(contract_id)
    assert_paid(buyer, agent, contract_id, PRICE, 0)


def test_a_late_result_refunds_a_cent_a_minute_to_the_microsecond(agent, buyer, database):
    contract_id = buyer.buy(**ASKED)
    pass_time(database, 3_180)
    agent.deliver(contract_id)
    late_us = buyer.ended(contract_id).elapsed.ToMicroseconds() - 3_000 * 10**6
    assert late_us >= 180 * 10**6
    assert_paid(buyer, agent, contract_id, PRICE, -(-late_us * CENT // (60 * 10**6)))


@pytest.mark.parametrize("how", ["misses", "fails", "sends no table"])
def test_no_result_pays_the_stated_amount(agent, buyer, database, how):
    contract_id = buyer.buy(**ASKED)
    if how == "misses":
        pass_time(database, 3_600)
    elif how == "fails":
        agent.fail(contract_id)
    else:
        with pytest.raises(BadInput, match="Parquet"):
            agent.deliver(contract_id, b"forty-two")
    assert_paid(buyer, agent, contract_id, 0, MISS)


def test_an_agent_that_falls_silent_pays_as_for_a_miss(agent, buyer, database):
    contract_id = buyer.buy(**ASKED)
    pass_time(database, 601, silent=True)
    assert "stopped answering" in buyer.ended(contract_id).reason
    assert_paid(buyer, agent, contract_id, 0, MISS)


@pytest.mark.parametrize("how", ["cancelled", "blamed"])
@ON_SQLITE
def test_the_consumers_own_ending_owes_nothing_and_costs_by_the_promise(
    agent, buyer, database, how
):
    contract_id = buyer.buy(**ASKED)
    pass_time(database, 1_500)
    if how == "cancelled":
        buyer.cancel(contract_id)
    else:
        agent.fail(contract_id, job_pb2.FAULT_CONSUMER)
    fee = PRICE * buyer.ended(contract_id).elapsed.ToMicroseconds() // (3_000 * 10**6)
    assert_paid(buyer, agent, contract_id, fee, 0)


def test_the_markets_own_outage_owes_nothing(agent, buyer, database):
    contract_id = buyer.buy(**ASKED)
    pass_time(database, 3_600, asleep=True)
    assert buyer.ended(contract_id).invoice.excused
    assert_paid(buyer, agent, contract_id, 0, 0)


def test_racing_acceptances_never_overdraw_the_stake(agent, buyer):
    def accept(ranked):
        try:
            return buyer.accept(ranked).contract_id
        except CapacityGone as refusal:
            assert "available" not in str(refusal)
            return None

    quotes = [buyer.tender(**ASKED).quotes[0] for _ in range(8)]
    with ThreadPoolExecutor(8) as pool:
        held = list(filter(None, pool.map(accept, quotes)))
    assert len(held) == DEPOSIT // MISS == 3
    assert money(buyer, agent) == [(CREDIT - 3 * PRICE, 3 * PRICE), (DEPOSIT - 3 * MISS, 3 * MISS)]
    assert buyer.record_of("solo").reservations_refused == 5


@ON_SQLITE
def test_guarantees_rank_by_the_promise_and_others_are_listed_as_offering_none(admit, buyer):
    admit("boastful", price=0.4, seconds=1, promise=3_000, credit_nanos=DEPOSIT)
    admit("modest", price=0.4, seconds=3_500, promise=2_940, credit_nanos=DEPOSIT)
    admit("penniless", price=0.1, promise=3_000, credit_nanos=MISS - 1)
    admit("old", price=0.01)
    tender = buyer.tender(**ASKED, min_on_time=0.99)
    quotes, (declined,) = tender.quotes, tender.declined
    assert declined.agent == "penniless" and "too little in the market" in declined.reason
    assert [(each.quote.agent, each.objection) for each in quotes] == [
        ("modest", ""),
        ("boastful", ""),
        ("old", "it offers no guarantee"),
    ]
    assert [each.terms.HasField("guarantee") for each in quotes] == [True, True, False]
    assert not any(each.terms.HasField("guarantee") for each in buyer.tender().quotes)


@ON_SQLITE
def test_an_agent_cannot_write_the_guarantee_itself(agent, buyer):
    agent.before_signing = lambda quote: setattr(quote.terms.guarantee, "miss_nanos", 1)
    assert "Give only promised_seconds" in buyer.tender(**ASKED).declined[0].reason
    with pytest.raises(BadInput, match="needs a deadline"):
        buyer.tender(guarantee_nanos=CENT)


@ON_SQLITE
def test_a_due_time_cannot_take_away_the_time_that_was_priced(agent, buyer):
    def accept(seconds):
        due = Timestamp(seconds=int(time.time()) + seconds)
        return buyer.accept(buyer.tender(**ASKED).quotes[0], due_time=due)

    with pytest.raises(NoAcceptableQuote, match="due time"):
        accept(3_290)
    assert accept(3_500).state == pb.CONTRACT_STATE_RUNNING


@ON_SQLITE
def test_what_is_taken_on_the_agents_word_is_counted(agent, buyer):
    table = job_pb2.Table(name="t", rows=1, size_bytes=9, columns=[{"name": "n", "type": "BIGINT"}])
    remote = {"objects": [{"path": "0.parquet", "rows": 1, "size_bytes": 9}]}
    (ranked,) = buyer.tender(job_pb2.Job(tables=[table], tasks=JOB.tasks), **ASKED).quotes
    request = {"quote_id": ranked.quote.quote_id, "inputs": [{"name": "t", "remote": remote}]}
    contract_id = buyer.stub.AcceptQuote(
        gateway_pb2.AcceptQuoteRequest(**request)
    ).contract.contract_id
    for _ in range(2):
        agent.fail(contract_id, job_pb2.FAULT_INPUT)
    assert buyer.ended(contract_id).outcome == terms_pb2.OUTCOME_VOIDED
    assert_paid(buyer, agent, contract_id, 0, 0)
    agent.refusal = CapacityGone("busy")
    with pytest.raises(CapacityGone):
        buyer.buy()
    record = buyer.record_of("solo")
    assert (record.inputs_changed, record.reservations_refused, record.failed) == (1, 1, 0)
