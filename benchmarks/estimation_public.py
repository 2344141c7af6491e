"""Accuracy, coverage and regret of the run-time model, beside Ernest and a pooled Gaussian process.

python -m benchmarks.estimation_public [scout] [thin] [synthetic] [local] [cost] [--seeds N]
"""

from __future__ import annotations

import argparse
import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from benchmarks import estimation_data as data
from benchmarks.estimation_baselines import METHODS, METHODS_ON_SCOUT, Floats, Method
from benchmarks.estimation_data import BELL, MACHINES, SCOUT, Jobs
from benchmarks.harness import reference, report, seconds
from tender.core.estimation import MAX_JOB_RUNS, Pool, Run, predict

GIVEN = 6
DOLLARS_PER_MINUTE = (0.01, 0.10)

Split = Callable[[Sequence[Run], np.random.Generator], tuple[list[Run], list[Run]]]


def at_random(runs: Sequence[Run], random: np.random.Generator) -> tuple[list[Run], list[Run]]:
    """Six completed runs to learn from, and the other completed ones to predict."""
    shuffled = [runs[index] for index in random.permutation(len(runs)) if runs[index].completed]
    return shuffled[:GIVEN], shuffled[GIVEN:]


def largest_unseen(runs: Sequence[Run], random: np.random.Generator) -> tuple[list[Run], list[Run]]:
    """Six runs on the smaller inputs to learn from, and those on the largest to predict."""
    largest = max(run.input_size for run in runs)
    given, _ = at_random([run for run in runs if run.input_size < largest], random)
    return given, [run for run in runs if run.input_size == largest]


def score(title: str, method: str, answers: Sequence[Floats], held: Sequence[Run]) -> None:
    """Print the median relative error, and the 90% intervals' coverage and median width."""
    _, low, median, high = np.vstack(answers).T
    truth = np.array([run.seconds for run in held])
    ours, name = method == "Tender", f"{title}, {method}"
    error = 100 * np.median(np.abs(median / truth - 1))
    report(f"{name}: median error, %", error, at_most=10 if ours else None)
    if not np.isnan(low).any():
        covered = 100 * np.mean((low <= truth) & (truth <= high))
        report(f"{name}: coverage, %", covered, **({"at_least": 85, "at_most": 95} if ours else {}))
        report(f"{name}: width, 95% / 5%", np.median(high / low))


def regrets(runs: Sequence[Run], means: Floats, hourly: Mapping[str, float]) -> list[float]:
    """How much more the configuration that looks cheapest costs than the one that is."""
    machines = np.array([run.nodes * hourly[run.machine] / 3600 for run in runs])
    times = np.array([run.seconds for run in runs])
    rates = [machines + value / 60 for value in DOLLARS_PER_MINUTE]
    return [(rate * times)[np.argmin(rate * means)] / (rate * times).min() - 1 for rate in rates]


def scout(seeds: int) -> None:
    """Six runs of one job, and every run of the 17 others."""
    if not (runs := reference(SCOUT)) or not (machines := reference(MACHINES)):
        return
    jobs = data.scout(runs, machines)
    hourly = data.hourly(machines)
    for name, method in METHODS_ON_SCOUT.items():
        answers, held, losses = [], [], []
        for number, job in enumerate(jobs):
            answer = method([run for other in jobs if other != job for run in jobs[other]])
            for seed in range(seeds):
                given, rest = at_random(jobs[job], np.random.default_rng([seed, number]))
                rows = answer(given, given + rest)
                answers.append(rows[GIVEN:])
                held += rest
                losses.append(regrets(given + rest, rows[:, 0], hourly))
        score("Scout", name, answers, held)
        for value, loss in zip(DOLLARS_PER_MINUTE, np.mean(losses, axis=0), strict=True):
            title = f"Scout, {name}: regret at ${value:.2f} a minute, %"
            report(title, 100 * loss, at_most=25 if name == "Tender" else None)


