import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tender.core.schedules import Shape
from tender.errors import (
    BadInput,
    CapacityGone,
    IdReused,
    InsufficientCredit,
    NoAcceptableQuote,
    QuoteRefused,
    WrongState,
)
from tender.v1 import agent_pb2, gateway_pb2, job_pb2, terms_pb2
from tender.v1 import contract_pb2 as pb
from tender.v1 import gateway_supply_pb2 as supply_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tests.support.puppet import ROWS, Buyer
from tests.support.servers import eventually

DOLLAR = 10**9
CREDIT = 100 * DOLLAR


def money(buyer):
    balance = buyer.balance()
    return balance.available_nanos, balance.held_nanos


def seconds_of(contract):
    return contract.elapsed.ToMicroseconds() / 1e6


def listed(buyer, **fields):
    return buyer.stub.ListContracts(gateway_pb2.ListContractsRequest(**fields))


def test_the_charge_is_the_contracts_price_at_the_measured_time(market, agent, buyer):
    agent.shape = Shape.SLOPED
    contract_id = buyer.buy(time_value_nanos_per_minute=DOLLAR)
    line = buyer.get(contract_id).quote.terms.intervals[0]
    assert money(buyer) == (CREDIT - line.price_at_start_nanos, line.price_at_start_nanos)
    agent.deliver(contract_id)
    contract = buyer.ended(contract_id)
    fall = line.price_at_start_nanos - line.price_at_end_nanos
    price = line.price_at_start_nanos - fall * seconds_of(contract) / line.end_seconds
    charged = contract.invoice.charged_nanos
    assert contract.state == pb.CONTRACT_STATE_SETTLED
    assert line.price_at_start_nanos > charged == pytest.approx(price, abs=1)
    assert money(buyer) == (CREDIT - charged, 0)
    assert money(Buyer(market.stub(GatewayServiceStub, agent.key))) == (charged, 0)
    (concluded,) = eventually(lambda: agent.requests(agent_pb2.ConcludeRequest))
    assert (concluded.invoice.charged_nanos, concluded.invoice.consumer) == (charged, "")


def test_a_missed_deadline_is_free_and_a_late_delivery_is_refused(agent, buyer):
    agent.seconds = 0.1
    contract = buyer.ended(buyer.buy(deadline_seconds=0.3))
    assert (contract.state, contract.outcome) == (
        pb.CONTRACT_STATE_EXPIRED,
        terms_pb2.OUTCOME_CUT_OFF,
    )
    with pytest.raises(WrongState):
        agent.write(contract.contract_id)
    with pytest.raises(WrongState):
        agent.supply.Deliver(supply_pb2.DeliverRequest(contract_id=contract.contract_id))
    assert (money(buyer), buyer.record_of("solo").failed) == ((CREDIT, 0), 1)


@pytest.mark.parametrize("fault", [job_pb2.FAULT_AGENT, job_pb2.FAULT_INPUT])
def test_an_agents_failure_is_free_and_cannot_be_blamed_on_an_upload(agent, buyer, fault):
    contract_id = buyer.buy()
    agent.fail(contract_id, fault)
    assert buyer.ended(contract_id).state == pb.CONTRACT_STATE_FAILED
    assert (money(buyer), buyer.record_of("solo").failed) == ((CREDIT, 0), 1)


@pytest.mark.parametrize("ending", ["cancel", "own code fails"])
def test_a_cancellation_costs_its_fee_and_releases_no_result(agent, buyer, ending):
    agent.seconds = 100
    contract_id = buyer.buy()
    agent.write(contract_id)
    if ending == "cancel":
        buyer.cancel(contract_id)
    else:
        agent.fail(contract_id, job_pb2.FAULT_CONSUMER)
    contract = buyer.ended(contract_id)
    fee = DOLLAR * seconds_of(contract) / 100
    assert 0 < contract.invoice.charged_nanos == pytest.approx(fee, abs=1)
    assert (list(contract.results), buyer.record_of("solo").failed) == ([], 0)
    with pytest.raises(WrongState):
        buyer.links(contract_id)


@pytest.mark.parametrize("settings", [{"agent_silence_seconds": 2}])
def test_a_winner_that_falls_silent_fails_for_free(agent, buyer):
    agent.register()
    contract = buyer.ended(buyer.buy())
    assert (contract.reason, money(buyer)) == ("solo has stopped answering.", (CREDIT, 0))
    assert "silent" in buyer.tender().declined[0].reason


def test_accepting_twice_charges_once_and_a_tender_is_awarded_once(admit, buyer):
    first = admit("first", price=1)
    admit("second", price=2)
    best, other = buyer.tender().quotes
    with ThreadPoolExecutor(6) as pool:
        (contract_id,) = {c.contract_id for c in pool.map(buyer.accept, [best] * 6)}
    with pytest.raises(QuoteRefused):
        buyer.accept(other)
    first.deliver(contract_id)
    first.supply.Deliver(supply_pb2.DeliverRequest(contract_id=contract_id))
    assert buyer.accept(best).state == pb.CONTRACT_STATE_SETTLED
    assert (money(buyer), buyer.record_of("first").delivered) == ((CREDIT - DOLLAR, 0), 1)


