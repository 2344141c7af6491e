"""An executor on loopback, called as its agent would call it."""

import secrets
from contextlib import contextmanager
from datetime import timedelta

import duckdb

from tender.runtime.channel import connect
from tender.runtime.keys import key_sha256
from tender.store import open_store
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender.v1.executor_pb2_grpc import ExecutorServiceStub
from tender.v1.fleet_pb2_grpc import FleetServiceStub
from tender_executor import wiring
from tender_executor.settings import ExecutorSettings
from tests.support.servers import eventually

KEY = "the-agents-key"
ENDLESS_SQL = "select max(hash(range)) from range(100000000000000)"


def sql_task(name, query, *reads, delivered=True):
    return job_pb2.Task(name=name, reads=reads, delivered=delivered, sql={"query": query})


def command_task(name, command, *reads, outputs=(), **options):
    work = job_pb2.CommandWork(command=command, outputs=outputs, **options)
    return job_pb2.Task(name=name, reads=reads, delivered=True, command=work)


def executor_settings(folder, **values):
    defaults = {
        "database_url": f"sqlite:///{folder}/executor.db",
        "store": str(folder / "store"),
        "work_dir": folder / "work",
        "agent_key_hashes": [key_sha256(KEY)],
        "sweep_seconds": 0.1,
        "drain_seconds": 0,
        "local": {"vcpus": 2, "machines": [{"threads": 1, "memory": "512MiB", "rate": "$3.60"}]},
    }
    return ExecutorSettings(**(defaults | values))


@contextmanager
def executor(settings, providers=None):
    """Serve, with the configured providers or with the given ones, and yield a client."""
    make = wiring.configured_providers if providers is None else lambda *_: providers
    with wiring.serve(settings, make) as address, connect(address, KEY) as channel:
        yield Client(channel, open_store(settings.store))


class Client:
    def __init__(self, channel, store):
        self.stub, self.fleet = ExecutorServiceStub(channel), FleetServiceStub(channel)
        self.store = store

    def offers(self, job, **options):
        return self.stub.ListOffers(pb.ListOffersRequest(job=job, **options), timeout=60)

    def plan(self, job, groups=None, *, engine=None, seconds=10):
        """One step for each group of task names, or for them all, on the first offer."""
        listed = self.offers(job)
        offers = [o for o in listed.offers if engine in (None, o.configuration.engine)]
        assert offers, listed.refusals
        chosen = {"configuration": offers[0].configuration, "billing": offers[0].billing}
        groups = groups or [[task.name for task in job.tasks]]
        steps = [pb.Step(tasks=group, expected_seconds=seconds, **chosen) for group in groups]
        return pb.Plan(job=job, steps=steps)

    def reserve(self, plan, run=None, *, max_queue_seconds=1e6, lifetime=600, **more):
        run = run or f"con-{secrets.token_hex(6)}"
        request = pb.ReserveCapacityRequest(
            contract_id=run,
            plan=plan,
            max_queue_seconds=max_queue_seconds,
            lifetime=timedelta(seconds=lifetime),
            **more,
        )
        self.stub.ReserveCapacity(request, timeout=60)
        return run

    def submit(self, run, inputs=None, *, time_limit=240, labels=None, retention=None):
        """`inputs` maps each name to its bytes, or to {path: bytes} for a table in parts."""
        limit = timedelta(seconds=time_limit)
        request = pb.SubmitRunRequest(contract_id=run, time_limit=limit, labels=labels)
        if retention is not None:
            request.retention.FromSeconds(retention)
        for name, content in (inputs or {}).items():
            parts = content if isinstance(content, dict) else {"data": content}
            staged, folder = request.inputs.add(name=name), f"inputs/{secrets.token_hex(6)}"
            for path, data in parts.items():
                self.store.write(f"{folder}/{path}", [data])
                staged.keys.append(f"{folder}/{path}")
        self.stub.SubmitRun(request, timeout=60)
        return run

    def start(self, plan, inputs=None, **options):
        return self.submit(self.reserve(plan), inputs, **options)

    def cancel(self, run):
        self.stub.CancelRun(pb.CancelRunRequest(contract_id=run), timeout=60)

    def view(self, run, **options):
        return self.stub.WatchRun(pb.WatchRunRequest(contract_id=run, **options), timeout=60)

    def until(self, run, condition):
        seen = [pb.WatchRunResponse()]

        def holds():
            seen[0] = self.view(run, known_revision=seen[0].revision, wait=timedelta(seconds=1))
            assert condition(seen[0]) or not seen[0].torn_down, seen[0]
            return condition(seen[0])

        eventually(holds, seconds=200, what=seen)
        return seen[0]

    def end(self, run):
        return self.until(run, lambda view: view.torn_down)

    def path(self, view, name):
        assert view.state == pb.RUN_STATE_SUCCEEDED, view
        return self.store.local_path({each.name: each.key for each in view.outputs}[name])

    def rows(self, view, task):
        with duckdb.connect(config={"threads": 1}) as database:
            return database.read_parquet(str(self.path(view, f"{task}.parquet"))).fetchall()
