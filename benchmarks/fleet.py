"""Joined hosts: what one adds to a step, and what many add to a quote.

Name parts to run only those: `python -m benchmarks.fleet step quoting`.
"""

from __future__ import annotations

import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from statistics import median

import numpy as np

from benchmarks.harness import report, seconds
from tender import Client, Job, tpch
from tender.embedded.attach import stop
from tender.embedded.home import Home
from tender.runner.tokens import SERVER_NAME, VARIABLE, Token
from tender.runtime.channel import connect
from tender.runtime.keys import key_sha256, new_key
from tender.runtime.transport import Transport
from tender.sdk.operator import AgentOperator
from tender.v1 import host_pb2
from tender.v1.host_pb2_grpc import HostServiceStub
from tests.support.consumer import TENDER
from tests.support.servers import Redis, eventually

ROUNDS = 30
QUOTES = 60
MARKET = """
gateway.calls_per_second = 1e6
[agents.here.executor]
local.machines = [{threads = 1, memory = "1GiB", rate = "$0.05"}]
[agents.there.executor]
local.enabled = false
"""


@contextmanager
def market(broker: str | None = None) -> Iterator[tuple[Home, AgentOperator, Job]]:
    """Embedded, or with a process for each service and worker. `there` sells only hosts."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        os.environ["TENDER_HOME"] = folder
        home = Home.locate()
        (home.path / "market.toml").write_text(MARKET)
        if broker:
            stack.enter_context(process("up", "--redis", broker, "--port", "0", "--http-port", "0"))
            eventually(home.running, 180)
        else:
            stack.callback(stop, home)
        job = Job(sql=tpch.queries()["q03"], tables=tpch.generate(0.05, home.path / "data"))
        yield home, stack.enter_context(AgentOperator("there")), job


@contextmanager
def process(*arguments: str, program: str = TENDER, **variables: str) -> Iterator[None]:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([program, *arguments], env=os.environ | variables, **quiet) as child:
        try:
            yield
        finally:
            child.terminate()


def step() -> None:
    with Redis() as redis:
        for name, broker in (("embedded", None), ("on Redis", redis.url())):
            with market(broker) as (_, operator, job), Client() as client:
                made = operator.invite_host()
                share = ("--cores", "1", "--memory", "1GiB", "--rate", "0.05")
                with process("host", "join", made.address, *share, **{VARIABLE: made.token}):
                    eventually(operator.hosts)
                    times: dict[str, list[float]] = {"here": [], "there": []}
                    for _ in range(ROUNDS + 1):
                        for agent, taken in times.items():
                            run = client.run(job.replace(agents=[agent]))
                            taken.append(run.contract.seconds)
                            time.sleep(random.uniform(0.1, 0.4))
            here, there = (np.array(taken[1:]) for taken in times.values())
            report(f"{name}: a contract on the local provider, median seconds", median(here))
            report(f"{name}: a warm host adds, median seconds", median(there - here), at_most=0.3)
            report(f"{name}: the same, 90th percentile", float(np.quantile(there - here, 0.9)))


def be_hosts(address: str, count: int, varied: bool) -> None:
    """Join as so many hosts, each on its own connection. They take steps and never end them."""
    token, chance = Token.parse(os.environ[VARIABLE]), random.Random(count)
    authority = Home.locate().path / "executor.pem"
    authority.write_text(token.certificate)
    transport = Transport(authority=authority, server_name=SERVER_NAME)

    def live(facts: host_pb2.HostFacts) -> None:
        key, request = new_key(), host_pb2.TakeOrdersRequest(session="s")
        with connect(f"tls://{address}", token.secret, transport) as channel:
            join = host_pb2.JoinRequest(facts=facts, key_sha256=key_sha256(key), session="s")
            HostServiceStub(channel).Join(join, 120)
        stub = HostServiceStub(connect(f"tls://{address}", key, transport))
        while True:
            answer = stub.TakeOrders(request, 120)
            request.known_revision, request.known_attempts[:] = answer.revision, answer.attempts

    for number in range(count):
        cores = chance.choice([2, 4, 6, 8, 12, 16, 32, 48, 64]) if varied else 8
        facts = host_pb2.HostFacts(
            name=f"h{number}",
            hardware=f"model {chance.randrange(10) * varied}",
            vcpus=cores,
            memory_bytes=int(cores * 2**30 * (chance.uniform(1.6, 7) if varied else 3.4)),
            disk_bytes=chance.randrange(2**36, 2**39),
            engines=["duckdb", "command"],
            nanos_per_hour=int(cores * 4e7 * (chance.uniform(0.5, 2) if varied else 1)),
            duckdb_version=version("duckdb"),
        )
        threading.Thread(target=live, args=[facts]).start()
        time.sleep(0.025)


def quote_seconds(count: int, varied: bool) -> tuple[float, float]:
    """A whole `Client.quote` with the hosts idle, and with half as many steps as hosts running."""
    with market() as (_, operator, job), Client() as client:
        made, job = operator.invite_host(), job.replace(agents=["there"])
        script = f"from benchmarks.fleet import *; be_hosts({made.address!r}, {count}, {varied})"
        with process("-c", script, program=sys.executable, **{VARIABLE: made.token}):
            eventually(lambda: len(operator.hosts()) == count, 180)
            client.quote(job).check()

            def typical() -> float:
                # Apart, so that no quote shares the executor's view of its fleet with the last.
                times = [
                    (seconds(lambda: client.quote(job).check()), time.sleep(0.11))
                    for _ in range(QUOTES)
                ]
                return median(taken for taken, _ in times)

            idle = typical()
            contracts = [client.submit(job) for _ in range(count // 2)]
            busy = typical()
            for contract in contracts:
                client.cancel(contract)
    return idle, busy


def quoting() -> None:
    for varied in (False, True):
        kind = "of many sizes and rates" if varied else "alike"
        few, many = quote_seconds(20, varied), quote_seconds(200, varied)
        for state, base, more in zip(("idle", "at work"), few, many, strict=True):
            report(f"hosts {kind}, {state}: a quote with 20, milliseconds", 1_000 * base)
            report(f"hosts {kind}, {state}: with 200 over with 20", more / base, at_most=3)


if __name__ == "__main__":
    for part in (step, quoting):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
