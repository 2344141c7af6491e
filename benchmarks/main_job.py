"""What the market adds to a SQL job: time on a large one, time on a tiny one, and memory."""

from __future__ import annotations

import argparse
import compileall
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median
from unittest import mock

import psutil

from benchmarks.harness import ROOT, report, seconds
from tender import Client, Job, tpch
from tender.embedded.attach import attach, stop
from tender.embedded.home import Home

TENDER = str(Path(sys.executable).with_name("tender"))
IMPORTS = "import grpc, celery, sqlalchemy, scipy.optimize, duckdb"
DIRECT = """
import json, sys, duckdb
threads, tables, queries, out = json.loads(sys.argv[1])
database = duckdb.connect(config={"threads": threads})
for name, path in tables.items():
    database.execute(f"create view {name} as from read_parquet('{path}')")
for name, sql in queries.items():
    database.execute(f"copy ({sql}) to '{out}/{name}.parquet'")
"""


def call(*command: str) -> None:
    """Run a program to its end, quietly."""
    ran = subprocess.run(command, capture_output=True, text=True)
    if ran.returncode:
        raise SystemExit(f"{command[0]} failed: {ran.stderr}")


@contextmanager
def fresh_home(scratch: Path) -> Iterator[Home]:
    """An empty home, whose market is stopped afterwards."""
    os.environ["TENDER_HOME"] = tempfile.mkdtemp(dir=scratch)
    home = Home.locate()
    try:
        yield home
    finally:
        stop(home)


def workload(scratch: Path, scale: float, rounds: int) -> None:
    """The 22 queries from acceptance to settlement, against a fresh DuckDB process."""
    tables = {name: str(path) for name, path in tpch.generate(scale, scratch).items()}
    job = Job(sql=str(tpch.QUERY_FOLDER / "*.sql"), tables=tables)
    pairs, outside = [], []
    # Split over several machines, the job would have no one thread count to compare with.
    unsplit = mock.patch.dict(os.environ, TENDER_AGENT_PLANNING_SECONDS="0")
    with unsplit, fresh_home(scratch), Client() as client:
        agent = client.run(job).quote.agent  # Stages the data with this agent.
        for _ in range(rounds):
            quote = client.quote(job.replace(agents=[agent])).best
            started = time.perf_counter()
            contract = client.wait(client.accept(quote))
            market = time.perf_counter() - started
            if contract.state != "settled":
                raise SystemExit(f"The job failed: {contract.reason}")
            threads = int(re.findall(r"^local-(\d+)x", quote.configuration)[0])
            orders = json.dumps([threads, tables, tpch.queries(), str(scratch)])
            outside.append(market - sum(task.seconds for task in contract.tasks))
            pairs.append((market, seconds(lambda o=orders: call(sys.executable, "-c", DIRECT, o))))
    report(f"22 queries directly on {threads} thread(s), seconds", median(d for _, d in pairs))
    report("22 queries, the market's seconds outside the queries", median(outside))
    report("22 queries, market / direct", median(m / d for m, d in pairs), at_most=1.15)


def one_row(scratch: Path, rounds: int) -> None:
    """A known one-row `tender run`, against importing the dependencies."""
    (scratch / "one.csv").write_text("n\n1\n")
    job = ["--sql", "select n from one", "--table", f"one={scratch / 'one.csv'}"]
    command = [TENDER, "run", *job, "--out", str(scratch / "one")]
    cold, warm, imports = [], [], []
    with fresh_home(scratch) as home:
        for _ in range(3):
            call(*command)
        for _ in range(rounds):
            stop(home)
            imports.append(seconds(lambda: call(sys.executable, "-c", IMPORTS)))
            cold.append(seconds(lambda: call(*command)) / imports[-1])
            warm.append(seconds(lambda: call(*command)) / imports[-1])
    report("importing the dependencies, seconds", median(imports))
    report("one row, market stopped / imports", median(cold), at_most=4)
    report("one row, market up / imports", median(warm), at_most=1.5)


def peak_memory(scratch: Path, scale: float) -> tuple[float, float]:
    """The client's and the market's peak MiB, while `lineitem` goes up and half comes back."""
    table = tpch.generate(scale, scratch)["lineitem"]
    sql = "select l_orderkey, l_partkey, l_extendedprice, l_comment from lineitem"
    command = [TENDER, "run", "--sql", sql, "--table", f"lineitem={table}"]
    with fresh_home(scratch) as home:
        market = psutil.Process(attach(home).pid)
        client = psutil.Popen(
            [*command, "--out", str(home.path / "out")],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        peaks = [0, 0]
        while client.poll() is None:
            with suppress(psutil.NoSuchProcess):
                now = [process.memory_info().rss for process in (client, market)]
                peaks = list(map(max, peaks, now))
            time.sleep(0.005)
        if client.returncode:
            raise SystemExit(f"tender failed: {client.stderr.read().decode()}")
    return peaks[0] / 2**20, peaks[1] / 2**20


def memory(scratch: Path, scale: float) -> None:
    """Peak memory for an input and a result, and for ten times as much."""
    small, large = peak_memory(scratch, scale / 10), peak_memory(scratch, scale)
    for name, before, after in zip(("client", "market"), small, large, strict=True):
        report(f"{name} peak on the smaller input, MiB", before)
        report(f"{name} peak, tenfold input / smaller", after / before, at_most=1.25)


def main() -> None:
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["workload", "one-row", "memory"])
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    for name in ("TENDER_GATEWAY", "TENDER_API_KEY", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(name, None)
    for folder in ("shared", "services"):
        compileall.compile_dir(ROOT / folder, quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        if options.only in (None, "one-row"):
            one_row(Path(scratch), options.rounds)
        if options.only in (None, "workload"):
            workload(Path(scratch), options.scale, options.rounds)
        if options.only in (None, "memory"):
            memory(Path(scratch), options.scale)


if __name__ == "__main__":
    main()
