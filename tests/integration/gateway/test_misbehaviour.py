"""One party that is slow, broken or sly costs the others nothing."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest

from tender.errors import BadInput, CapacityGone, QuoteRefused, RateLimited, Unreachable, WrongState
from tender.runtime import server
from tender.v1 import contract_pb2 as pb
from tender.v1 import gateway_pb2, job_pb2
from tender.v1 import gateway_supply_pb2 as supply_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tender_gateway.lifecycle import steps
from tender_settlement.escrow import Escrows
from tests.support.servers import eventually

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)

DATA = b"some text"
WITH_FILE = job_pb2.Job(
    files=[{"name": "f", "size_bytes": len(DATA)}],
    tasks=[
        {
            "name": "copy",
            "reads": ["f"],
            "delivered": True,
            "command": {"command": "cp f g", "outputs": ["g"]},
        }
    ],
)


def stored(market):
    return [path for path in (market.home.path / "market/store").rglob("*") if path.is_file()]


def padding(size):
    """A field that no message knows, as it goes on the wire."""
    return b"\xfa\x07" + job_pb2.Table(sample=bytes(size)).SerializeToString()[1:]


@contextmanager
def paused(market, send, first, *rest):
    """A stream that the gateway has begun to store, and whose rest comes after the block."""
    resume, before = threading.Event(), len(stored(market))

    def messages():
        yield first
        resume.wait(60)
        yield from rest

    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(send, messages())
        try:
            eventually(lambda: len(stored(market)) > before)
            yield call
        finally:
            resume.set()


def paused_upload(market, buyer, contract_id, rest):
    first = gateway_pb2.UploadInputRequest(contract_id=contract_id, name="f")
    return paused(market, buyer.stub.UploadInput, first, gateway_pb2.UploadInputRequest(data=rest))


def paused_results(market, agent, contract_id):
    first = supply_pb2.WriteResultsRequest(contract_id=contract_id, name="answer.parquet")
    return paused(market, agent.supply.WriteResults, first)


def awaiting_its_file(buyer):
    return buyer.accept(buyer.tender(WITH_FILE).quotes[0], {"f": DATA}).contract_id


def test_a_second_upload_cannot_void_a_running_contract_to_escape_its_fee(market, agent, buyer):
    contract_id = awaiting_its_file(buyer)
    with paused_upload(market, buyer, contract_id, DATA * 2):
        assert buyer.upload(contract_id, "f", DATA).state == pb.CONTRACT_STATE_RUNNING
    assert buyer.cancel(contract_id).invoice.charged_nanos > 0


def test_an_upload_that_outlasts_its_contract_is_not_kept(market, agent, buyer):
    contract_id = awaiting_its_file(buyer)
    with paused_upload(market, buyer, contract_id, DATA):
        buyer.cancel(contract_id)
    assert stored(market) == []


def test_results_that_are_refused_are_not_kept(market, agent, buyer):
    contract_id = buyer.buy()
    pieces = [
        supply_pb2.WriteResultsRequest(contract_id=contract_id, name=name, data=DATA)
        for name in ("answer.parquet", "other.parquet")
    ]
    with pytest.raises(BadInput):
        agent.supply.WriteResults(iter(pieces))
    assert stored(market) == []
    with paused_results(market, agent, contract_id) as late:
        buyer.cancel(contract_id)
    assert (type(late.exception()), stored(market)) == (WrongState, [])


def test_an_agents_idle_streams_cannot_take_every_thread(market, agent, buyer, monkeypatch):
    contract_id = buyer.buy()
    monkeypatch.setattr(server, "_MAX_CALLS_PER_CALLER", 1)
    with paused_results(market, agent, contract_id):
        with pytest.raises(RateLimited):
            agent.write(contract_id)
        agent.register()
    agent.deliver(contract_id)


def test_an_agent_that_hangs_holds_up_only_its_own_contracts(admit, buyer, monkeypatch):
    monkeypatch.setattr(steps, "CALL_SECONDS", 120)
    stuck, released = admit("stuck"), threading.Event()
    stuck.on_reserve = lambda call: released.wait(120)
    quotes = [buyer.tender().quotes[0] for _ in range(34)]
    admit("well")
    with ThreadPoolExecutor(len(quotes)) as pool:
        accepted = pool.map(buyer.accept, quotes)
        try:
            eventually(lambda: len(stuck.heard) >= len(quotes) + 32)
            assert buyer.get(buyer.buy(agents=["well"])).state == pb.CONTRACT_STATE_RUNNING
        finally:
            released.set()
        assert len(list(accepted)) == len(quotes)


def garble(call):
    call._context.set_trailing_metadata((("grpc-status-details-bin", b"\xff\xff\xff"),))
    call._context.set_code(grpc.StatusCode.ABORTED)


def test_a_malformed_answer_drops_only_its_own_quote(admit, buyer):
    admit("garbled").on_bid = garble
    admit("padded").after_signing = lambda signed: signed.MergeFromString(padding(9 * 2**20))
    admit("eternal").before_signing = lambda quote: setattr(quote.expire_time, "seconds", 2**62)
    admit("odd").before_signing = lambda quote: setattr(quote.expire_time, "nanos", -1)
    admit("wordy").before_signing = lambda quote: setattr(quote, "region", "x" * 50_000)
    admit("well").before_signing = lambda quote: quote.MergeFromString(padding(50_000))
    tender = buyer.tender()
    assert [ranked.quote.agent for ranked in tender.quotes] == ["well"]
    assert buyer.accept(tender.quotes[0]).ByteSize() < 2_000


def test_a_garbled_refusal_ends_the_contract(agent, buyer):
    agent.on_reserve = garble
    with pytest.raises(CapacityGone):
        buyer.buy()


def test_a_registration_keeps_nothing_but_what_it_is_for(market, agent):
    request = supply_pb2.RegisterRequest(
        address=agent.address + " " * 1_000, public_key=agent.signer.public_key
    )
    agent.supply.Register(request)
    itself = market.stub(GatewayServiceStub, agent.key)
    assert itself.WhoAmI(gateway_pb2.WhoAmIRequest()).agent_address == agent.address


def test_an_agent_that_moves_breaks_no_tender_under_way(agent, buyer):
    agent.awake.clear()
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(buyer.tender)
        eventually(lambda: agent.heard)
        agent.address = agent.address.replace("127.0.0.1", "localhost")
        agent.register()
        second = pool.submit(buyer.tender)
        eventually(lambda: len(agent.heard) == 2)
        agent.awake.set()
    assert [len(each.result().quotes) for each in (first, second)] == [1, 1]


def test_an_agent_cannot_test_its_guess_at_a_consumers_key(market, agent, buyer):
    buyer.accept(buyer.tender().quotes[0], key="acme-nightly")
    itself = market.stub(GatewayServiceStub, agent.key)
    assert not itself.ListContracts(gateway_pb2.ListContractsRequest(key="acme-nightly")).contracts


def test_an_acceptance_lost_to_an_outage_says_to_tender_again(agent, buyer, monkeypatch):
    def away(*_):
        raise Unreachable("The database is unavailable.")

    monkeypatch.setattr(steps, "_HOLDING_US", 0)
    monkeypatch.setattr(Escrows, "hold", away)
    with pytest.raises(QuoteRefused, match="unavailable"):
        buyer.buy()
