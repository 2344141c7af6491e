"""The workflow planner: against the plain integer program, at scale, and against the paper's."""

from __future__ import annotations

import argparse
import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from types import SimpleNamespace

import numpy as np
import pulp

from benchmarks.harness import reference, report
from tender.core import planning
from tender.core.planning import Budget, Objective, Workflow, best_plan
from tender.core.utility import Utility
from tender.offline.plan import read_workflow

Clock = Callable[[], float]
SECTIONS = ("scale", "cases", "cbc", "montage", "paper", "uncertainty")


def cpu_seconds() -> float:
    """CPU time, with that of finished child processes: CBC is one."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def load(path: Path) -> tuple[Workflow, Objective, float]:
    case = read_workflow(path)
    objective = Objective.linear(case.time_weight, case.cost_weight)
    return case.workflow, objective, json.loads(path.read_text())["optimum"]


def balanced(workflow: Workflow, times_dearer: float = 1.0) -> Objective:
    """The objective in which the first configuration's time weighs as much as its cost."""
    makespan, cost = workflow.time_and_cost([0] * len(workflow.tasks))
    return Objective.linear(times_dearer * cost / makespan)


def cbc(
    workflow: Workflow, objective: Objective, limit: float, clock: Clock
) -> tuple[float, float]:
    """A binary per option and an end per task. Building the model is not timed."""
    model = pulp.LpProblem("plan")
    makespan = pulp.LpVariable("makespan", 0)
    ends = [pulp.LpVariable(f"end{i}", 0) for i in range(len(workflow.tasks))]
    picks, costs = [], []
    for i, task in enumerate(workflow.tasks):
        picks.append([pulp.LpVariable(f"x{i}_{j}", cat="Binary") for j in range(len(task.options))])
        model += pulp.lpSum(picks[i]) == 1
        lasts = pulp.lpDot([option.time for option in task.options], picks[i])
        costs.append(pulp.lpDot([option.cost for option in task.options], picks[i]))
        for start in [ends[parent] for parent in workflow.graph.parents[i]] or [0]:
            model += ends[i] >= start + lasts
    for sink in workflow.graph.sinks:
        model += makespan >= ends[sink]
    (span,) = objective.spans
    model += span.time_weight * makespan + span.cost_weight * pulp.lpSum(costs)
    mode = "cpu" if clock is cpu_seconds else "elapsed"
    started = clock()
    model.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=limit, timeMode=mode))
    seconds = clock() - started
    if model.sol_status not in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible):
        return float("inf"), seconds
    choices = [int(np.argmax([pick.value() for pick in task])) for task in picks]
    return objective.plan(workflow, choices).objective, seconds


def cases(paths: list[Path], clock: Clock, cbc_limit: float | None) -> None:
    excess, seconds, proven, false_bounds, ratios, against = [], [], 0, 0, [], []
    for path in paths:
        workflow, objective, optimum = load(path)
        plan = best_plan(workflow, objective)
        excess.append(100 * (plan.objective / optimum - 1))
        seconds.append(plan.solve_seconds)
        proven += plan.optimal
        false_bounds += plan.lower_bound > optimum * (1 + 1e-9)
        line = f"  {path.stem:42}{excess[-1]:7.3f}% above, gap {plan.gap:6.2%}, {seconds[-1]:.4f} s"
        if cbc_limit:
            value, taken = cbc(workflow, objective, cbc_limit, clock)
            ratios.append(taken / plan.solve_seconds)
            against.append(plan.objective / value - 1)
            line += f"; CBC {100 * (value / optimum - 1):7.3f}% above, {taken:.3f} s"
        print(line, flush=True)
    report("worst % above the optimum", max(excess), at_most=0.25)
    report("longest solve, as a multiple of the 1 s budget", max(seconds), at_most=1.5)
    report("bounds above an optimum", false_bounds, at_most=0)
    report(f"proven optimal, of {len(paths)}", proven)
    if cbc_limit:
        report(f"median speed-up over CBC stopped at {cbc_limit:g} s", median(ratios), at_least=10)
        report("cases with a worse objective than CBC", sum(r > 1e-6 for r in against), at_most=0)
        report("cases with a better objective than CBC", sum(r < -1e-6 for r in against))


