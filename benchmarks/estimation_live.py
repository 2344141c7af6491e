"""The estimator service against real runs: `python -m benchmarks.estimation_live [PART...]`.

Every estimate is made before its query has run, by an estimator with no history. See
docs/figures/estimation-live.md.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from statistics import median

import duckdb
import numpy as np
import psutil

from benchmarks.estimation_workloads import VIEW_QUERIES, page_views, skewed_tpch
from benchmarks.harness import report, seconds
from tender import Client, Job, tpch
from tender.engines.postgresql import PostgresEngine
from tender.engines.postgresql.session import connect
from tender.engines.queries import Query, run_queries, table_orders
from tender.engines.work import Limits, Monitor, Work, WorkFailed
from tender.v1 import estimator_pb2, job_pb2, machines_pb2
from tests.support.estimator import (
    configuration,
    described,
    quantile,
    running_estimator,
    sql_job,
    width,
)
from tests.support.market import running_market
from tests.support.servers import Postgres

Files = Mapping[str, Path]
Times = Mapping[str, float]
SAMPLE_SHARE = 0.05


class CpuClock(Monitor):
    """Reads the engine's CPU time, in steps of 10 ms, as each of its queries starts and ends."""

    def __init__(self, processes: Callable[[], list[psutil.Process]]) -> None:
        super().__init__()
        self.seconds: dict[str, float] = {}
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
        on, folder, clock = (
            on or configuration(),
            self.folder(),
            CpuClock(lambda: psutil.Process().children(recursive=True)),
        )
        tables = {name: table_orders([path]) for name, path in files.items()}
        left = [Query(name, sql, folder / f"{name}.parquet") for name, sql in queries.items()]
        monitor = clock if self.cpu else WallClock()
        while left:
            try:
                run_queries(left, tables, {}, Limits(on.vcpus, on.memory_bytes), folder, monitor)
                break
            except WorkFailed as failure:
                left = left[[query.name for query in left].index(failure.task) + 1 :]
        return monitor.seconds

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


class WallClock(Monitor):
    def __init__(self) -> None:
        super().__init__()
        self.seconds: dict[str, float] = {}

    def finished(self, task: str, seconds: float) -> None:
        self.seconds[task] = seconds


def errors(label: str, estimated: Times, truth: Times, at_most: float | None = None) -> None:
    ratios = [estimated[name] / taken for name, taken in truth.items()]
    logs = np.abs(np.log(ratios))
    report(f"{label}, median of estimated / true", median(ratios))
    report(f"{label}, median error factor", float(np.exp(np.median(logs))), at_most=at_most)
    report(f"{label}, worst error factor", float(np.exp(logs.max())))


def unseen(bench: Benchmark) -> None:
    files = tpch.generate(bench.scale, bench.data)
    bench.compare("TPC-H", files, tpch.queries(), bench.tpch_times(), at_most=1.3)


def minimal(bench: Benchmark) -> None:
    job = bench.job(tpch.generate(bench.scale, bench.data), tpch.queries(), minimal=True)
    bench.score("minimal statistics", job, bench.tpch_times())


def skewed(bench: Benchmark) -> None:
    files = skewed_tpch(bench.scale, bench.data)
    bench.compare("skewed TPC-H", files, tpch.queries(), bench.run(files, tpch.queries()))


def views(bench: Benchmark) -> None:
    files = page_views(bench.scale, bench.data)
    bench.compare("page views", files, VIEW_QUERIES, bench.run(files, VIEW_QUERIES))


def memory(bench: Benchmark) -> None:
    files, small = tpch.generate(bench.scale, bench.data), configuration(memory_gib=1 / 16)
    stored_bytes = sum(path.stat().st_size for path in files.values())
    report("little memory, Parquet input over memory", stored_bytes / small.memory_bytes)
    job, truth = bench.job(files, tpch.queries()), bench.run(files, tpch.queries(), small)
    estimates = bench.score("little memory", job, truth, on=small)
    report("little memory, failures foreseen", sum(e.failure_probability for e in estimates))
    report("little memory, failures", len(estimates) - len(truth))
    constant = dict.fromkeys(truth, median(truth.values()))
    errors("little memory, baseline: one constant, the true median", constant, truth)


def postgresql(bench: Benchmark) -> None:
    """At a twentieth of the scale. It needs PostgreSQL's programs."""
    files, on = tpch.generate(bench.scale / 20, bench.data), configuration(engine="postgresql")
    job = bench.job(files, tpch.queries())
    inputs = {name: {path.name: path} for name, path in files.items()}
    with Postgres() as server:

        def working() -> list[psutil.Process]:
            with connect(server.url()) as admin:
                found = admin.execute("select pid from pg_stat_activity where datname ~ 'bench'")
                return [psutil.Process(), *(psutil.Process(pid) for (pid,) in found)]

        clock = CpuClock(working) if bench.cpu else WallClock()
        folders = {"output": bench.folder(), "scratch": bench.folder()}
        limits = Limits(on.vcpus, on.memory_bytes)
        work = Work(
            id="bench",
            job=job,
            tasks=job.tasks,
            inputs=inputs,
            limits=limits,
            monitor=clock,
            **folders,
        )
        PostgresEngine(server.url()).run(work)
        for method in ("planner", "probe"):
            label = f"PostgreSQL, {method} alone"
            bench.score(label, job, clock.seconds, method, on, postgresql_url=server.url())
    constant = dict.fromkeys(clock.seconds, median(clock.seconds.values()))
    errors("PostgreSQL, baseline: one constant, the true median", constant, clock.seconds)


