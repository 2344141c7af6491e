"""What an agent on the gateway's own host may do, and a full disk's place on the record."""

from pathlib import Path

import pytest

from tender.errors import DiskFull, TenderError, WrongState
from tender.store.folder import FolderStore
from tender.v1 import contract_pb2, job_pb2
from tender.v1.gateway_supply_pb2 import ReadInputRequest
from tests.support.puppet import JOB

DATA = b"some rows"


@pytest.fixture
def settings():
    return {"local_agents": ["near"]}


@pytest.mark.parametrize(("name", "told"), [("near", True), ("far", False)])
def test_only_a_listed_agent_is_told_where_an_upload_lies(admit, buyer, name, told):
    agent, job = admit(name), job_pb2.Job(files=[{"name": "f", "size_bytes": len(DATA)}])
    job.MergeFrom(JOB)
    contract_id = buyer.accept(buyer.tender(job).quotes[0], {"f": DATA}).contract_id
    buyer.upload(contract_id, "f", DATA)
    request = ReadInputRequest(contract_id=contract_id, name="f", same_host=True)
    (piece,) = agent.supply.ReadInput(request)
    assert bool(piece.path) == told
    assert (Path(piece.path).read_bytes() if told else piece.data) == DATA


@pytest.mark.parametrize(
    ("name", "state", "failed"),
    [
        ("near", contract_pb2.CONTRACT_STATE_VOIDED, 0),
        ("far", contract_pb2.CONTRACT_STATE_FAILED, 1),
    ],
)
def test_a_full_disk_excuses_only_an_agent_that_shares_it(admit, buyer, name, state, failed):
    agent, contract_id = admit(name), buyer.buy()
    agent.fail(contract_id, job_pb2.FAULT_DISK_FULL)
    assert (buyer.ended(contract_id).state, buyer.record_of(name).failed) == (state, failed)


def test_results_that_fill_the_markets_store_void_the_contract(admit, buyer, monkeypatch):
    def full(*_):
        raise DiskFull("The store's disk is full.")

    agent, contract_id = admit("far"), buyer.buy()
    monkeypatch.setattr(FolderStore, "write", full)
    with pytest.raises(WrongState, match="market's disk is full"):
        agent.write(contract_id)
    ended = buyer.ended(contract_id)
    assert (ended.state, ended.invoice.charged_nanos) == (contract_pb2.CONTRACT_STATE_VOIDED, 0)
    assert buyer.record_of("far").failed == 0


def test_a_wait_on_a_full_market_ends_at_once_and_the_contract_stands(admit, buyer, monkeypatch):
    agent, contract_id = admit("far"), buyer.buy()
    with monkeypatch.context() as patch:
        patch.setattr(FolderStore, "free_bytes", lambda _: 0)
        for call in (buyer.tender, lambda: buyer.ended(contract_id)):
            with pytest.raises(TenderError, match="market's disk is full"):
                call()
    agent.deliver(contract_id)
    assert buyer.ended(contract_id).state == contract_pb2.CONTRACT_STATE_SETTLED