def scale(seeds: int) -> None:
    for shape in ("in-tree", "out-tree", "series-parallel", "layered"):
        for seed in range(seeds):
            workflow = planning.amdahl_workflow(planning.random_graph(shape, 10_000, seed), seed)
            plan = best_plan(workflow, balanced(workflow), Budget(10))
            name = f"{shape}, 10,000 tasks, {plan.solve_seconds:.1f} s: % certified"
            report(name, round(100 * plan.gap, 6), at_most=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    report("peak memory, MB", peak / (1e6 if sys.platform == "darwin" else 1e3), at_most=1_000)


def montage(folder: Path) -> None:
    read = read_workflow(max(folder.glob("montage*.json"), key=lambda path: path.stat().st_size))
    for name, objective, seconds in (
        ("a cent a minute", Objective.linear(read.time_weight), 1),
        ("time weighing as much as cost", balanced(read.workflow), 1),
        ("time weighing as much as cost", balanced(read.workflow), 10),
    ):
        plan = best_plan(read.workflow, objective, Budget(seconds))
        report(
            f"Montage, {len(plan.choices):,} tasks, {name}, {seconds} s: % certified",
            100 * plan.gap,
        )


def paper(paths: list[Path], most_tasks: int) -> None:
    loaded = [load(path) for path in paths if path.stem.endswith("amdahl")]
    small = [case for case in loaded if len(case[0].tasks) <= most_tasks]
    methods = {
        "greedy": planning.greedy,
        "one configuration": lambda *case: min(
            planning.single_configurations(*case).values(), key=lambda plan: plan.objective
        ),
        "Algorithm 1": planning.algorithm1,
    }
    for name, method in methods.items():
        excess = [100 * (method(w, o).objective / optimum - 1) for w, o, optimum in small]
        report(f"{name} on {len(small)} scaled cases: median % above the optimum", median(excess))
        report("  worst", max(excess))


def uncertainty() -> None:
    """Planning on samples, against running the plan for mean times in the same conditions."""
    luck = np.random.default_rng(0).lognormal(-0.02, 0.2, 200)
    for name, capacities in (("no limit", {}), ("16 vCPUs", {"": {"vcpus": 16}})):
        gains = []
        for seed in range(10):
            workflow = planning.amdahl_workflow(planning.random_graph("layered", 30, seed), seed)
            objective = balanced(workflow, 3)
            price = objective.spans[0].time_weight
            on_means = [[o] for o in workflow.chosen(best_plan(workflow, objective).choices)]
            losses = []
            for offered in ([task.options for task in workflow.tasks], on_means):
                tasks = [
                    planning.SampledTask(task.name, [sampled(o, luck) for o in options], task.after)
                    for task, options in zip(workflow.tasks, offered, strict=True)
                ]
                found = planning.plan_on_samples(tasks, Utility.linear(price), capacities)
                losses.append(float((price * found.seconds + found.costs).mean()))
            gains.append(100 * (1 - losses[0] / losses[1]))
        report(
            f"30 tasks, 20% noise, {name}: median % gained over planning on means", median(gains)
        )


def sampled(option: planning.Option, luck: np.ndarray) -> planning.SampledOption:
    vcpus = round(option.cost / option.time)
    return planning.SampledOption(
        option.name, option.time * luck, option.cost * luck, needs={"vcpus": vcpus}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    parser.add_argument("--cbc-seconds", type=float, default=10.0)
    parser.add_argument("--full", action="store_true", help="3 seeds at scale; Algorithm 1 on all")
    flags = parser.parse_args()
    clock = cpu_seconds if flags.cpu else time.perf_counter
    planning.budget.time = SimpleNamespace(perf_counter=clock)
    if "scale" in flags.only:
        scale(3 if flags.full else 1)
    if {"cases", "cbc", "paper"} & {*flags.only} and (folder := reference("cases/plans")):
        paths = sorted(folder.glob("*.json"))
        if {"cases", "cbc"} & {*flags.only}:
            cases(paths, clock, flags.cbc_seconds if "cbc" in flags.only else None)
        if "paper" in flags.only:
            paper(paths, 1_000 if flags.full else 350)
    if "montage" in flags.only and (folder := reference("data/workflows/wfformat")):
        montage(folder)
    if "uncertainty" in flags.only:
        uncertainty()


if __name__ == "__main__":
    main()
