"""What the market adds to a SQL job: time on a large one, time on a tiny one, and memory."""

from __future__ import annotations

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median

import psutil

from benchmarks.harness import ROOT, report, seconds
from tender import tpch
from tender.capacity import usable_cores
from tender.embedded.attach import attach, stop
from tender.embedded.home import Home

TENDER = str(Path(sys.executable).with_name("tender"))
REPEATS = 3
IMPORTS = "import grpc, celery, sqlalchemy, scipy.optimize, duckdb"
DIRECT = """
import json, os, sys, duckdb
threads, tables, queries, out = json.loads(sys.argv[1])
os.chdir(out)
database = duckdb.connect(config={"threads": threads})
for name, path in tables.items():
    database.execute(f"create view {name} as from read_parquet('{path}')")
for name, sql in queries.items():
    database.execute(f"copy ({sql}) to '{out}/{name}.parquet'" if name else sql)
"""
SCRIPT = """
set variable since = date '1995-01-01';
create macro net(price, discount) as price * (1 - discount);
create view recent as select * from lineitem where l_shipdate >= getvariable('since');
create table per_order as
  select l_orderkey, sum(net(l_extendedprice, l_discount)) as revenue from recent group by 1;
create table per_customer as
  select o_custkey, sum(revenue) as revenue, count(*) as n
  from per_order join orders on o_orderkey = l_orderkey group by 1;
copy (from per_customer order by revenue desc limit 100) to 'top.csv';
copy (select c_mktsegment, median(revenue), sum(n)
  from per_customer join customer on c_custkey = o_custkey group by 1) to 'segments.csv';
"""


def call(*command: str) -> None:
    """Run a program to its end, quietly."""
    ran = subprocess.run(command, capture_output=True, text=True)
    if ran.returncode:
        raise SystemExit(f"{command[0]} failed: {ran.stderr}")


def as_installed() -> None:
    """Have commands use the embedded market, and compiled bytecode."""
    for name in ("TENDER_GATEWAY", "TENDER_API_KEY", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(name, None)
    for folder in ("shared", "services"):
        compileall.compile_dir(ROOT / folder, quiet=1)


@contextmanager
def fresh_home(scratch: Path) -> Iterator[Home]:
    """An empty home, whose market is stopped afterwards."""
    os.environ["TENDER_HOME"] = tempfile.mkdtemp(dir=scratch)
    home = Home.locate()
    try:
        yield home
    finally:
        stop(home)


def workload(scratch: Path, scale: float, rounds: int, script: str = "") -> None:
    """The whole `tender run` of the 22 queries or a script, against a fresh DuckDB on every core.

    Each round has a new home, whose market is up and has seen neither the queries nor the tables.
    """
    tables = {name: str(path) for name, path in tpch.generate(scale, scratch).items()}
    orders = json.dumps(
        [usable_cores(), tables, {"": script} if script else tpch.queries(), str(scratch)]
    )
    command = [TENDER, "run", "--sql", script or str(tpch.QUERY_FOLDER / "*.sql")]
    command += [word for name, path in tables.items() for word in ("--table", f"{name}={path}")]
    command += ["--out", str(scratch / "out")]
    directs: list[float] = []

    def ratio() -> float:
        market = seconds(lambda: call(*command))
        directs.append(seconds(lambda: call(sys.executable, "-c", DIRECT, orders)))
        return market / directs[-1]

    first, later = [], []
    for _ in range(rounds):
        with fresh_home(scratch) as home:
            attach(home)
            first.append(ratio())
            later += [ratio() for _ in range(REPEATS)]
    what, targets = ("a script", (None, None)) if script else ("22 queries", (2.5, 1.3))
    report(f"{what} directly on {usable_cores()} threads, seconds", median(directs))
    report(f"{what}, the first time / direct", median(first), at_most=targets[0])
    report(f"{what}, after that / direct", median(later), at_most=targets[1])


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
    parser.add_argument("--only", choices=["workload", "script", "one-row", "memory"])
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    as_installed()
    with tempfile.TemporaryDirectory() as scratch:
        if options.only in (None, "one-row"):
            one_row(Path(scratch), options.rounds)
        if options.only in (None, "workload"):
            workload(Path(scratch), options.scale, options.rounds)
        if options.only in (None, "script"):
            workload(Path(scratch), options.scale, options.rounds, SCRIPT)
        if options.only in (None, "memory"):
            memory(Path(scratch), options.scale)


if __name__ == "__main__":
    main()
