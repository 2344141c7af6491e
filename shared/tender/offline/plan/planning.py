"""From a workflow file to its plan: what `tender plan` does."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Literal

from tender.core import planning
from tender.core.planning import Budget, Objective, Plan
from tender.errors import BadInput
from tender.jobs.fields import blaming
from tender.offline.plan.reader import WorkflowFile, read_workflow
from tender.offline.plan.report import PlanReport
from tender.offline.plan.scaling import Scaling
from tender.units import parse_seconds

_OTHER_METHODS = ("algorithm1", "greedy", "exhaustive")


def plan_file(
    path: str | Path,
    *,
    time_value: str | float | None = None,
    deadline: str | timedelta | float | None = None,
    scaling: Scaling | None = None,
    method: Literal["best", "algorithm1", "greedy", "exhaustive"] = "best",
    budget: Budget | None = None,
) -> PlanReport:
    """Plan a plan case, or a WfFormat, Pegasus DAX or Taverna file.

    `time_value` is a rate such as "$0.01/min", and `deadline` a duration such as "20m", or seconds.
    For a plan case both are plain numbers in its own units.
    """
    if method != "best" and method not in _OTHER_METHODS:
        raise BadInput(f"'{method}' is not a method. Choose best, {', '.join(_OTHER_METHODS)}.")
    read = read_workflow(Path(path), scaling)
    if scaling and not read.scaled:
        raise BadInput(f"{path} lists its own times and costs, so it takes no scaling options.")
    if deadline is not None:
        read = replace(read, deadline=_seconds(deadline))
    try:
        return _planned(_valued(read, time_value), method, budget or Budget())
    except ValueError as error:
        raise BadInput(f"{path}: {error}") from None


def _seconds(deadline: str | timedelta | float) -> float:
    if isinstance(deadline, str):
        with blaming("deadline"):
            return parse_seconds(deadline)
    return deadline.total_seconds() if isinstance(deadline, timedelta) else deadline


def _valued(read: WorkflowFile, time_value: str | float | None) -> WorkflowFile:
    if time_value is None:
        assumed = ("A minute is worth a cent.",) if read.scaled else ()
        return replace(read, assumptions=read.assumptions + assumed)
    if read.scaled:
        from tender.jobs.preferences.stated import parse_rate

        return replace(read, time_weight=parse_rate(str(time_value)))
    try:
        return replace(read, time_weight=float(time_value))
    except ValueError:
        raise BadInput("It has its own units, so the time value is a plain number.") from None


def _planned(read: WorkflowFile, method: str, budget: Budget) -> PlanReport:
    deadline = math.inf if read.deadline is None else read.deadline
    objective = Objective.linear(read.time_weight, read.cost_weight, deadline)
    found: Plan
    if method == "best":
        found = planning.best_plan(read.workflow, objective, budget)
        seconds = found.solve_seconds
    else:
        started = time.perf_counter()
        found = getattr(planning, method)(read.workflow, objective)
        seconds = time.perf_counter() - started
    if found.objective == math.inf:
        raise BadInput(f"{method} finds no plan that meets the deadline.")
    singles = planning.single_configurations(read.workflow, objective)
    return PlanReport(read, found, singles, seconds)
