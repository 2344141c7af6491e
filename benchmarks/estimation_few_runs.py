"""The run-time model after one run or three: what hardware facts and the shipped prior are worth.

python -m benchmarks.estimation_few_runs [families] [newcomer] [single] [--seeds N]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from benchmarks import estimation_data as data
from benchmarks.estimation_baselines import Floats, answering
from benchmarks.estimation_data import Jobs
from benchmarks.estimation_public import DOLLARS_PER_MINUTE, regrets
from benchmarks.harness import reference, report
from tender.core.estimation import Pool, Run

FAMILIES = ("c4", "m4", "r4")


@dataclass
class Scores:
    """Answers to runs that were held out, and what choosing by them cost."""

    hourly: Mapping[str, float] | None = None
    answers: list[Floats] = field(default_factory=list)
    truths: list[float] = field(default_factory=list)
    losses: list[list[float]] = field(default_factory=list)

    def add(
        self, pool: Pool, given: Sequence[Run], held: Sequence[Run], rest: Sequence[Run] = ()
    ) -> None:
        """`held` are scored. The choice is among all three."""
        runs = [*held, *given, *rest]
        rows = answering(pool)(given, runs)
        self.answers.append(rows[: len(held)])
        self.truths += [run.seconds for run in held]
        if self.hourly:
            self.losses.append(regrets(runs, rows[:, 0], self.hourly))

    def report(self, title: str) -> None:
        _, low, median, high = np.vstack(self.answers).T
        truth = np.array(self.truths)
        report(f"{title}: median error, %", 100 * np.median(np.abs(median / truth - 1)))
        covered = 100 * np.mean((low <= truth) & (truth <= high))
        report(f"{title}: coverage, %", covered, at_least=85, at_most=95)
        report(f"{title}: width", np.median(high / low))
        if self.losses:
            for value, loss in zip(DOLLARS_PER_MINUTE, np.mean(self.losses, axis=0), strict=True):
                report(f"{title}: regret at ${value:.2f} a minute, %", 100 * loss)


def _shuffled(runs: Sequence[Run], *seed: int) -> list[Run]:
    order = np.random.default_rng(seed).permutation(len(runs))
    return [runs[index] for index in order if runs[index].completed]


def _siblings(jobs: Jobs, job: str) -> list[str]:
    """The same program on either input."""
    return [other for other in jobs if other.split()[:2] == job.split()[:2]]


def families(jobs: Jobs, hourly: Mapping[str, float], seeds: int) -> None:
    """No job has run on one family. The prior is fitted to other programs on the other two."""
    for facts, prefix in (("with the facts", ""), ("without", "unnamed ")):
        named = {
            job: [replace(run, machine=prefix + run.machine) for run in runs]
            for job, runs in jobs.items()
        }
        prices = {prefix + machine: price for machine, price in hourly.items()}
        scores = {count: Scores(prices) for count in (1, 3, 6)}
        twins, by_family = Scores(prices), {}
        for family in (prefix + each for each in FAMILIES):
            others = [r for r in chain(*named.values()) if not r.machine.startswith(family)]
            pool, by_family[family] = Pool.fit(others, blank=True), Scores()
            for number, (job, runs) in enumerate(named.items()):
                start = pool.for_newcomer(_siblings(jobs, job))
                for seed in range(seeds):
                    done = _shuffled(runs, seed, number)
                    held = [run for run in done if run.machine.startswith(family)]
                    seen = [run for run in done if not run.machine.startswith(family)]
                    for count, each in scores.items():
                        each.add(start, seen[:count], held, seen[count:])
                    by_family[family].add(start, seen[:6], held)
                    shape = seen[0].nodes, seen[0].vcpus
                    if twin := [run for run in held if (run.nodes, run.vcpus) == shape]:
                        twins.add(start, seen[:1], twin)
        twins.report(f"Family left out, {facts}, 1 run of the same shape")
        for count, each in scores.items():
            each.report(f"Family left out, {facts}, {count} runs")
        for family, each in by_family.items():
            each.report(f"Family left out, {facts}, 6 runs, {family}")


def newcomer(jobs: Jobs, hourly: Mapping[str, float], seeds: int) -> None:
    """An agent that has only this job's runs, with a prior from the other programs and without."""
    pool = Pool.fit(chain(*jobs.values()), blank=True)
    starts: dict[str, Callable[[str], Pool]] = {
        "with the prior": lambda job: pool.for_newcomer(_siblings(jobs, job)),
        "without": lambda _: Pool.fit([], blank=True),
    }
    for name, start in starts.items():
        for count in (1, 3):
            scores = Scores(hourly)
            for number, (job, runs) in enumerate(jobs.items()):
                own = start(job)
                for done in (_shuffled(runs, seed, number) for seed in range(seeds)):
                    scores.add(own, done[:count], done[count:])
            scores.report(f"New agent on Scout, {name}, {count} runs")


def single(seeds: int) -> None:
    """The model as it ships, on data that its prior was not fitted to."""
    histories = {
        "programs on files": [data.programs(30)] * seeds,
        "synthetic single nodes": [data.synthetic(s, 12, (1,), 100) for s in range(seeds)],
        "synthetic clusters": [data.synthetic(s, 6, (2, 4, 8, 12), 10) for s in range(seeds)],
    }
    if bell := reference(data.BELL):
        histories["Bell"] = [data.bell(bell)] * seeds
    for name, each in histories.items():
        for count in (1, 3):
            scores = Scores()
            for seed, jobs in enumerate(each):
                done = [_shuffled(runs, seed, number) for number, runs in enumerate(jobs.values())]
                pool = Pool.fit(run for runs in done for run in runs[:count])
                for runs in done:
                    scores.add(pool, runs[:count], runs[count:])
            scores.report(f"{name}, {count} runs of each job")


def main() -> None:
    """Run the parts named on the command line, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="families, newcomer, single")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    on_scout = {"families": families, "newcomer": newcomer}
    if unknown := set(options.parts) - {*on_scout, "single"}:
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in options.parts or (*on_scout, "single"):
        if name == "single":
            single(options.seeds)
        elif (runs := reference(data.SCOUT)) and (machines := reference(data.MACHINES)):
            on_scout[name](data.scout(runs, machines), data.hourly(machines), options.seeds)


if __name__ == "__main__":
    main()
