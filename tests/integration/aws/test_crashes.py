"""A worker is killed after each call to AWS in turn, and each call's reply is lost once.

The suite takes the launches and a seeded sample of the rest. EVERY_CRASH_POINT=1 takes them all.
The rig itself fails a test if an attempt ever has two live machines, or any is left at the end.
"""

import json
import os
import random
import secrets
import sqlite3
import subprocess
from contextlib import closing, contextmanager, suppress
from functools import partial

import pytest

from tender.errors import Unreachable
from tender.runtime.channel import connect
from tender.store import open_store
from tender.v1 import fleet_pb2, job_pb2
from tests.support.aws.jobs import (
    LAUNCHES,
    SERVICES,
    number,
    plan_on,
    settings_on,
    small_job,
    start_small,
)
from tests.support.consumer import TENDER
from tests.support.executor import KEY, Client
from tests.support.hosts import machines
from tests.support.servers import eventually, free_port

EVERY_POINT = bool(os.environ.get("EVERY_CRASH_POINT"))
WORKER = "worker"


class Executor:
    """`tender serve executor` in a process that can be killed, and started again."""

    def __init__(self, rig, folder, service, aws=None):
        settings = settings_on(rig, folder, service, aws=aws)
        self.address, self._rig, self._log = f"127.0.0.1:{free_port()}", rig, folder / "log"
        self.database = folder / "executor.db"
        values = {
            "listen": self.address,
            "database_url": settings.database_url.get_secret_value(),
            "store": settings.store,
            "work_dir": str(settings.work_dir),
            "agent_key_hashes": settings.agent_key_hashes[0],
            "local": json.dumps({"enabled": False}),
            "aws": settings.aws.model_dump_json(),
            "sweep_seconds": "0.2",
            "lease_seconds": "3",
            "reap_seconds": "100000",
        }
        own = {f"TENDER_EXECUTOR_{name.upper()}": value for name, value in values.items()}
        self._environment = os.environ | own | {"AWS_ACCESS_KEY_ID": WORKER}

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [TENDER, "serve", "executor"], env=self._environment, stdout=log, stderr=log
            )

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def client(self):
        with connect(self.address, KEY) as channel:
            client = Client(channel, open_store(f"s3://{self._rig.bucket}"))
            eventually(lambda: answers(client))
            yield client


def answers(client):
    try:
        return client.offers(job_pb2.Job()) is not None
    except Unreachable:
        return False


def finish(rig, executor, client, run):
    """See that one attempt gave the result, and left neither machines nor files behind."""
    view = client.end(run)
    assert (number(client, view), len(view.attempts)) == (6, 1)
    assert (rig.live(), rig.schedules()) == ([], [])
    with closing(sqlite3.connect(executor.database, timeout=60)) as database:
        untidy = "select count(*) from executor_runs where not tidied"
        eventually(lambda: database.execute(untidy).fetchall() == [(0,)])
    assert len(list(client.store.keys(f"runs/{run}"))) == 1


@pytest.mark.timeout(3_600 if EVERY_POINT else 300)
@pytest.mark.parametrize("service", SERVICES)
def test_no_crash_or_lost_reply_doubles_or_leaks_a_machine(rig, tmp_path, service):
    # Machines move on only when they are looked at, so that each run makes the same calls.
    rig.dwell_seconds = rig.lockstep_seconds = 25
    executor = Executor(rig, tmp_path, service)
    executor.start()
    try:
        points = calls_of_a_run(rig, executor, service)
        launch = (WORKER, LAUNCHES[service], 1)
        assert launch in points
        kills = [point for point in points if point[0] == WORKER]
        sample = [launch] if service == "emr" else random.Random(service).sample(kills, 1)
        for point in kills if EVERY_POINT else sample:
            print("killed after", point)
            happened = rig.lose_reply(point, then=executor.kill)
            with executor.client() as client:
                job, inputs = small_job(service)
                run = client.reserve(plan_on(client, job, f"{service}-"))
                with suppress(Unreachable):  # The kill may overtake the reply.
                    client.submit(run, inputs)
            assert happened.wait(120), point
            executor.start()
            with executor.client() as client:
                finish(rig, executor, client, run)
        with executor.client() as client:
            for point in points if EVERY_POINT else [launch]:
                print("lost the reply to", point)
                happened = rig.lose_reply(point)
                finish(rig, executor, client, start_small(client, service))
                assert happened.is_set(), point
    finally:
        executor.kill()


@pytest.mark.timeout(3_600 if EVERY_POINT else 300)
def test_no_crash_or_lost_reply_doubles_or_leaks_a_machine_that_is_kept(rig, tmp_path):
    executor = Executor(rig, tmp_path, "ec2", {"ec2": {"idle_budget": "$1", "idle_seconds": 600}})

    def restart():
        executor.kill()
        executor.start()

    executor.start()
    try:
        with executor.client() as client:
            eventually(lambda: any(call.caller == WORKER for call in rig.calls))
            rig.calls.clear()
            whole_life(rig, client)
            # How often each side looks for the other's news depends on the time that things take.
            looks = ("GetObject", "DescribeInstances", "HeadBucket")
            points = [p for p in rig.points() if p[1] not in looks or p[2] <= 6]
            end = (WORKER, "TerminateInstances", 1)
            assert end in points
            kills = [point for point in points if point[0] == WORKER]
            faults = [(point, restart) for point in kills] + [(point, int) for point in points]
            for point, then in faults if EVERY_POINT else [(end, restart)]:
                happened = rig.lose_reply(point, then=then)
                whole_life(rig, client)
                print(then.__name__, point, "happened" if happened.is_set() else "never came")
                assert happened.is_set() or point != end
    finally:
        executor.kill()


def whole_life(rig, client):
    """One instance is launched, idles, is lent, idles and is ended, whenever the executor is up."""

    def patiently(call):
        def once():
            with suppress(Unreachable):
                return [call()]

        return eventually(once, 120)[0]

    before, (job, inputs) = len(rig.machines), small_job("ec2")
    for configuration in ("ec2-", "-warm"):
        run, plan = (
            f"con-{secrets.token_hex(6)}",
            patiently(partial(plan_on, client, job, configuration)),
        )
        patiently(partial(client.reserve, plan, run))
        patiently(partial(client.submit, run, inputs))
        view = patiently(partial(client.end, run))
        assert (number(client, view), len(view.attempts)) == (6, 1)
    (name,) = patiently(partial(machines, client))
    patiently(partial(client.fleet.DrainMachine, fleet_pb2.DrainMachineRequest(name=name)))
    eventually(lambda: not patiently(partial(machines, client)))
    assert (len(rig.machines), rig.live()) == (before + 1, [])
    assert not list(client.store.keys("machines"))


def calls_of_a_run(rig, executor, service):
    """What the worker and the machine send, in a process that has looked for orphans already."""
    with executor.client() as client:
        eventually(lambda: any(call.caller == WORKER for call in rig.calls))
        rig.calls.clear()
        finish(rig, executor, client, start_small(client, service))
    # A process finds its bucket's region once, and an instance's status is written as time allows.
    steady = [p for p in rig.points() if p[0] == WORKER or (p[0] == "link" and p[2] <= 3)]
    return [point for point in steady if point[1] != "HeadBucket"]
