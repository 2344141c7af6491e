"""Machines: the steadiness of a measured speed, DuckDB's serial share, and a quote on AWS.

`python -m benchmarks.machines [PART...] [--data FOLDER]`. See docs/figures/machines.md.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median

import numpy as np
import pytest

from benchmarks.harness import report, seconds
from tender import Client, Job, tpch
from tender.processor import measure_core_speed
from tender_estimator.estimates import _ANSWER_SECONDS
from tender_estimator.scaling import ENGINES
from tender_executor.providers.aws.catalogue import Catalogue
from tests.support.aws import endpoint
from tests.support.market import running_market

SCALES = (0.25, 1, 4)
THREADS = 4
QUOTES, FRESH_QUOTES = 25, 3


def _spin() -> None:
    while True:
        sorted(range(10_000), key=hash)


@contextmanager
def _busy(count: int) -> Iterator[None]:
    spinners = [multiprocessing.Process(target=_spin, daemon=True) for _ in range(count)]
    for each in spinners:
        each.start()
    try:
        yield
    finally:
        for each in spinners:
            each.terminate()


def speed(_: Path) -> None:
    found = []
    for label, count in (("as it is", 0), ("two busy processes a core", 2 * os.cpu_count())):
        with _busy(count):
            speeds = [time.sleep(0.1) or measure_core_speed() for _ in range(50)]
        report(f"{label}: median speed", median(speeds))
        found += speeds
    report("the greatest of 100 speeds over the least", max(found) / min(found), at_most=1.4)
    report("CPU seconds of one", seconds(measure_core_speed, time.thread_time), at_most=0.03)


def _answer(files: dict[str, Path], line: Connection) -> None:
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    import duckdb

    database = duckdb.connect(config={"threads": THREADS})
    for name, path in files.items():
        database.read_parquet(str(path)).create_view(name)
    while sql := line.recv():
        database.execute(sql).fetchall()
        line.send("done")


def _threads(pid: int) -> tuple[float, int]:
    """A process's CPU seconds, and how many of its threads run or wait for a core."""
    used = runnable = 0
    for task in Path(f"/proc/{pid}/task").iterdir():
        used += int((task / "schedstat").read_text().split()[0])
        runnable += (task / "stat").read_text().rpartition(") ")[2][0] == "R"
    return used / 1e9, runnable


def _work_and_span(pid: int, line: Connection, sql: str) -> tuple[float, float]:
    """A query's CPU time, and its time were there a core for each thread: ∫ dCPU / runnable.

    The threads share one core, so this needs neither more cores nor a quiet host.
    """
    first = before = _threads(pid)
    line.send(sql)
    span, done = 0.0, False
    while not done:
        done, now = line.poll(0.002), _threads(pid)
        span += (now[0] - before[0]) * sum(0.5 / max(each[1], 1) for each in (before, now))
        before = now
    line.recv()
    return before[0] - first[0], span


def serial(data: Path) -> None:
    for scale in SCALES:
        line, theirs = multiprocessing.Pipe()
        child = multiprocessing.get_context("spawn").Process(
            target=_answer, args=(tpch.generate(scale, data), theirs), daemon=True
        )
        child.start()
        _work_and_span(child.pid, line, tpch.queries()["q06"])
        timed = [_work_and_span(child.pid, line, sql) for sql in tpch.queries().values()]
        line.send("")
        child.join()
        work, span = np.array(timed).T
        shares = (span / work - 1 / THREADS) / (1 - 1 / THREADS)
        report(f"scale {scale}: median CPU seconds of a query", median(work))
        report(f"scale {scale}: median serial share", median(shares))
        assumed = ENGINES["duckdb"].serial_share_of(median(work))
        report(f"scale {scale}: the estimator's share for that work", assumed)


def quoting(data: Path) -> None:
    """The CPU time of the whole market. A quote makes no call to AWS, so moto is only the store."""
    shipped, tables = Catalogue.read("us-east-1").ec2, tpch.generate(SCALES[0], data)
    menus = {"8 types": list(shipped)[:8], "the usual types": [], "every type": list(shipped)}
    queries = tpch.queries()
    jobs = {"1 query": queries["q03"], "5 queries": dict(list(queries.items())[:5])}
    with (
        endpoint.serving(endpoint.moto_application()) as url,
        pytest.MonkeyPatch.context() as patch,
        tempfile.TemporaryDirectory() as folder,
    ):
        endpoint.point_at(url, patch)
        patch.setenv("TENDER_HOME", folder)
        agents = {f"a{n}": _agent(machines) for n, machines in enumerate(menus.values())}
        with (
            running_market(
                Path(folder), agents=agents, gateway={"calls_per_second": 1e6}
            ) as market,
            Client(market.gateway, market.key) as client,
        ):
            for size, sql in jobs.items():
                for name, menu in zip(agents, menus, strict=True):
                    job = Job(sql=sql, tables=tables).replace(agents=[name])
                    client.quote(job).check()
                    quote = partial(client.quote, job)
                    taken = [seconds(quote, time.process_time) for _ in range(QUOTES)]
                    report(f"{size}, {menu}: CPU seconds of a quote", median(taken))
                    taken = []
                    for _ in range(FRESH_QUOTES):
                        time.sleep(_ANSWER_SECONDS)
                        taken.append(seconds(quote, time.process_time))
                    report(f"{size}, {menu}: the same, with no estimate remembered", median(taken))


def _agent(machines: list[str]) -> dict[str, object]:
    ec2 = {"subnets": ["a"], "security_group": "g", "machines": machines}
    aws = {"region": endpoint.REGION, "spend_cap": "$50", "ec2": ec2}
    store = f"s3://{endpoint.new_bucket()}"
    return {"executor": {"store": store, "local": {"enabled": False}, "aws": aws}}


if __name__ == "__main__":
    parts = {"speed": speed, "serial": serial, "quoting": quoting}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, help="where TPC-H is kept between runs")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in given.parts or parts:
            parts[part](given.data or Path(scratch))
