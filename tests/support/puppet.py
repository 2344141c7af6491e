"""An agent whose every move the test makes, on real gRPC, for testing the market's side."""

import hashlib
import io
import secrets
import threading
import time
from contextlib import contextmanager
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from tender.core.distributions import RunTimes
from tender.core.schedules import Shape, make_bid
from tender.money import to_nanos
from tender.runtime.keys import Caller, Role
from tender.runtime.server import allow, serving
from tender.runtime.settings import ServiceSettings
from tender.v1 import agent_pb2, contract_pb2, gateway_pb2, job_pb2, terms_pb2
from tender.v1 import gateway_supply_pb2 as supply_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tender.v1.gateway_supply_pb2_grpc import SupplyServiceStub
from tender.wire.signing import Signer
from tender.wire.terms import bid_to_proto, preferences_from_proto

JOB = job_pb2.Job(
    name="one",
    tasks=[job_pb2.Task(name="answer", delivered=True, sql=job_pb2.SqlWork(query="select 1"))],
)


def parquet(**columns):
    """The bytes of a table, from each column's name and values."""
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


ROWS = parquet(**{"1": pa.array([1], pa.int32())})
"""The right result of JOB."""


def direct_estimate(work_seconds, dollars_per_hour=3.6, agent="", billing=None, **parts):
    """By default on two vCPUs at a tenth of a cent a second, with no start-up or transfer."""
    billing = {"nanos_per_hour": to_nanos(dollars_per_hour), "billed_startup_share": 1} | (
        billing or {}
    )
    usual = {"work_seconds": work_seconds, "vcpus": 2, "transfer_bytes_per_second": 1e12}
    seconds = work_seconds + parts.get("startup_seconds", 0)
    return terms_pb2.DirectEstimate(
        configuration="default",
        agent=agent,
        expected_seconds=seconds,
        expected_cost_nanos=to_nanos(seconds * dollars_per_hour / 3_600),
        parts=terms_pb2.DirectParts(billing=billing, **usual | parts),
    )


class Puppet:
    """Quotes `price` dollars for a job of `seconds`, and keeps every request in `heard`.

    With `promise`, in seconds, it gives any guarantee that is asked for. `work` is called with each
    contract's id once that is awarded, in a thread of its own.
    """

    def __init__(
        self,
        name,
        key,
        supply,
        price=1.0,
        seconds=30.0,
        regions=("local",),
        promise=None,
        work=None,
    ):
        self.name, self.key, self.supply = name, key, supply
        self.price, self.seconds, self.regions = price, seconds, regions
        self.promise, self.work = promise, work
        self.signer = Signer(secrets.token_hex(32))
        self.shape = Shape.STEP
        self.heard = []
        self.before_signing = self.after_signing = lambda quote: None
        self.on_bid = self.on_reserve = lambda call: None
        self.refusal = self.direct = None
        self.awake = threading.Event()
        self.awake.set()
        self.address = self.market = self.gateway_key_sha256 = None

    def register(self):
        request = supply_pb2.RegisterRequest(
            address=self.address, public_key=self.signer.public_key, regions=self.regions
        )
        self.gateway_key_sha256 = self.supply.Register(request).gateway_key_sha256

    def balance(self):
        return self.market.GetBalance(gateway_pb2.GetBalanceRequest()).balance

    def requests(self, kind):
        return [request for request in self.heard if isinstance(request, kind)]

    def write(self, contract_id, data=ROWS, name="answer.parquet"):
        piece = supply_pb2.WriteResultsRequest(contract_id=contract_id, name=name, data=data)
        return self.supply.WriteResults(iter([piece]))

    def deliver(self, contract_id, data=ROWS, steps=()):
        self.write(contract_id, data)
        self.supply.Deliver(supply_pb2.DeliverRequest(contract_id=contract_id, steps=steps))

    def fail(self, contract_id, fault=job_pb2.FAULT_AGENT):
        self.supply.Fail(supply_pb2.FailRequest(contract_id=contract_id, fault=fault, reason="no"))

    @allow(Role.GATEWAY)
    def Bid(self, request, call):
        self.heard.append(request)
        self.on_bid(call)
        self.awake.wait(60)
        times = RunTimes([self.seconds * factor for factor in (0.9, 1, 1.1)])
        preferences = preferences_from_proto(request.preferences)
        bid = make_bid(replace(preferences, guarantee=None), times, self.price, self.shape)
        quote = bid_to_proto(replace(bid, promised_seconds=self.promise))
        quote.quote_id, quote.tender_id = request.quote_id, request.tender_id
        quote.agent, quote.region = self.name, self.regions[0]
        quote.expire_time.FromSeconds(int(time.time()) + 300)
        self.before_signing(quote)
        signed = self.signer.sign(quote)
        self.after_signing(signed)
        return agent_pb2.BidResponse(quote=signed, direct=self.direct)

    @allow(Role.GATEWAY)
    def Reserve(self, request, call):
        self.heard.append(request)
        self.on_reserve(call)
        if self.refusal:
            raise self.refusal
        return agent_pb2.ReserveResponse()

    @allow(Role.GATEWAY)
    def Award(self, request, call):
        self.heard.append(request)
        if self.work:
            threading.Thread(target=self.work, args=[request.contract_id], daemon=True).start()
        return agent_pb2.AwardResponse()

    @allow(Role.GATEWAY)
    def Conclude(self, request, call):
        self.heard.append(request)
        return agent_pb2.ConcludeResponse()