def six_each(
    title: str,
    histories: Sequence[Jobs],
    split: Split = at_random,
    methods: Mapping[str, Method] = METHODS,
) -> None:
    """Every job has six runs. Each history is split with a seed of its own."""
    for name, method in methods.items():
        answers, held = [], []
        for seed, jobs in enumerate(histories):
            random = np.random.default_rng(seed)
            splits = [split(runs, random) for runs in jobs.values()]
            answer = method([run for given, _ in splits for run in given])
            for given, rest in splits:
                answers.append(answer(given, rest))
                held += rest
        score(title, name, answers, held)


def thin(seeds: int) -> None:
    """The public data with six runs of every job."""
    if bell := reference(BELL):
        # With only 36 runs in a history, coverage swings by 6 points from seed to seed.
        six_each("Bell, 6 each", [data.bell(bell)] * (3 * seeds))
    if (runs := reference(SCOUT)) and (machines := reference(MACHINES)):
        for title, merged in (("Scout, 6 each", False), ("Scout, 2 sizes", True)):
            jobs = data.scout(runs, machines, merge_sizes=merged)
            six_each(title, [jobs] * seeds, methods=METHODS_ON_SCOUT)


def synthetic(seeds: int) -> None:
    """Made-up jobs, with inputs that vary far more than in the public data."""
    clusters = [data.synthetic(seed, 6, (2, 4, 8, 12), 10) for seed in range(seeds)]
    single = [data.synthetic(seed, 12, (1,), 100) for seed in range(seeds)]
    six_each("Synthetic clusters, inputs 10-fold", clusters)
    six_each("Synthetic single nodes, inputs 100-fold", single)
    six_each("Synthetic clusters, largest input unseen", clusters, largest_unseen)


def local(seeds: int, scales: Sequence[float]) -> None:
    """DuckDB on this machine, which should be otherwise idle."""
    jobs = data.local(scales, repeats=2)
    repeats = defaultdict(list)
    for run in itertools.chain(*jobs.values()):
        repeats[run.job, run.vcpus, run.input_size].append(run.seconds)
    apart = [abs(first / second - 1) for first, second in repeats.values()]
    report("Local, one run taken for its repeat: median error, %", 100 * np.median(apart))
    histories = [jobs] * seeds
    six_each("Local", histories)
    six_each("Local, largest input unseen", histories, largest_unseen)


def cost() -> None:
    """CPU time to estimate 100 configurations of one job, from 10,000 and from 100,000 runs."""
    population = [run for runs in data.synthetic(0, 10, (2, 4, 8, 12), 10).values() for run in runs]
    questions = [replace(population[0], nodes=nodes) for nodes in range(1, 101)]
    random = np.random.default_rng(0)

    def timings(count: int) -> list[float]:
        drawn = (population[index] for index in random.integers(len(population), size=count))
        runs = [
            replace(run, seconds=run.seconds * random.lognormal(0, 0.05), order=order)
            for order, run in enumerate(drawn)
        ]
        pool, own = Pool.fit(runs), data.by_job(runs)[questions[0].job][-MAX_JOB_RUNS:]
        model = pool.model(own)
        steps = [
            lambda: predict(runs, questions),
            lambda: pool.model(own).predict(questions),
            lambda: model.predict(questions),
        ]
        return [min(seconds(step, time.process_time) for _ in range(3)) for step in steps]

    names = ("pool, job and answers", "job and answers", "answers alone")
    for name, small, large in zip(names, timings(10_000), timings(100_000), strict=True):
        report(f"Cost of {name}: ms from 100,000 runs", 1000 * large)
        report(f"Cost of {name}: 100,000 runs / 10,000", large / small, at_most=2)


def main() -> None:
    """Run the parts named on the command line, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="scout, thin, synthetic, local, cost")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--scales", type=float, nargs="+", default=[0.03, 0.06, 0.12, 0.25, 0.5])
    options = parser.parse_args()
    parts = {
        "scout": lambda: scout(options.seeds),
        "thin": lambda: thin(options.seeds),
        "synthetic": lambda: synthetic(options.seeds),
        "local": lambda: local(options.seeds, options.scales),
        "cost": cost,
    }
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