def test_fifty_acceptances_racing_on_one_balance_never_overdraw_it(agent, buyer):
    agent.price = 7
    quotes = [buyer.tender().quotes[0] for _ in range(50)]

    def accept(ranked):
        with suppress(InsufficientCredit):
            return buyer.accept(ranked)

    with ThreadPoolExecutor(50) as pool:
        won = [contract for contract in pool.map(accept, quotes) if contract]
    assert (len(won), money(buyer)) == (14, (2 * DOLLAR, 98 * DOLLAR))
    assert len(listed(buyer).contracts) == 14


def test_delivery_and_cancellation_race_to_one_ending(agent, buyer):
    def deliver(contract_id):
        with suppress(WrongState):
            agent.supply.Deliver(supply_pb2.DeliverRequest(contract_id=contract_id))
            return True

    charged = 0
    with ThreadPoolExecutor(2) as pool:
        for _ in range(5):
            contract_id = buyer.buy()
            agent.write(contract_id)
            delivered = pool.submit(deliver, contract_id)
            contract = pool.submit(buyer.cancel, contract_id).result()
            assert (contract.state == pb.CONTRACT_STATE_SETTLED) == bool(delivered.result())
            charged += contract.invoice.charged_nanos
    assert money(buyer) == (CREDIT - charged, 0)


def test_capacity_that_has_gone_is_free_and_off_the_record(agent, buyer):
    agent.refusal = CapacityGone("the queue has grown")
    with pytest.raises(CapacityGone, match="the queue has grown"):
        buyer.accept(buyer.tender().quotes[0], key="nightly", key_digest="a")
    statement = buyer.stub.GetStatement(gateway_pb2.GetStatementRequest())
    assert (len(statement.lines), buyer.record_of("solo").failed) == (1, 0)
    assert not listed(buyer).contracts


def test_a_key_buys_once_until_its_contract_ends_with_no_result(agent, buyer):
    def buy(digest="a"):
        return buyer.accept(buyer.tender().quotes[0], key="nightly", key_digest=digest).contract_id

    with ThreadPoolExecutor(4) as pool:
        (first,) = set(pool.map(buy, "aaaa"))
    with pytest.raises(IdReused):
        buy("b")
    agent.fail(first)
    second = buy()
    agent.deliver(second)
    assert first != second == buy()
    assert buyer.ended(second).key == "nightly"


def test_a_due_time_refuses_a_slow_quote_and_brings_the_cut_off_forward(agent, buyer):
    with pytest.raises(NoAcceptableQuote, match="due time"):
        buyer.accept(buyer.tender().quotes[0], due_time={"seconds": int(time.time()) + 20})
    assert money(buyer) == (CREDIT, 0)
    buyer.accept(buyer.tender().quotes[0], due_time={"seconds": int(time.time()) + 100})
    (award,) = eventually(lambda: agent.requests(agent_pb2.AwardRequest))
    assert award.remaining.seconds <= 100 < award.terms.intervals[-1].start_seconds


def test_delivery_needs_every_result_and_takes_no_other_file(agent, buyer):
    contract_id = buyer.buy()
    with pytest.raises(BadInput, match=r"answer\.parquet"):
        agent.supply.Deliver(supply_pb2.DeliverRequest(contract_id=contract_id))
    for name in ("other.parquet", "../answer.parquet", "answer/../../x", "/answer.parquet"):
        with pytest.raises(BadInput):
            agent.write(contract_id, name=name)
    agent.write(contract_id, b"draft")
    agent.deliver(contract_id)
    with pytest.raises(WrongState):
        agent.write(contract_id, b"altered")
    buyer.ended(contract_id)
    assert [buyer.download(link.token) for link in buyer.links(contract_id)] == [ROWS]


def test_progress_reaches_the_consumer_and_a_repeated_line_is_dropped(agent, buyer):
    contract_id = buyer.buy()
    report = supply_pb2.ReportRequest(
        contract_id=contract_id,
        tasks=[{"task": "answer", "state": job_pb2.TASK_STATE_RUNNING}, {"task": "invented"}],
        lines=[{"sequence": 1, "task": "answer", "text": "half\0way"}],
    )
    agent.supply.Report(report)
    agent.supply.Report(report)
    assert list(buyer.get(contract_id).tasks) == [report.tasks[0]]
    lines = buyer.stub.ListLogLines(gateway_pb2.ListLogLinesRequest(contract_id=contract_id)).lines
    assert [line.text for line in lines if line.task] == ["half\ufffdway"]


def test_contracts_are_listed_newest_first_a_page_at_a_time(agent, buyer):
    bought = [buyer.buy() for _ in range(5)]
    seen, token = [], ""
    for _ in range(3):
        page = listed(buyer, page={"size": 2, "token": token})
        seen, token = seen + [each.contract_id for each in page.contracts], page.next_page_token
    assert (seen, token) == (bought[::-1], "")
    issued = buyer.cancel(bought[0]).invoice.issue_time
    assert [each.contract_id for each in listed(buyer, invoiced_from=issued).contracts] == bought[
        :1
    ]
    assert not listed(buyer, invoiced_before=issued).contracts
    with pytest.raises(BadInput):
        listed(buyer, page={"token": "'; --"})
