"""The market under load: quotes a second, many agents, memory, and a long past.

Name parts to run only those: `python -m benchmarks.market_load rate agents memory past`.
"""

from __future__ import annotations

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks.harness import report, seconds
from benchmarks.no_op_tree import method_at
from tender import Client, Job, tpch
from tender.embedded.attach import locate_gateway, stop
from tender.embedded.home import Home
from tender.jobs import prepare
from tender.v1 import gateway_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tests.support.market import running_market
from tests.support.puppet import Buyer, puppet_agent

CALLERS = 4
Call = Callable[[], object]


@contextmanager
def real_market(agents: int) -> Iterator[tuple[Call, psutil.Process]]:
    """A call that gets quotes for a job that every agent has run, and the market's process."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TENDER_HOME"] = folder
        home, names = Home.locate(), [f"agent-{number}" for number in range(agents)]
        lines = ["gateway.calls_per_second = 1e6", *(f"[agents.{name}]" for name in names)]
        (home.path / "market.toml").write_text("\n".join(lines))
        tables = tpch.generate(0.01, home.path / "data")
        job = Job(sql=tpch.queries()["q03"], tables=tables)
        try:
            with Client() as client:
                for name in names:
                    client.run(job.replace(agents=[name]))
            request = gateway_pb2.RequestQuotesRequest(job=prepare(job, home.cache).job)
            with locate_gateway().channel() as channel:
                stub = GatewayServiceStub(channel)

                def quote() -> None:
                    tender = stub.RequestQuotes(request, 60).tender
                    if len(tender.quotes) != agents:
                        raise RuntimeError(f"not every agent quoted: {tender.declined}")

                yield quote, psutil.Process(home.pid())
        finally:
            stop(home)


@contextmanager
def no_op_market(agents: int) -> Iterator[Call]:
    command = [sys.executable, "-c", f"from benchmarks.no_op_tree import main; main({agents})"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as tree:
        method = method_at(tree.stdout.readline().strip())
        yield lambda: method(b"", 60)


def load(call: Call, count: int, callers: int = CALLERS) -> tuple[float, list[float]]:
    """Calls a second, and each call's time."""
    started = time.perf_counter()
    with ThreadPoolExecutor(callers) as pool:
        times = list(pool.map(seconds, [call] * count))
    return count / (time.perf_counter() - started), times


def rate() -> None:
    with real_market(3) as (real, _), no_op_market(3) as no_op:
        load(real, 50), load(no_op, 50)
        rounds = [(load(real, 300), load(no_op, 300)) for _ in range(5)]
    for index, name in enumerate(("real", "no-op")):
        report(f"{name}: tenders a second", median(each[index][0] for each in rounds))
        times = [t for each in rounds for t in each[index][1]]
        report(f"{name}: p99 in ms, {CALLERS} callers", 1_000 * np.quantile(times, 0.99))
    report("real over no-op", median(real[0] / no_op[0] for real, no_op in rounds), at_least=0.5)


def agents() -> None:
    with real_market(20) as (real, _), no_op_market(20) as no_op:
        for name, call in (("real", real), ("no-op", no_op)):
            load(call, 10, 1)
            times = load(call, 200, 1)[1]
            report(f"20 agents, {name}: median in ms", 1_000 * median(times))
            report(f"20 agents, {name}: p99 in ms", 1_000 * np.quantile(times, 0.99))


def memory() -> None:
    with real_market(3) as (real, process):
        load(real, 1_000)
        early = process.memory_info().rss
        load(real, 9_000)
        report("MiB after 1,000 tenders", early / 2**20)
        report("after 10,000, over that", process.memory_info().rss / early, at_most=1.1)


def _times_with_a_past(count: int) -> list[float]:
    """How long it takes to list contracts, to read the statement, and to deliver and settle."""
    with (
        tempfile.TemporaryDirectory() as folder,
        running_market(Path(folder), agents={}, gateway={"calls_per_second": 1e6}) as market,
        puppet_agent(market, "solo", price=1e-6) as agent,
    ):
        buyer = Buyer(market.consumer)

        def settle() -> float:
            agent.register()
            contract_id = buyer.buy()
            return seconds(lambda: (agent.deliver(contract_id), buyer.ended(contract_id)))

        settle()
        _copy_the_contract(Path(folder) / "market", count)
        calls = (
            lambda: buyer.stub.ListContracts(gateway_pb2.ListContractsRequest()),
            lambda: buyer.stub.GetStatement(gateway_pb2.GetStatementRequest()),
        )
        listing = [median(seconds(call) for _ in range(40)) for call in calls]
        return [*listing, median(settle() for _ in range(40))]


def past() -> None:
    figures = map(_times_with_a_past, (10_000, 100_000))
    for name, few, many in zip(("contracts", "statement", "settling"), *figures, strict=True):
        report(f"{name}: ms with 10,000 past contracts", 1_000 * few)
        report(f"{name}: with 100,000, over that", many / few, at_most=2)


def _copy_the_contract(folder: Path, count: int) -> None:
    """Write many older copies of the one settled contract's rows: buying them would take hours."""
    stem = "printf('c-%020x', n * 2654435761 % 4294967296)"
    shifted = "transfer_id + 4 * n"
    for database, table, where, changes in (
        (
            "gateway",
            "gateway_contracts",
            "1",
            {"contract_id": stem, "created_us": "created_us - n", "due_at_us": "purge_us"},
        ),
        ("settlement", "settlement_escrows", "1", {"contract_id": stem}),
        (
            "settlement",
            "settlement_transfers",
            "transfer_id > 1",
            {"transfer_id": shifted, "reference": stem},
        ),
        ("settlement", "settlement_entries", "transfer_id > 1", {"transfer_id": shifted}),
    ):
        with closing(sqlite3.connect(folder / f"{database}.db", timeout=60)) as db, db:
            names = [row[1] for row in db.execute(f"PRAGMA table_info({table})")]
            columns = ", ".join(changes.get(name, f'"{name}"') for name in names)
            db.execute(
                f"INSERT INTO {table} WITH RECURSIVE s(n) AS "
                f"(SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < {count}) "
                f"SELECT {columns} FROM s, {table} WHERE {where}"
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rate, agents, memory, past)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
