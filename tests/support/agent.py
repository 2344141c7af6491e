"""A real agent between a scripted gateway, estimator and executor, all on loopback gRPC."""

import hashlib
import threading
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from types import SimpleNamespace

import numpy as np

from tender.errors import NotFound
from tender.money import to_nanos
from tender.runtime.channel import connect
from tender.runtime.keys import Role, fixed_keys, key_sha256, new_id
from tender.runtime.server import allow, serving
from tender.runtime.settings import ServiceSettings
from tender.sdk.operator import AgentOperator
from tender.store import open_store
from tender.v1 import agent_pb2, estimator_pb2, gateway_pb2, job_pb2, ledger_pb2, terms_pb2
from tender.v1 import executor_pb2 as ex
from tender.v1 import gateway_supply_pb2 as supply
from tender.v1.agent_pb2_grpc import AgentServiceStub
from tender.wire.signing import Signer, verify
from tender_agent.wiring import SERVICE
from tests.support.servers import eventually

AGENT_KEY, GATEWAY_KEY, OPERATOR_KEY, SEED_HEX = "agent", "gateway", "operator", "07" * 32
DATA = b"the bytes of a table"
_NOISE = np.exp(np.linspace(-0.2, 0.2, 200))


def offer(vcpus=1, dollars_per_hour=3.6, name=None, billing=None, **fields):
    """By default a tenth of a cent a second, after a start-up of one second."""
    configuration = {"id": name or f"{vcpus}-core", "provider": "local", "region": "here"}
    billing = {"nanos_per_hour": to_nanos(dollars_per_hour), "billed_startup_share": 1} | (
        billing or {}
    )
    usual = {"kinds": [job_pb2.WORK_KIND_SQL], "pool": "local", "startup_seconds": [1]}
    machines = configuration | {"nodes": 1, "vcpus": vcpus}
    return ex.Offer(configuration=machines, billing=billing, **usual | fields)


def sql_job(size_bytes=20, **queries):
    """Each query reads the table `t` and the earlier queries that it names."""
    columns = [{"name": "a", "type": "BIGINT"}]
    table = job_pb2.Table(name="t", rows=3, size_bytes=size_bytes, columns=columns)
    job = job_pb2.Job(name="job", tables=[table])
    for name, query in (queries or {"result": "select * from t"}).items():
        known = ["t", *(task.name for task in job.tasks)]
        reads = [each for each in known if each in query.replace(")", " ").split()]
        job.tasks.add(name=name, reads=reads, delivered=True, sql={"query": query})
    return job


def _rpc(handler):
    """Keeps each request in `calls`, and raises what `errors` holds for the method."""

    @allow(Role.AGENT)
    def recorded(self, request, call):
        request = request if hasattr(request, "DESCRIPTOR") else list(request)
        self.calls.setdefault(handler.__name__, []).append(request)
        if error := self.errors.get(handler.__name__):
            raise error
        return handler(self, request)

    return recorded


