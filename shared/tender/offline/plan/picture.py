"""A plan as a picture: its schedule with the critical path, and the time-cost curve."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tender.core.planning import Budget, Objective, Plan, Workflow, best_plan
from tender.core.planning.frontier import pareto
from tender.offline.plan.report import PlanReport
from tender.pictures import save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 11
_MAX_NAMED_TASKS = 40
_MAX_NAMED_CONFIGURATIONS = 10
_CRITICAL = "#d62728"


def _time_cost_curve(workflow: Workflow, plan: Plan, budget: Budget) -> list[tuple[float, float]]:
    """The best plans as time goes from nearly free to very dear, sharing one budget."""
    centre = plan.cost / plan.time if plan.cost and plan.time else 1.0
    each = Budget(budget.seconds / _CURVE_POINTS, budget.repeatable)
    prices = centre * np.geomspace(1 / 30, 30, _CURVE_POINTS)
    plans = [plan, *(best_plan(workflow, Objective.linear(price), each) for price in prices)]
    return [point[:2] for point in pareto((p.time, p.cost, None) for p in plans)]


def draw_plan(path: Path, report: PlanReport, budget: Budget, title: str) -> None:
    """Write the picture in the format that the path's suffix names. The curve takes `budget`."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    workflow, plan, in_dollars = report.file.workflow, report.plan, report.file.scaled
    with rc_context(
        {"axes.spines.top": False, "axes.spines.right": False, "text.parse_math": False}
    ):
        figure = Figure(figsize=(13, 6), layout="constrained")
        figure.suptitle(_label(title, 100))
        schedule, trade_off = figure.subplots(1, 2, width_ratios=(3, 2))
        _draw_schedule(schedule, workflow, plan)
        _draw_curve(trade_off, plan, report.singles, _time_cost_curve(workflow, plan, budget))
        time_label = "time (s)" if in_dollars else "time"
        schedule.set(title="Schedule", xlabel=time_label)
        trade_off.set(
            title="Time against cost",
            xlabel=time_label,
            ylabel="cost ($)" if in_dollars else "cost",
        )
        save_figure(figure, path)


def _draw_schedule(axes: Axes, workflow: Workflow, plan: Plan) -> None:
    from matplotlib import colormaps
    from matplotlib.collections import PolyCollection

    chosen = workflow.chosen(plan.choices)
    times = [option.time for option in chosen]
    ends = np.array(workflow.graph.finishes(times))
    starts = ends - times
    order = np.lexsort((ends, starts.round(9)))
    rows = order.argsort()
    bars = np.stack(
        [np.c_[x, rows + y] for x, y in ((starts, -0.4), (ends, -0.4), (ends, 0.4), (starts, 0.4))],
        axis=1,
    )
    used = {option.name for option in chosen}
    names = [
        n for n in dict.fromkeys(o.name for t in workflow.tasks for o in t.options) if n in used
    ]
    named = len(names) <= _MAX_NAMED_CONFIGURATIONS
    chosen_names = np.array([option.name for option in chosen])
    groups = {_label(n): chosen_names == n for n in names} if named else {"tasks": rows >= 0}
    colours = colormaps["viridis"](np.linspace(0.9, 0.1, len(groups)))
    for (name, members), colour in zip(groups.items(), colours, strict=True):
        label = f" {name} ({members.sum():,})"  # matplotlib hides a label that starts with "_".
        axes.add_collection(PolyCollection(list(bars[members]), color=colour, lw=0.4, label=label))
    path = workflow.graph.critical_path(times)
    along = np.c_[starts[path], ends[path]].ravel()
    axes.plot(along, rows[path].repeat(2), color=_CRITICAL, linewidth=1.5, label=" critical path")
    axes.set(xlim=(0, 1.02 * plan.time or 1), ylim=(len(rows), -1))
    if len(rows) <= _MAX_NAMED_TASKS:
        axes.set_yticks(range(len(rows)), [_label(workflow.tasks[t].name) for t in order], size=8)
    else:
        axes.set_ylabel("tasks, by start")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=4, frameon=False)


def _draw_curve(
    axes: Axes, plan: Plan, singles: Mapping[str, Plan], curve: list[tuple[float, float]]
) -> None:
    axes.plot(*zip(*curve, strict=True), marker=".", label="a configuration per task")
    shown = sorted(singles.items(), key=lambda item: item[1].objective)[:_MAX_NAMED_CONFIGURATIONS]
    if shown:
        points = [(single.time, single.cost) for _, single in shown]
        axes.plot(*zip(*points, strict=True), "s", color="grey", label="one for all tasks")
        for (name, _), point in zip(shown, points, strict=True):
            axes.annotate(_label(name), point, (6, 4), textcoords="offset points", size=8)
    axes.plot(plan.time, plan.cost, "*", color=_CRITICAL, markersize=15, label="this plan")
    axes.margins(0.1)
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False)


def _label(text: str, longest: int = 30) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= longest else f"{text[: longest // 2 - 1]}…{text[-longest // 2 :]}"
