import time

import pytest

from tender.errors import BadInput, Forbidden, LimitExceeded, NotFound, WrongState
from tender.v1 import contract_pb2 as pb
from tender.v1 import gateway_pb2, job_pb2
from tender.v1 import gateway_supply_pb2 as supply_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tests.support.puppet import Buyer, parquet
from tests.support.servers import eventually

DATA = parquet(n=[1, 2, 3])


def job(rows=3, kind="BIGINT", size=None):
    columns = [job_pb2.Column(name="n", type=kind)]
    return job_pb2.Job(
        tables=[job_pb2.Table(name="t", rows=rows, size_bytes=size or len(DATA), columns=columns)],
        tasks=[{"name": "answer", "reads": ["t"], "delivered": True, "sql": {"query": "from t"}}],
    )


def accept(buyer, described=None):
    return buyer.accept(buyer.tender(described or job()).quotes[0], {"t": DATA})


def started(buyer):
    return buyer.upload(accept(buyer).contract_id, "t", DATA).contract_id


def read_input(puppet, contract_id):
    pieces = puppet.supply.ReadInput(supply_pb2.ReadInputRequest(contract_id=contract_id, name="t"))
    return b"".join(piece.data for piece in pieces)


def stored_files(market):
    return [path for path in (market.home.path / "market/store").rglob("*") if path.is_file()]


@pytest.fixture
def stranger(market):
    return Buyer(market.stub(GatewayServiceStub, market.add_member("other", credit_nanos=10**11)))


def test_the_clock_starts_with_the_last_input_and_data_is_sent_once(agent, buyer):
    contract = accept(buyer)
    assert (contract.state, list(contract.missing_inputs)) == (pb.CONTRACT_STATE_ACCEPTED, ["t"])
    assert not contract.HasField("start_time")
    assert buyer.upload(contract.contract_id, "t", DATA).state == pb.CONTRACT_STATE_RUNNING
    assert read_input(agent, contract.contract_id) == DATA
    assert accept(buyer).state == pb.CONTRACT_STATE_RUNNING


def test_knowing_anothers_content_hash_gives_no_access_to_the_data(agent, buyer, stranger):
    started(buyer)
    contract = accept(stranger)
    assert list(contract.missing_inputs) == ["t"]
    with pytest.raises(WrongState):
        read_input(agent, contract.contract_id)


def test_a_consumer_sees_nothing_of_anothers(agent, buyer, stranger):
    ranked, contract_id = buyer.tender().quotes[0], started(buyer)
    agent.deliver(contract_id, DATA)
    buyer.ended(contract_id)
    logs = gateway_pb2.ListLogLinesRequest(contract_id=contract_id)
    for attempt in (
        lambda: stranger.accept(ranked),
        lambda: stranger.get(contract_id),
        lambda: stranger.cancel(contract_id),
        lambda: stranger.links(contract_id),
        lambda: stranger.upload(contract_id, "t", DATA),
        lambda: stranger.stub.ListLogLines(logs),
        lambda: stranger.download(buyer.links(contract_id)[0].token),
    ):
        with pytest.raises(NotFound):
            attempt()
    assert not stranger.stub.ListContracts(gateway_pb2.ListContractsRequest()).contracts
    with pytest.raises(Forbidden):
        stranger.stub.GetStatement(gateway_pb2.GetStatementRequest(account="me"))


def test_only_the_winner_can_read_report_or_settle_and_only_while_the_clock_runs(admit, buyer):
    winner, loser = admit("winner", price=1), admit("loser", price=2)
    contract_id = started(buyer)
    for attempt in (
        lambda: read_input(loser, contract_id),
        lambda: loser.write(contract_id),
        lambda: loser.fail(contract_id),
        lambda: loser.supply.Deliver(supply_pb2.DeliverRequest(contract_id=contract_id)),
        lambda: loser.supply.Report(supply_pb2.ReportRequest(contract_id=contract_id)),
    ):
        with pytest.raises(NotFound):
            attempt()
    winner.deliver(contract_id, DATA)
    with pytest.raises(WrongState):
        read_input(winner, contract_id)


