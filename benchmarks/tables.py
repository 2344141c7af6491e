"""The whole first `tender run` on a table: against DuckDB, at ten times the size, and as it grows.

Each run has a new home, whose market is up and has seen neither the query nor the table.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from statistics import median

import duckdb
import psutil
import pyarrow.parquet as pq
from pyarrow import csv

from benchmarks.harness import report, seconds
from benchmarks.main_job import TENDER, as_installed, call, fresh_home
from tender import Client, Job, tpch
from tender.embedded.attach import attach
from tender.sdk import Observer

LINEITEM = "select l_returnflag, l_linestatus, sum(l_quantity), avg(l_discount) from t group by all"
ORDERS = "select o_orderpriority, count(*), sum(o_totalprice) from t group by all"
FILES = {
    "lineitem.csv": ("lineitem", 2_000_000, LINEITEM),
    "orders.csv": ("orders", 1_500_000, ORDERS),
    "orders.jsonl": ("orders", 1_500_000, ORDERS),
}
CONVERT = "import sys, duckdb; duckdb.read_{}(sys.argv[1]).write_parquet(sys.argv[2])"


def export(scratch: Path, name: str, rows: int) -> Path:
    source, target = tpch.generate(1, scratch)[FILES[name][0]], scratch / f"{rows}-{name}"
    kind = "csv" if name.endswith("csv") else "json"
    with duckdb.connect() as database:
        database.execute("set enable_progress_bar = false")
        database.execute(f"copy (from '{source}' limit {rows}) to '{target}' (format {kind})")
    return target


@contextmanager
def market(scratch: Path, others: int) -> Iterator[None]:
    """Meanwhile each of the other consumers buys a small job every second."""
    done = threading.Event()

    def buy() -> None:
        with Client() as client:
            while not done.wait(1):
                client.run(Job(sql="select sum(range) from range(100000)"))

    with fresh_home(scratch) as home:
        attach(home)
        threads = [threading.Thread(target=buy) for _ in range(others)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join()


def command(scratch: Path, table: Path, sql: str) -> list[str]:
    return [TENDER, "run", "--sql", sql, "--table", f"t={table}", "--out", str(scratch / "out")]


def speed(scratch: Path, options: argparse.Namespace) -> None:
    for name, (_, rows, sql) in FILES.items():
        path, ours, theirs = export(scratch, name, rows), [], []
        convert = CONVERT.format("csv" if name.endswith("csv") else "json")
        direct = partial(call, sys.executable, "-c", convert, str(path), str(scratch / "t.parquet"))
        for _ in range(options.rounds):
            with market(scratch, options.others):
                ours.append(seconds(partial(call, *command(scratch, path, sql))))
                theirs.append(seconds(direct))
        report(f"{name}, {path.stat().st_size / 1e6:.0f} MB, DuckDB's seconds", median(theirs))
        ratio = median(a / b for a, b in zip(ours, theirs, strict=True))
        report(f"{name}, first run / DuckDB's conversion", ratio, at_most=4)


def peak_mebibytes(scratch: Path, table: Path, sql: str) -> float:
    with market(scratch, 0):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        client, peak = psutil.Popen(command(scratch, table, sql), **quiet), 0
        while client.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, client.memory_info().rss)
            time.sleep(0.005)
    if client.returncode:
        raise SystemExit(f"tender failed on {table}")
    return peak / 2**20


def memory(scratch: Path, _: argparse.Namespace) -> None:
    for name, rows in (("lineitem.csv", 600_000), ("orders.jsonl", 150_000)):
        small, large = (
            peak_mebibytes(scratch, export(scratch, name, count), FILES[name][2])
            for count in (rows, 10 * rows)
        )
        report(f"{name}, peak MiB at {rows:,} rows", small)
        report(f"{name}, peak at ten times the rows / that", large / small, at_most=1.25)


def add_days(folder: Path, suffix: str, days: range, rows: int) -> int:
    """Gives the bytes that were added."""
    orders = duckdb.read_parquet(str(tpch.generate(1, folder.parent)["orders"])).to_arrow_table()
    write, size = pq.write_table if suffix == "parquet" else csv.write_csv, 0
    for day in days:
        (path := folder / f"day={day}" / f"0.{suffix}").parent.mkdir(parents=True)
        write(orders.slice(day * rows, rows), path)
        size += path.stat().st_size
    return size


def files(scratch: Path, options: argparse.Namespace) -> None:
    for suffix in ("csv", "parquet"):
        times = []
        for count in (1_000, 10_000):
            add_days(folder := scratch / f"{count}-{suffix}", suffix, range(count), 100)
            with market(scratch, options.others):
                times.append(seconds(partial(call, *command(scratch, folder, ORDERS))))
        report(f"1,000 small {suffix} files, seconds", times[0])
        report(f"10,000 small {suffix} files / that", times[1] / times[0], at_most=10)


class Sent(Observer):
    size_bytes = 0

    def uploaded(self, sent_bytes: int, total_bytes: int) -> None:
        self.size_bytes = total_bytes


def growth(scratch: Path, _: argparse.Namespace) -> None:
    def stored() -> int:
        found = (path.stat() for path in Path(os.environ["TENDER_HOME"]).rglob("*"))
        return sum({each.st_ino: each.st_size for each in found}.values())

    def sent(folder: Path, sql: str) -> int:
        with Client() as client:
            client.run(Job(sql=sql, tables={"t": folder}), observer=(observer := Sent()))
        return observer.size_bytes

    for suffix in ("csv", "parquet"):
        add_days(folder := scratch / f"growing-{suffix}", suffix, range(10), 130_000)
        with market(scratch, 0):
            sent(folder, ORDERS)
            before, added = stored(), add_days(folder, suffix, range(10, 11), 130_000)
            name = f"an eleventh {suffix} partition of {added / 1e6:.1f} MB"
            report(f"{name}, sent / its size", sent(folder, ORDERS) / added, at_most=1.2)
            report(f"{name}, home's growth / its size", (stored() - before) / added, at_most=4)
        with market(scratch, 0):
            one_day = sent(folder, "select count(*) from t where day = 10")
            report(f"{name}, sent for that day alone / its size", one_day / added, at_most=1.2)


def main() -> None:
    parts = {part.__name__: part for part in (speed, memory, files, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--others", type=int, default=0, help="other consumers on the market")
    options = parser.parse_args()
    as_installed()
    with tempfile.TemporaryDirectory() as scratch:
        for name in [options.only] if options.only else parts:
            parts[name](Path(scratch), options)


if __name__ == "__main__":
    main()
