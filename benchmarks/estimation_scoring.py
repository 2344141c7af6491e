"""Times queries in the engine, and scores an estimator's answers against those times."""

from __future__ import annotations

import contextlib
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from statistics import median

import duckdb
import numpy as np
import psutil

from benchmarks.harness import report
from tender import tpch
from tender.engines.queries import Query, run_queries, table_orders
from tender.engines.work import Limits, Monitor, WorkFailed
from tender.v1 import estimator_pb2, job_pb2, machines_pb2
from tests.support.estimator import (
    configuration,
    described,
    quantile,
    running_estimator,
    sql_job,
    width,
)

Files = Mapping[str, Path]
Times = Mapping[str, float]
SAMPLE_SHARE = 0.05


class WallClock(Monitor):
    def __init__(self) -> None:
        super().__init__()
        self.seconds: dict[str, float] = {}
        self.peak_bytes: dict[str, int] = {}

    def held(self, task: str, peak_bytes: int) -> None:
        self.peak_bytes[task] = peak_bytes

    def finished(self, task: str, seconds: float) -> None:
        self.seconds[task] = seconds


class CpuClock(WallClock):
    """Reads the engine's CPU time, in steps of 10 ms, as each of its queries starts and ends."""

    def __init__(self, processes: Callable[[], list[psutil.Process]]) -> None:
        super().__init__()
        self._find = processes

    def started(self, task: str) -> None:
        self._processes = self._find()
        self._before = self._used()

    def _used(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in self._processes)

    def finished(self, task: str, seconds: float) -> None:
        with contextlib.suppress(psutil.Error):
            seconds = max(self._used() - self._before, 0.005)
        self.seconds[task] = seconds


class Benchmark:
    def __init__(self, scale: float, data: Path, scratch: Path, cpu: bool) -> None:
        self.scale, self.data, self.scratch, self.cpu = scale, data, scratch, cpu
        self.tpch_times = cache(lambda: self.run(tpch.generate(scale, data), tpch.queries()))

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def run(
        self, files: Files, queries: Mapping[str, str], on: machines_pb2.Configuration | None = None
    ) -> Times:
        """The time of each query that finishes, in the engine that the executor uses."""
        return self.measure(files, queries, on or configuration()).seconds

    def measure(
        self, files: Files, queries: Mapping[str, str], on: machines_pb2.Configuration
    ) -> WallClock:
        folder, clock = self.folder(), CpuClock(lambda: psutil.Process().children(recursive=True))
        tables = {name: table_orders([path]) for name, path in files.items()}
        left = [Query(name, sql, folder / f"{name}.parquet") for name, sql in queries.items()]
        monitor = clock if self.cpu else WallClock()
        while left:
            try:
                run_queries(left, tables, {}, Limits(on.vcpus, on.memory_bytes), folder, monitor)
                break
            except WorkFailed as failure:
                left = left[[query.name for query in left].index(failure.task) + 1 :]
        return monitor

    def job(self, files: Files, queries: Mapping[str, str], **options: float) -> job_pb2.Job:
        return sql_job(queries, described(files, self.data / "statistics", **options))

    def score(
        self,
        label: str,
        job: job_pb2.Job,
        truth: Times,
        method: str | None = None,
        on: machines_pb2.Configuration | None = None,
        at_most: float | None = None,
        **settings: str,
    ) -> list[estimator_pb2.TimeEstimate]:
        with running_estimator(self.folder(), methods=method, **settings) as estimator:
            started = time.perf_counter()
            estimates = estimator.estimate(job, [on or configuration()])
            report(f"{label}, seconds to estimate", time.perf_counter() - started)
        of = {task.name: each for task, each in zip(job.tasks, estimates, strict=True)}
        errors(label, {name: quantile(each) for name, each in of.items()}, truth, at_most)
        inside = [quantile(of[n], 0.05) <= t <= quantile(of[n], 0.95) for n, t in truth.items()]
        report(f"{label}, 90% coverage", float(np.mean(inside)))
        report(f"{label}, 90% width (p95 / p05)", median(map(width, estimates)))
        return estimates

    def compare(
        self,
        label: str,
        files: Files,
        queries: Mapping[str, str],
        truth: Times,
        at_most: float | None = None,
    ) -> None:
        job = self.job(files, queries)
        self.score(label, job, truth, at_most=at_most)
        self.score(f"{label}, optimiser alone", job, truth, "optimiser")
        shared = self.job(files, queries, sample=SAMPLE_SHARE)
        self.score(f"{label}, shared sample alone", shared, truth, "sample")
        sampled = self.run(self.samples(files), queries)
        times = {name: each / SAMPLE_SHARE for name, each in sampled.items()}
        errors(f"{label}, baseline: a 5% sample times 20", times, truth)
        constant = dict.fromkeys(truth, median(truth.values()))
        errors(f"{label}, baseline: one constant, the true median", constant, truth)

    def samples(self, files: Files) -> Files:
        folder = self.folder()
        for name, path in files.items():
            rows = f"from '{path}' using sample {100 * SAMPLE_SHARE}% (bernoulli, 1)"
            duckdb.sql(rows).write_parquet(str(folder / f"{name}.parquet"))
        return {name: folder / f"{name}.parquet" for name in files}


def errors(label: str, estimated: Times, truth: Times, at_most: float | None = None) -> None:
    ratios = [estimated[name] / taken for name, taken in truth.items()]
    logs = np.abs(np.log(ratios))
    report(f"{label}, median of estimated / true", median(ratios))
    report(f"{label}, median error factor", float(np.exp(np.median(logs))), at_most=at_most)
    report(f"{label}, worst error factor", float(np.exp(logs.max())))