@contextmanager
def puppet_agent(market, name, credit_nanos=0, **behaviour):
    """Admit a puppet to a running market, serve it and register it."""
    key = market.add_member(name, contract_pb2.ROLE_AGENT, credit_nanos)
    puppet = Puppet(name, key, market.stub(SupplyServiceStub, key), **behaviour)
    puppet.market = market.stub(GatewayServiceStub, key)

    def authenticate(digest):
        return Caller("gateway", Role.GATEWAY) if digest == puppet.gateway_key_sha256 else None

    service = agent_pb2.DESCRIPTOR.services_by_name["AgentService"]
    settings = ServiceSettings(database_url="none", drain_seconds=0)
    with serving(settings, authenticate, [(service, puppet)]) as puppet.address:
        puppet.register()
        yield puppet
        puppet.awake.set()


class Buyer:
    """A consumer who speaks plain gRPC."""

    def __init__(self, stub):
        self.stub = stub

    def tender(self, job=JOB, timeout=60, **fields):
        names = terms_pb2.Preferences.DESCRIPTOR.fields_by_name
        preferences = {name: fields.pop(name) for name in list(fields) if name in names}
        request = gateway_pb2.RequestQuotesRequest(job=job, preferences=preferences, **fields)
        return self.stub.RequestQuotes(request, timeout).tender

    def accept(self, ranked, data=None, **fields):
        inputs = [
            job_pb2.Input(name=name, sha256=hashlib.sha256(content).hexdigest())
            for name, content in (data or {}).items()
        ]
        request = gateway_pb2.AcceptQuoteRequest(
            quote_id=ranked.quote.quote_id, inputs=inputs, **fields
        )
        return self.stub.AcceptQuote(request, 60).contract

    def buy(self, **fields):
        """The id of a contract for JOB, with its clock running."""
        return self.accept(self.tender(**fields).quotes[0]).contract_id

    def upload(self, contract_id, name, data):
        piece = gateway_pb2.UploadInputRequest(contract_id=contract_id, name=name, data=data)
        return self.stub.UploadInput(iter([piece]), 60).contract

    def get(self, contract_id):
        return self.stub.GetContract(
            gateway_pb2.GetContractRequest(contract_id=contract_id)
        ).contract

    def ended(self, contract_id):
        """The contract, once it has its invoice."""
        request = gateway_pb2.GetContractRequest(
            contract_id=contract_id, known_revision=2**62, wait={"seconds": 30}
        )
        contract = self.stub.GetContract(request, 60).contract
        assert contract.HasField("invoice"), contract
        return contract

    def cancel(self, contract_id):
        request = gateway_pb2.CancelContractRequest(contract_id=contract_id)
        return self.stub.CancelContract(request, 60).contract

    def dispute(self, contract_id, **fields):
        """The dispute, opened if need be, once it has closed."""
        self.stub.OpenDispute(gateway_pb2.OpenDisputeRequest(contract_id=contract_id, **fields))
        return self.verdict(contract_id)

    def verdict(self, contract_id):
        request = gateway_pb2.GetDisputeRequest(contract_id=contract_id, wait={"seconds": 30})
        dispute = self.stub.GetDispute(request, 60).dispute
        assert not dispute.open, dispute
        return dispute

    def links(self, contract_id):
        return self.stub.CreateLinks(gateway_pb2.CreateLinksRequest(contract_id=contract_id)).links

    def download(self, token):
        pieces = self.stub.DownloadResult(gateway_pb2.DownloadResultRequest(token=token))
        return b"".join(piece.data for piece in pieces)

    def balance(self):
        return self.stub.GetBalance(gateway_pb2.GetBalanceRequest()).balance

    def record_of(self, name):
        agents = self.stub.ListAgents(gateway_pb2.ListAgentsRequest()).agents
        return next(agent.record for agent in agents if agent.name == name)