class Peers:
    """All three. A run ends at once with `ending`, or when `finish` is called if that is None."""

    def __init__(self, store):
        self.store, self.calls, self.errors, self.runs = store, {}, {}, {}
        self.offers, self.refusals = [offer(1, is_default=True), offer(4, 14.4)], []
        self.pools = [ex.Pool(name="local", vcpus=4)]
        self.seconds = lambda task, configuration: 100 * (0.2 + 0.8 / configuration.vcpus)
        self.experience = lambda configuration: {}
        self.upload, self.ending, self.available_nanos = DATA, {}, to_nanos(100)
        self._changed = threading.Condition()

    def seen(self, method, count=1):
        eventually(lambda: len(self.calls.get(method, ())) >= count, what=method)
        return self.calls[method][count - 1]

    def change(self, run_id, **fields):
        with self._changed:
            run = self.runs[run_id]
            run.MergeFrom(ex.WatchRunResponse(revision=run.revision + 1, **fields))
            self._changed.notify_all()

    def finish(self, run_id, **fields):
        """By default a success that took a second to start and two to run, and cost $0.003."""
        self.store.write(f"outputs/{run_id}", [b"the result"])
        done = {"task": "result", "state": job_pb2.TASK_STATE_DONE, "seconds": 2}
        attempt = {"tasks": ["result"], "completed": True, "configuration": {"id": "1-core"}}
        attempt |= {"startup_seconds": 1, "work_seconds": 2, "cost_nanos": 3_000_000}
        success = {
            "state": ex.RUN_STATE_SUCCEEDED,
            "outputs": [{"name": "result.parquet", "key": f"outputs/{run_id}"}],
            "tasks": [done | {"peak_memory_bytes": 2**20}],
            "attempts": [attempt],
        }
        self.change(run_id, torn_down=True, **success | fields)

    @_rpc
    def Register(self, request):
        return supply.RegisterResponse(name="solo", gateway_key_sha256=key_sha256(GATEWAY_KEY))

    @_rpc
    def GetBalance(self, request):
        return gateway_pb2.GetBalanceResponse(balance={"available_nanos": self.available_nanos})

    @_rpc
    def ReadInput(self, request):
        return (supply.ReadInputResponse(data=part) for part in (self.upload[:5], self.upload[5:]))

    @_rpc
    def Report(self, request):
        return supply.ReportResponse()

    @_rpc
    def WriteResults(self, requests):
        return supply.WriteResultsResponse(results=[{"size_bytes": len(r.data)} for r in requests])

    @_rpc
    def Deliver(self, request):
        return supply.DeliverResponse()

    @_rpc
    def Fail(self, request):
        return supply.FailResponse()

    @_rpc
    def Estimate(self, request):
        response = estimator_pb2.EstimateResponse(job_key=request.job.tasks[0].sql.query)
        for group in request.groups:
            for at in group.configurations:
                total = sum(self.seconds(task, request.configurations[at]) for task in group.tasks)
                response.estimates.add(seconds=total * _NOISE / _NOISE.mean(), basis="a script")
                told = self.experience(request.configurations[at])
                response.estimates[-1].MergeFrom(estimator_pb2.TimeEstimate(**told))
        return response

    @_rpc
    def RecordRuns(self, request):
        return estimator_pb2.RecordRunsResponse()

    @_rpc
    def ImportRuns(self, request):
        return estimator_pb2.ImportRunsResponse(added=len(request.runs))

    @_rpc
    def GetCalibration(self, request):
        return estimator_pb2.GetCalibrationResponse()

    @_rpc
    def ListOffers(self, request):
        return ex.ListOffersResponse(offers=self.offers, pools=self.pools, refusals=self.refusals)

    @_rpc
    def ReserveCapacity(self, request):
        reserved = ex.WatchRunResponse(state=ex.RUN_STATE_RESERVED, revision=1)
        self.runs.setdefault(request.contract_id, reserved)
        return ex.ReserveCapacityResponse()

    @_rpc
    def SubmitRun(self, request):
        if self.runs[request.contract_id].state == ex.RUN_STATE_RESERVED:
            self.change(request.contract_id, state=ex.RUN_STATE_RUNNING)
            if self.ending is not None:
                self.finish(request.contract_id, **self.ending)
        return ex.SubmitRunResponse()

    @_rpc
    def WatchRun(self, request):
        if (run := self.runs.get(request.contract_id)) is None:
            raise NotFound("no such run")
        with self._changed:
            seconds = request.wait.ToNanoseconds() / 1e9
            self._changed.wait_for(lambda: run.revision > request.known_revision, seconds)
            answer = ex.WatchRunResponse.FromString(run.SerializeToString())
        del answer.lines[: request.after_sequence]
        return answer

    @_rpc
    def CancelRun(self, request):
        if (run := self.runs.get(request.contract_id)) and not run.torn_down:
            self.change(request.contract_id, state=ex.RUN_STATE_CANCELLED, torn_down=True)
        return ex.CancelRunResponse()