@pytest.mark.parametrize("lie", [{"rows": 2}, {"kind": "INTEGER"}, {"size": 10}, {"size": 10**6}])
def test_data_that_is_not_as_quoted_voids_the_contract_for_free(agent, buyer, lie):
    contract = buyer.upload(accept(buyer, job(**lie)).contract_id, "t", DATA)
    assert (contract.state, contract.invoice.charged_nanos) == (pb.CONTRACT_STATE_VOIDED, 0)
    assert "quoted" in contract.reason
    assert buyer.balance().held_nanos == 0


def test_data_that_is_already_stored_is_checked_against_each_new_quote(agent, buyer):
    started(buyer)
    assert accept(buyer, job(rows=1)).state == pb.CONTRACT_STATE_VOIDED


def test_a_damaged_upload_is_refused_and_can_be_sent_again(market, agent, buyer):
    contract_id = accept(buyer).contract_id
    with pytest.raises(BadInput, match="SHA-256"):
        buyer.upload(contract_id, "t", DATA[:-1])
    assert stored_files(market) == []
    assert buyer.upload(contract_id, "t", DATA).state == pb.CONTRACT_STATE_RUNNING


def test_an_upload_that_the_store_has_lost_is_asked_for_again(market, agent, buyer):
    started(buyer)
    stored_files(market)[0].unlink()
    assert accept(buyer).state == pb.CONTRACT_STATE_VOIDED
    assert list(accept(buyer).missing_inputs) == ["t"]


@pytest.mark.parametrize("settings", [{"upload_seconds": 2}])
def test_before_the_clock_starts_lapsing_and_cancelling_are_free(agent, buyer):
    assert buyer.cancel(accept(buyer).contract_id).invoice.charged_nanos == 0
    contract = buyer.ended(accept(buyer).contract_id)
    assert (contract.state, contract.invoice.charged_nanos) == (pb.CONTRACT_STATE_EXPIRED, 0)
    assert (buyer.balance().held_nanos, buyer.record_of("solo").failed) == (0, 0)


@pytest.mark.parametrize("settings", [{"max_upload_bytes": "1KiB", "max_result_bytes": 10}])
def test_uploads_and_results_past_their_limits_are_refused(agent, buyer):
    with pytest.raises(LimitExceeded, match="1 KiB"):
        accept(buyer, job(size=1_025))
    assert buyer.balance().held_nanos == 0
    with pytest.raises(LimitExceeded, match="10 B"):
        agent.write(buyer.buy(), b"x" * 11)


@pytest.mark.parametrize("settings", [{"link_seconds": 0.2}])
def test_a_link_expires_and_cannot_be_altered(agent, buyer):
    contract_id = buyer.buy()
    agent.deliver(contract_id)
    buyer.ended(contract_id)
    (link,) = buyer.links(contract_id)
    mac, expiry, key = link.token.split(":")
    with pytest.raises(NotFound, match="not one of yours"):
        buyer.download(f"{mac}:9{expiry}:{key}")
    time.sleep(0.21)
    with pytest.raises(NotFound, match="expired"):
        buyer.download(link.token)


@pytest.mark.parametrize("settings", [{"retention_seconds": 0.3}])
def test_data_results_and_logs_go_after_the_retention_and_the_invoice_stays(market, agent, buyer):
    contract_id = started(buyer)
    agent.write(contract_id)
    assert len(stored_files(market)) == 2
    agent.deliver(contract_id, DATA)
    eventually(lambda: not stored_files(market), 20)
    logs = gateway_pb2.ListLogLinesRequest(contract_id=contract_id)
    eventually(lambda: not buyer.stub.ListLogLines(logs).lines, 20)
    with pytest.raises(NotFound, match="retention"):
        buyer.links(contract_id)
    assert buyer.get(contract_id).invoice.charged_nanos == 10**9