def live(bench: Benchmark) -> None:
    """Each query is a job of its own. Rounds 6 and 7 are scored, on the market's clock."""
    files = tpch.generate(bench.scale, bench.data)
    jobs = [
        Job(sql=sql, tables={table: files[table] for table in tpch.tables_of(name)})
        for name, sql in tpch.queries().items()
    ]
    home = bench.folder()
    os.environ["TENDER_HOME"] = str(home)
    with running_market(home) as market, Client(market.gateway, market.key) as client:
        rounds = [[client.run(job, bench.folder()) for job in jobs] for _ in range(7)]
    for label, runs, least in (
        ("live, never seen", rounds[0], None),
        ("live, after five runs", rounds[5] + rounds[6], 0.8),
    ):
        inside = [r.quote.p05_seconds <= r.seconds <= r.quote.p95_seconds for r in runs]
        report(f"{label}, 90% coverage", float(np.mean(inside)), at_least=least)
        widths = (run.quote.p95_seconds / run.quote.p05_seconds for run in runs)
        report(f"{label}, 90% width (p95 / p05)", median(widths))
        quoted = {run.contract_id: run.quote.expected_seconds for run in runs}
        errors(label, quoted, {run.contract_id: run.seconds for run in runs})


def history(bench: Benchmark) -> None:
    """100 jobs share the runs. One is asked about on 100 configurations, on ever other input."""
    table = job_pb2.Table(name="t", rows=10**6, columns=[job_pb2.Column(name="x", type="BIGINT")])
    job = sql_job({"job0": "select sum(x) from t"}, [table])
    machines = [
        configuration(2**power, 2**power * gib, machine=f"m{gib}.{power}", nodes=nodes)
        for power in range(5)
        for gib in (2, 4, 8, 16)
        for nodes in (1, 2, 4, 8, 16)
    ]
    costs: dict[int, dict[str, list[float]]] = {}
    folders = {count: bench.folder() for count in (10_000, 100_000)}
    for count, folder in folders.items():
        with running_estimator(folder) as estimator:
            for request in past_runs(job, machines, count):
                estimator.stub.ImportRuns(request, timeout=600)
    for count, folder in [*folders.items()] * 5:
        with running_estimator(folder) as estimator:
            for kind in ["first quote"] + ["new question"] * 5 + ["same question"] * 50:
                job.tables[0].rows += kind != "same question"
                cost = seconds(lambda e=estimator: e.estimate(job, machines), time.process_time)
                costs.setdefault(count, {}).setdefault(kind, []).append(cost)
    for kind in costs[10_000]:
        few, many = (median(costs[count][kind]) for count in folders)
        report(f"history, {kind}, CPU ms with 100,000 runs", 1000 * many)
        report(f"history, {kind}, cost of 100,000 runs over 10,000", many / few, at_most=2)
    probed = sum(len(list(folder.glob("probes/probe-readings/*"))) for folder in folders.values())
    report("history, probes made for a known job", probed, at_most=0)


def past_runs(
    job: job_pb2.Job, machines: list[machines_pb2.Configuration], count: int
) -> Iterator[estimator_pb2.ImportRunsRequest]:
    chance = np.random.default_rng(0)
    for first in range(0, count, 20_000):
        request = estimator_pb2.ImportRunsRequest(job=job)
        for number in range(first, min(count, first + 20_000)):
            on = machines[chance.integers(len(machines))]
            typical = 5 + 50 * (1 + number % 100) / (on.nodes * on.vcpus)
            request.runs.add(
                job=f"job{number % 100}",
                machine=on.machine,
                nodes=on.nodes,
                vcpus=on.vcpus,
                memory_gib=on.memory_bytes / 2**30,
                input_size=1,
                seconds=typical * chance.lognormal(0, 0.1),
            )
        yield request


PARTS: dict[str, Callable[[Benchmark], None]] = {
    part.__name__: part
    for part in (unseen, minimal, skewed, views, memory, postgresql, live, history)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--data", type=Path, help="a folder that keeps the data for the next run")
    parser.add_argument("--cpu", action="store_true", help="true times in CPU seconds (busy hosts)")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        data = (options.data or Path(scratch)).resolve()
        bench = Benchmark(options.scale, data, Path(scratch), options.cpu)
        for name in options.parts or PARTS:
            PARTS[name](bench)


if __name__ == "__main__":
    main()
