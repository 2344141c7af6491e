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
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks.estimation_scoring import Benchmark, CpuClock, WallClock, errors
from benchmarks.estimation_workloads import HUNGRY_QUERIES, VIEW_QUERIES, page_views, skewed_tpch
from benchmarks.harness import report, seconds
from tender import Client, Job, tpch
from tender.engines.commands import CommandEngine
from tender.engines.postgresql import PostgresEngine
from tender.engines.postgresql.session import connect
from tender.engines.sandbox import Sandbox
from tender.engines.work import Limits, Work, WorkFailed
from tender.v1 import estimator_pb2, job_pb2, machines_pb2
from tests.support.estimator import (
    configuration,
    quantile,
    running_estimator,
    sql_job,
)
from tests.support.market import running_market
from tests.support.servers import Postgres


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


def peaks(bench: Benchmark) -> None:
    """After one run in 4 GiB, how well a run in little memory is foreseen."""
    files = tpch.generate(bench.scale, bench.data)
    for name, queries, mib in (("TPC-H", tpch.queries(), 64), ("hungry", HUNGRY_QUERIES, 128)):
        job, small = bench.job(files, queries), configuration(memory_gib=bench.scale * mib / 1024)
        ample, tight = (bench.measure(files, queries, on) for on in (configuration(), small))
        truth = tight.seconds
        over = {n: t for n, t in truth.items() if ample.peak_bytes[n] > 0.8 * small.memory_bytes}
        report(f"{name}, failures", len(queries) - len(truth))
        report(f"{name}, finished though their peak is over DuckDB's limit", len(over))
        errors(f"{name}, baseline: the time in 4 GiB", ample.seconds, truth)
        probes = bench.folder()
        for way, work_dir in (("probed", probes), ("not probed", None)):
            for told in ("with", "without"):
                label = f"{name}, {way}, {told} the peak"
                of = foreseen(bench, job, ample, small, told == "with", work_dir)
                times = {n: quantile(each) for n, each in of.items()}
                errors(label, times, truth)
                if 0 < len(over) < len(truth):
                    errors(f"{label}, those over the limit", times, over)
                inside = [quantile(of[n], 0.05) <= truth[n] <= quantile(of[n], 0.95) for n in truth]
                report(f"{label}, 90% coverage", float(np.mean(inside)))
                misses = (each.failure_probability - (n not in truth) for n, each in of.items())
                report(f"{label}, Brier score of failure", float(np.mean(np.square([*misses]))))
    command_peaks(bench)


def command_peaks(bench: Benchmark) -> None:
    """A script that counts the words of a text in a dictionary, on machines of four sizes."""
    text = bench.folder() / "text"
    text.write_text("\n".join(f"word{n}" for n in range(3_000_000)))
    script = "from collections import Counter; print(len(Counter(open('text').read().split())))"
    command = {"command": f'python3 -c "{script}" > count', "outputs": ["count"]}
    job = job_pb2.Job(
        files=[{"name": "text", "size_bytes": text.stat().st_size}],
        tasks=[{"name": "words", "reads": ["text"], "command": command}],
    )

    def run(on: machines_pb2.Configuration) -> WallClock:
        clock, limits = WallClock(), Limits(on.vcpus, on.memory_bytes)
        folders = bench.folder(), bench.folder()
        work = Work(job, job.tasks, {"text": {"text": text}}, *folders, limits, clock)
        with contextlib.suppress(WorkFailed):
            CommandEngine(Sandbox()).run(work)
        return clock

    ample = run(configuration())
    report("command, peak in MiB", ample.peak_bytes["words"] / 2**20)
    for mib in (128, 256, 512, 1024):
        small = configuration(memory_gib=mib / 1024)
        report(f"command in {mib} MiB, failed", float(not run(small).seconds))
        for told in ("with", "without"):
            chance = foreseen(bench, job, ample, small, told == "with")["words"].failure_probability
            report(f"command in {mib} MiB, chance of failure {told} the peak", chance)


def foreseen(
    bench: Benchmark,
    job: job_pb2.Job,
    ample: WallClock,
    on: machines_pb2.Configuration,
    with_peaks: bool,
    probes: Path | None = None,
) -> dict[str, estimator_pb2.TimeEstimate]:
    """By a new estimator that is told of one run. With a folder of `probes`, it quoted that run."""
    request = estimator_pb2.RecordRunsRequest(contract_id="ample", job=job)
    for name, taken in ample.seconds.items():
        run = request.runs.add(task=name, configuration=configuration(), seconds=taken)
        run.completed, run.peak_memory_bytes = True, with_peaks * ample.peak_bytes[name]
    with running_estimator(bench.folder(), work_dir=probes or bench.folder()) as estimator:
        if probes:
            estimator.estimate(job)
        estimator.stub.RecordRuns(request, timeout=120)
        estimates = estimator.estimate(job, [on, configuration()])[::2]
    return {task.name: each for task, each in zip(job.tasks, estimates, strict=True)}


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
    for part in (unseen, minimal, skewed, views, memory, peaks, postgresql, live, history)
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