class Rig:
    """Calls the agent as its gateway would."""

    def __init__(self, peers, settings):
        self.peers, self.settings, self._running = peers, settings, ExitStack()

    def start(self, **changes):
        """Start the agent, or restart it on the same database."""
        self.stop()
        serve = SERVICE.serve(SERVICE.configure(**self.settings | changes))
        self.attach(self._running.enter_context(serve))
        return self

    def attach(self, address):
        self.address = address
        self.stub = AgentServiceStub(self._running.enter_context(connect(address, GATEWAY_KEY)))
        self.operator = self._running.enter_context(
            AgentOperator(address=address, key=OPERATOR_KEY)
        )

    def stop(self):
        self._running.close()

    def ask(self, job=None, preferences=None, **fields):
        usual = {"tender_id": "t", "quote_id": new_id("q"), "consumer_scope": "alice"}
        request = agent_pb2.BidRequest(
            job=job or sql_job(), preferences=preferences, **usual | fields
        )
        return self.stub.Bid(request, timeout=120)

    def quote(self, *arguments, **fields):
        response = self.ask(*arguments, **fields)
        assert not response.decline_reason
        return verify(response.quote, Signer(SEED_HEX).public_key)

    def reserve(self, signed, job=None, contract_id=None, **fields):
        request = agent_pb2.ReserveRequest(
            contract_id=contract_id or new_id("c"), quote=signed, job=job or sql_job(), **fields
        )
        self.stub.Reserve(request, timeout=60)
        return request.contract_id

    def award(self, contract_id, inputs=None, seconds=600, **fields):
        inputs = inputs or [{"name": "t", "sha256": hashlib.sha256(DATA).hexdigest()}]
        remaining = timedelta(seconds=seconds)
        request = agent_pb2.AwardRequest(
            contract_id=contract_id, inputs=inputs, remaining=remaining, **fields
        )
        self.stub.Award(request, timeout=60)
        return contract_id

    def win(self, job=None, scope="alice", **award):
        return self.award(self.reserve(self.ask(job, consumer_scope=scope).quote, job), **award)

    def conclude(
        self,
        contract_id,
        outcome=terms_pb2.OUTCOME_DELIVERED,
        seconds=3.1,
        correction=None,
        **fields,
    ):
        invoice = ledger_pb2.Invoice(outcome=outcome, elapsed=timedelta(seconds=seconds), **fields)
        request = agent_pb2.ConcludeRequest(
            contract_id=contract_id, invoice=invoice, correction=correction
        )
        self.stub.Conclude(request, timeout=60)

    def complete(self, job=None, labels=None, **invoice):
        """Take a job from its quote to the agent's books."""
        recorded = len(self.peers.calls.get("RecordRuns", ()))
        contract_id = self.win(job, labels=labels)
        self.peers.seen("RecordRuns", recorded + 1)
        self.conclude(contract_id, **invoice)
        return contract_id


@contextmanager
def replica(rig):
    other = Rig(rig.peers, rig.settings).start()
    try:
        yield other
    finally:
        other.stop()


@contextmanager
def agent_rig(folder, **settings):
    """The peers, and a rig whose agent is not started yet."""
    peers = Peers(open_store(str(folder / "store")))
    modules = supply, estimator_pb2, ex
    services = [(each, peers) for m in modules for each in m.DESCRIPTOR.services_by_name.values()]
    gateway = gateway_pb2.DESCRIPTOR.services_by_name["GatewayService"]
    balance = [gateway.methods_by_name["GetBalance"]]
    services.append((SimpleNamespace(full_name=gateway.full_name, methods=balance), peers))
    keys = fixed_keys({Role.AGENT: [key_sha256(AGENT_KEY)]})
    with serving(ServiceSettings(database_url="", drain_seconds=0), keys, services) as address:
        usual = {
            "database_url": f"sqlite:///{folder}/agent.db",
            "store": str(folder / "store"),
            "signing_key": SEED_HEX,
            "operator_key_hashes": [key_sha256(OPERATOR_KEY)],
            "strategy": "cost-plus",
            "drain_seconds": 0,
        }
        usual |= dict.fromkeys(["gateway", "estimator", "executor"], address)
        usual |= dict.fromkeys(["api_key", "estimator_key", "executor_key"], AGENT_KEY)
        rig = Rig(peers, usual | settings)
        try:
            yield rig
        finally:
            rig.stop()
