"""Recurring jobs: whether trials find the best machine, on Scout's runs and in a live market.

Name parts to run only those: `python -m benchmarks.recurring scout threads alike rule`.
"""

from __future__ import annotations

import os
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness import reference, report, seconds
from tender import Client, Job
from tender.core._trials import Untried, worthwhile_trials
from tender.core.configurations import Billing, Configuration
from tender.core.distributions import RunTimes
from tender.core.quoting import Proposal, Request
from tender.core.strategies import CostPlus
from tender.core.utility import Preferences
from tender.sdk.operator import AgentOperator
from tender.simulation import experiments, sources
from tender.simulation.presets import LiveStudy
from tender.units import parse_size
from tests.support.market import running_market
from tests.support.servers import eventually

SEEDS = 5
TARGETS = {"mean regret": 0.25, "final regret": 0.05}
PURCHASES = 15
SIZES = (1, 2, 3, 4)
SLOW_SECONDS, QUICK_SECONDS = 3, 1


def scout() -> None:
    if (folder := reference("data/runs")) is None:
        return
    dataset = sources.scout(folder.parent)
    result = experiments.run("recurring", [LiveStudy(dataset, seed, 1) for seed in range(SEEDS)])
    for each in result.findings:
        values = [value or 0.0 for value in (each.value, *each.later_values)]
        name = f"Scout, {each.name}, from {min(values):.3g} to {max(values):.3g}; mean of the seeds"
        report(name, float(np.mean(values)), at_most=TARGETS.get(each.name))


def threads() -> None:
    """Machines of 1 to 4 threads, for a consumer to whom time matters far more than money."""
    machines = [{"threads": n, "memory": "256MiB", "rate": f"${0.04 * n:.2f}"} for n in SIZES]
    live("threads", machines, "$OMP_NUM_THREADS", "1c/min")


def alike() -> None:
    """Machines that look equally fast, each 10% dearer, for a consumer who minds only money."""
    machines = [
        {"threads": 1, "memory": f"{256 * n}MiB", "rate": f"${0.9 + n / 10}"} for n in SIZES
    ]
    # The sandbox's limit on data, in KiB, is twice the machine's memory and a GiB.
    live("alike", machines, "$(($(ulimit -d) / 524288 - 2))", "0")


def live(name: str, machines: list[dict[str, object]], which: str, time_value: str) -> None:
    """Each machine in turn is the quick one. In a shell, `which` gives a machine's number."""
    executor = {"local": {"machines": machines, "vcpus": max(SIZES)}}
    agents = {
        "trials": {"executor": executor},
        "none": {"agent": {"trial_budget": 0}, "executor": executor},
    }
    found = dict.fromkeys(agents, 0)
    for best in SIZES:
        wait = f"[ {which} = {best} ] && sleep {QUICK_SECONDS} || sleep {SLOW_SECONDS}"
        workflow = {"wait": {"command": f"{wait}; touch done", "outputs": ["done"]}}
        job = Job(workflow=workflow, time_value=time_value)
        with tempfile.TemporaryDirectory() as folder, running_market(Path(folder), agents=agents):
            os.environ["TENDER_HOME"] = folder
            for agent in agents:
                found[agent] += ends_on(job.replace(agents=[agent]), agent) == best
    report(f"{name}: jobs that end on their best machine", found["trials"], at_least=len(SIZES))
    report(f"{name}: the same with no trials", found["none"])


def ends_on(job: Job, agent: str) -> int:
    with Client() as client, AgentOperator(agent) as operator:
        for bought in range(1, PURCHASES + 1):
            client.run(job)
            eventually(lambda n=bought: sum(s.runs for s in operator.calibration()[:1]) == n)
        quotes = operator.quotes()[::-1]
        cost = sum(each.trial_cost for each in operator.books())
    names = sorted((each.name for each in quotes[0].considered), key=_size)
    numbers = [1 + names.index(each.configuration) for each in quotes]
    path = " ".join(f"{n}{'*' * bool(q.trial)}" for n, q in zip(numbers, quotes, strict=True))
    print(f"  {agent}: {path} (* is a trial); trials cost ${cost:f}", flush=True)
    return numbers[-1]


def _size(configuration: str) -> tuple[int, int]:
    count, memory = configuration.split("-")[1].split("x")
    return int(count), parse_size(memory)


def rule() -> None:
    """What weighing trials adds to a quote for a job that has recurred."""
    rng = np.random.default_rng(0)
    for count in (3, 300):
        machines = [
            Configuration(str(n), RunTimes(rng.lognormal(5, 0.4, 200)), Billing(1e-4))
            for n in range(count)
        ]
        request = Request(Preferences(), machines, rng)
        usual = CostPlus().quote(request)
        assert isinstance(usual, Proposal)

        def weigh(request: Request = request, usual: Proposal = usual) -> None:
            untried = {c.name: Untried(c.times.samples, 0.05) for c in request.configurations}
            del untried[usual.configuration]
            next(worthwhile_trials(request, usual, 5, {usual.configuration}, untried))

        taken = median(seconds(weigh, time.process_time) for _ in range(50))
        report(f"choosing and pricing a trial among {count}, CPU milliseconds", 1_000 * taken)


if __name__ == "__main__":
    for part in (scout, threads, alike, rule):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
