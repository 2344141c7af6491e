"""Runs to try the run-time model on: public, synthetic, and measured here."""

from __future__ import annotations

import base64
import bz2
import csv
import hashlib
import itertools
import lzma
import math
import re
import sysconfig
import tempfile
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import seconds
from tender import tpch
from tender.core.estimation import Run

Jobs = dict[str, list[Run]]

SCOUT, BELL = "data/runs/scout_multinode.csv", "data/runs/bell_runs.csv"
MACHINES = "data/prices/prices_for_measured_types.csv"

_GIB_PER_VCPU = {"c": 2, "m": 4, "r": 8}
_SCOUT_SIZES = {"huge": 1.0, "bigdata": 2.0}
"""Wherever Scout records input bytes, "bigdata" has twice those of "huge"."""


def by_job(runs: Iterable[Run]) -> Jobs:
    """The runs of each job."""
    jobs: Jobs = defaultdict(list)
    for run in runs:
        jobs[run.job].append(run)
    return dict(jobs)


def rows(path: Path) -> list[dict[str, str]]:
    """A clean CSV file."""
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def scout(runs: Path, machines: Path, *, merge_sizes: bool = False) -> Jobs:
    """Scout's 18 jobs, or its 9 programs with two input sizes each."""
    types = {row["instance_type"]: row for row in rows(machines)}
    return by_job(
        Run(
            " ".join([row["workload"], row["framework"], "" if merge_sizes else row["datasize"]]),
            row["instance_type"],
            int(row["nodes"]),
            float(types[row["instance_type"]]["vcpus"]),
            float(types[row["instance_type"]]["ram_gib"]),
            _SCOUT_SIZES[row["datasize"]] if merge_sizes else 1.0,
            float(row["seconds"]),
            row["completed"] == "true",
        )
        for row in rows(runs)
    )


def hourly(machines: Path) -> dict[str, float]:
    """The dollars that an hour of each of Scout's types costs."""
    return {row["instance_type"]: float(row["us_east_1_usd_per_hour"]) for row in rows(machines)}


def bell(runs: Path) -> Jobs:
    """Bell's 6 jobs. It names no machine, so all hardware columns but `nodes` are constant."""
    return by_job(
        Run(row["job"], "node", int(row["nodes"]), 1, 1, 1, float(row["runtime_ms"]) / 1000)
        for row in rows(runs)
    )


def synthetic(seed: int, jobs: int, nodes: Sequence[int], size_span: float) -> Jobs:
    """Jobs on 9 machine types at 4 input sizes, the largest `size_span` times the smallest.

    The formula is on purpose not the model's: it has a sort's n·log n, disk time that ignores
    vCPUs, a logarithmic tree of nodes, and for half of the jobs a logistic memory cliff.
    """
    random = np.random.default_rng(seed)
    slowness = {family: random.normal(0, 0.1) for family in _GIB_PER_VCPU}
    sizes = np.geomspace(size_span**-0.5, size_span**0.5, 4).tolist()
    runs = []
    for job in range(jobs):
        start, cpu, disk, serial, tree = np.exp(random.normal([3, 7, 4, 2, 1], [0.5, 1, 1, 1, 1]))
        sorts, cliff = random.choice([0, 1]), random.choice([0, 0, 0.5, 1.2])
        fits = 16 * float(np.median(nodes)) * math.exp(random.normal())
        noise, sensitivity = random.uniform(0.02, 0.08), random.normal(1, 0.4)
        for family, vcpus, count, size in itertools.product(slowness, (2, 4, 8), nodes, sizes):
            memory = vcpus * _GIB_PER_VCPU[family]
            work = cpu * size * (1 + sorts * math.log(size) / 15) / (count * vcpus**0.9)
            work *= math.exp(sensitivity * slowness[family])
            work *= math.exp(cliff / (1 + (count * memory / (size * fits)) ** 6))
            taken = start + work + size * (disk / count + serial) + tree * math.log(count)
            taken *= math.exp(noise * random.standard_t(5))
            runs.append(Run(f"job {job}", f"{family}.{vcpus}", count, vcpus, memory, size, taken))
    return by_job(runs)


def local(scales: Sequence[float], repeats: int) -> Jobs:
    """The 22 TPC-H queries on DuckDB with 1 and 2 threads, timed by the clock after a warm-up."""
    import duckdb

    runs = []
    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as database:
        data = {scale: tpch.generate(scale, Path(folder) / str(scale)) for scale in scales}
        for repeat, scale, threads in itertools.product(range(repeats + 1), scales, (1, 2)):
            database.execute(f"set threads = {threads}; set memory_limit = '2GiB'")
            for table, path in data[scale].items():
                database.read_parquet(str(path)).create_view(table)
            for name, sql in tpch.queries().items():
                taken = seconds(partial(lambda text: database.execute(text).fetchall(), sql))
                if repeat:
                    runs.append(Run(name, "local", 1, threads, 2, scale, taken))
    return by_job(runs)


def programs(files: int) -> Jobs:
    """Ten small programs, each on the same files of this Python's libraries, in CPU time.

    The files are of 100 kB to 2 MB and of all kinds, so that their content matters too.
    """
    work = {
        "zlib": zlib.compress,
        "bzip2": bz2.compress,
        "xz": partial(lzma.compress, preset=1),
        "hash": lambda data: hashlib.sha3_512(data).digest(),
        "base85": base64.b85encode,
        "sort lines": lambda data: sorted(data.splitlines()),
        "count words": lambda data: Counter(data.split()),
        "find names": re.compile(rb"[A-Za-z_]\w+").findall,
        "sort bytes": sorted,
        "stretch a key": lambda data: hashlib.pbkdf2_hmac("sha256", data, b"", 20_000),
    }
    found = sorted(Path(sysconfig.get_path("purelib")).rglob("*.*"))
    fitting = [path for path in found if path.is_file() and 1e5 < path.stat().st_size < 2e6]
    runs = []
    for path in fitting[:: max(1, len(fitting) // files)][:files]:
        content = path.read_bytes()
        for name, program in work.items():
            taken = seconds(partial(program, content), time.process_time)
            runs.append(Run(name, "local", 1, 1, 2, len(content), max(taken, 1e-6)))
    return by_job(runs)
