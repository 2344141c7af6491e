"""A job of 99 queries, on an idle host and a busy one: `python -m benchmarks.estimation_large`.

See docs/figures/estimation-live.md.
"""

from __future__ import annotations

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from statistics import median

from benchmarks.estimation_scoring import Benchmark, Files, Times, errors
from benchmarks.estimation_workloads import VIEW_QUERIES, page_views
from benchmarks.harness import report, seconds
from tender import tpch
from tender.v1 import job_pb2
from tender_estimator.settings import EstimatorSettings
from tests.support.estimator import Estimator, configuration, quantile, running_estimator

QUERIES = 99
DEADLINE_SECONDS = 16
"""What an agent gives its estimator, of the default 20 s for a quote."""
LATER_SECONDS = 30
HOGS_PER_CORE = 2
ROUNDS = 3
KINDS = ("a probe", "the size of the columns", "the optimiser", "a very rough guess")
CHAIN = (
    ("lineitem", "", "l_shipmode l_returnflag l_suppkey", "l_quantity l_extendedprice"),
    ("orders", "l_orderkey = o_orderkey", "o_orderpriority o_clerk o_orderdate", "o_totalprice"),
    ("customer", "o_custkey = c_custkey", "c_mktsegment c_name", "c_acctbal"),
    ("nation", "c_nationkey = n_nationkey", "n_name", "n_regionkey"),
    ("supplier", "n_nationkey = s_nationkey and s_suppkey < 50", "s_name", "s_acctbal"),
)
"""Each table, how it joins the one before, its columns to group by, and those to add up."""


def reports(count: int) -> dict[str, str]:
    """Distinct reports on TPC-H: grouped, ranked, rolled up, or compared with their own mean."""
    chance, queries = random.Random(0), dict[str, None]()
    while len(queries) < count:
        first = chance.choice((0, 0, 1, 1, 2))
        tables = CHAIN[first : min(first + chance.randint(1, 4), 4 + bool(first))]
        source = tables[0][0] + "".join(f" join {name} on {on}" for name, on, *_ in tables[1:])
        key, other = (chance.choice(chance.choice(tables)[2].split()) for _ in range(2))
        value = chance.choice(chance.choice(tables)[3].split())
        total = f"{chance.choice(('sum', 'avg', 'max', 'stddev'))}({value})"
        grouped = f"select {key} as k, {other} as j, {total} as v from {source} group by"
        forms = (
            f"{grouped} all order by v desc limit 100",
            f"{grouped} rollup ({key}, {other})",
            f"{grouped} 1, 2 qualify rank() over (partition by k order by v) <= 3",
            f"with g as ({grouped} all) select k, j from g where v > (select avg(v) from g)",
            f"select {key}, count(distinct {other}), {total} from {source} group by 1",
        )
        queries[chance.choice(forms)] = None
    return {f"report{number}": sql for number, sql in enumerate(queries)}


@contextmanager
def busy(processes: int) -> Iterator[None]:
    """Each in a session of its own, as jobs are."""
    with ExitStack() as stack:
        for _ in range(processes):
            spin = [sys.executable, "-c", "while True: pass"]
            stack.callback(stack.enter_context(subprocess.Popen(spin, start_new_session=True)).kill)
        yield


def estimator_in(folder: Path, **settings: float) -> AbstractContextManager[Estimator]:
    names = ("probe_seconds", "background_probe_seconds")
    usual = {name: EstimatorSettings.model_fields[name].default for name in names}
    return running_estimator(folder, **usual | settings)


def quote(label: str, estimator: Estimator, job: job_pb2.Job, truth: Times) -> None:
    names, started = [task.name for task in job.tasks], time.perf_counter()
    groups = [*([name] for name in names), names]
    *each, whole = estimator.estimate(job, groups=groups, timeout=DEADLINE_SECONDS)
    report(f"{label}, seconds to estimate", time.perf_counter() - started)
    kinds = Counter(kind for one in each for kind in KINDS if one.basis.startswith(kind))
    for kind in KINDS:
        report(f"{label}, share of tasks on {kind}", kinds[kind] / len(each))
    errors(label, dict(zip(names, map(quantile, each), strict=True)), truth)
    report(f"{label}, the job's median / true", quantile(whole) / sum(truth.values()))
    mean = sum(whole.seconds) / len(whole.seconds)
    report(f"{label}, the job's mean / true", mean / sum(truth.values()))


def evidence(bench: Benchmark, job: job_pb2.Job, truth: Times) -> None:
    """The later quote is by another agent's estimator, which shares only the `work_dir`."""
    for label, hogs in (("idle", 0), ("busy", HOGS_PER_CORE * (os.cpu_count() or 1))):
        shared = {"work_dir": bench.folder()}
        with (
            estimator_in(bench.folder(), **shared) as first,
            estimator_in(bench.folder(), **shared) as second,
            busy(hogs),
        ):
            quote(f"{label}, first quote", first, job, truth)
            time.sleep(LATER_SECONDS)
            quote(f"{label}, {LATER_SECONDS} s later", second, job, truth)


def neighbours(bench: Benchmark, job: job_pb2.Job) -> None:
    """Just after a hurried quote, another consumer's quote, and then a job on every core."""
    files, queries = tpch.generate(bench.scale, bench.data), tpch.queries()
    small = bench.job(files, {name: queries[name] for name in list(queries)[:3]})
    every_core = configuration(os.cpu_count() or 1)
    taken: dict[tuple[str, bool], list[float]] = {}
    for goes_on in [False, True] * ROUNDS:
        with ExitStack() as stack:
            settings = {} if goes_on else {"background_probe_seconds": 0}
            estimator = stack.enter_context(estimator_in(bench.folder(), **settings))
            estimator.estimate(job, timeout=3)
            time.sleep(3)
            for name, work in (
                ("another consumer's quote", lambda e=estimator: e.of("other").estimate(small)),
                ("a job on every core", lambda: bench.run(files, queries, every_core)),
                ("stopping", stack.close),
            ):
                taken.setdefault((name, goes_on), []).append(seconds(work))
    for name in ("another consumer's quote", "a job on every core"):
        ratio = median(taken[name, True]) / median(taken[name, False])
        report(f"{name}, with the background / without", ratio, at_most=1.1)
    added = median(taken["stopping", True]) - median(taken["stopping", False])
    report("seconds that the background adds to stopping", added, at_most=0.3)


def workload(bench: Benchmark, folder: Path | None) -> tuple[Files, Mapping[str, str]]:
    if folder:
        files = {path.stem: path for path in sorted(folder.resolve().glob("*.parquet"))}
        return files, {path.stem: path.read_text() for path in sorted(folder.glob("*.sql"))}
    queries = {**tpch.queries(), **VIEW_QUERIES}
    files = {**tpch.generate(bench.scale, bench.data), **page_views(bench.scale, bench.data)}
    return files, queries | reports(QUERIES - len(queries))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("evidence", "neighbours"))
    parser.add_argument("--job", type=Path, help="a folder of .sql and .parquet files to use")
    parser.add_argument("--data", type=Path, help="a folder that keeps the data for the next run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Benchmark(1.0, (options.data or Path(scratch)).resolve(), Path(scratch), cpu=True)
        files, queries = workload(bench, options.job)
        job = bench.job(files, queries)
        if options.only != "neighbours":
            truth = bench.run(files, queries)
            report("queries that ran", len(truth), at_least=len(queries))
            report("their CPU seconds", sum(truth.values()))
            evidence(bench, job, truth)
        if options.only != "evidence":
            neighbours(bench, job)


if __name__ == "__main__":
    main()
