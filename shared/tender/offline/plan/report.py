"""A plan beside the best single configuration, as JSON and as words."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tender.core.planning import CertifiedPlan, Plan
from tender.money import format_money_short, to_nanos
from tender.offline.plan.reader import WorkflowFile
from tender.units import format_duration

_MAX_LISTED_TASKS = 40


@dataclass(frozen=True)
class PlanReport:
    """`singles` has the plan of each configuration that can run every task."""

    file: WorkflowFile
    plan: Plan
    singles: Mapping[str, Plan]
    solve_seconds: float

    def document(self) -> dict[str, Any]:
        """What `tender plan --json` prints."""
        workflow, plan = self.file.workflow, self.plan
        chosen = workflow.chosen(plan.choices)
        critical = workflow.graph.critical_path([option.time for option in chosen])
        return {
            "choices": {t.name: o.name for t, o in zip(workflow.tasks, chosen, strict=True)},
            "time": plan.time,
            "cost": plan.cost,
            "objective": plan.objective,
            "lower_bound": plan.lower_bound if isinstance(plan, CertifiedPlan) else None,
            "optimal": isinstance(plan, CertifiedPlan) and plan.optimal,
            "solve_seconds": self.solve_seconds,
            "critical_path": [workflow.tasks[task].name for task in critical],
            "best_single": self._best_single(),
            "assumptions": list(self.file.assumptions),
        }

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Headers and rows: one for each task, or for each configuration if the tasks are many."""
        workflow = self.file.workflow
        chosen = workflow.chosen(self.plan.choices)
        if len(chosen) > _MAX_LISTED_TASKS:
            costs: dict[str, float] = {}
            for option in chosen:
                costs[option.name] = costs.get(option.name, 0.0) + option.cost
            counts = Counter(option.name for option in chosen).most_common(_MAX_LISTED_TASKS)
            rows = [[name, f"{count:,}", self._money(costs[name])] for name, count in counts]
            return ["Configuration", "Tasks", "Cost"], rows
        times = [option.time for option in chosen]
        ends, critical = workflow.graph.finishes(times), workflow.graph.critical_path(times)
        return ["Task", "Configuration", "Start", "Time", "Cost", "Critical"], [
            [
                workflow.tasks[task].name,
                chosen[task].name,
                self._time(ends[task] - times[task]),
                self._time(times[task]),
                self._money(chosen[task].cost),
                "yes" if task in critical else "",
            ]
            for task in sorted(workflow.graph.order, key=lambda t: round(ends[t] - times[t], 9))
        ]

    def summary(self) -> list[str]:
        """The totals, how good they are known to be, and the saving."""
        plan = self.plan
        lines = [f"Plan: {self._totals(plan)}."]
        if isinstance(plan, CertifiedPlan):
            gap = f"{math.ceil(plan.gap * 10_000) / 100:g}%"
            quality = "Proven optimal" if plan.optimal else f"At most {gap} from the optimum"
            lines.append(f"{quality}, in {self.solve_seconds:.2f} s.")
        if single := self._best_single():
            name, saving = single["configuration"], single["saving"]
            lines.append(f"Best single configuration, {name}: {self._totals(self.singles[name])}.")
            lines.append(f"The plan {'saves' if saving >= 0 else 'loses'} {abs(saving):.1%}.")
        else:
            lacking = "meets the deadline" if self.singles else "runs every task"
            lines.append(f"No single configuration {lacking}.")
        return lines

    def _best_single(self) -> dict[str, Any] | None:
        in_time = [name for name, plan in self.singles.items() if plan.objective < math.inf]
        if not in_time:
            return None
        name = min(in_time, key=lambda name: self.singles[name].objective)
        best = self.singles[name]
        return {
            "configuration": name,
            "time": best.time,
            "cost": best.cost,
            "objective": best.objective,
            "saving": 1 - self.plan.objective / best.objective if best.objective else 0.0,
        }

    def _totals(self, plan: Plan) -> str:
        time, cost = self._time(plan.time), self._money(plan.cost)
        if self.file.scaled:
            return f"{time} for {cost}, or {self._money(plan.objective)} with the time valued"
        return f"time {time}, cost {cost}, objective {self._money(plan.objective)}"

    def _time(self, time: float) -> str:
        return format_duration(time) if self.file.scaled else f"{time:,.8g}"

    def _money(self, amount: float) -> str:
        return format_money_short(to_nanos(amount)) if self.file.scaled else f"{amount:,.8g}"
