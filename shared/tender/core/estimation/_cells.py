"""Reduces one job's runs to a bounded table: a row for each configuration and input size."""

from __future__ import annotations

import math
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from statistics import median

import numpy as np

from tender.core.estimation._drift import remove_drift
from tender.core.estimation._machines import Machines
from tender.core.estimation._memory import full_pressure
from tender.core.estimation._numerics import Floats, midpoints
from tender.core.estimation._points import Points
from tender.core.estimation.prediction import OVERRUN
from tender.core.estimation.runs import Question, Run

MAX_JOB_RUNS = 1000
"""Of a job's runs only this many are used: the latest, or an even sample if they have no order."""

_SIZE_STEP = 0.02
_CONTENT = attrgetter(
    "order", "seconds", "input_size", "machine", "nodes", "vcpus", "memory_gib", "completed"
)

Hardware = tuple[str, float, float, float]


def hardware(question: Question) -> Hardware:
    """What makes two questions the same configuration."""
    return question.machine, question.nodes, question.vcpus, question.memory_gib


@dataclass(frozen=True, slots=True, eq=False)
class Cell:
    """The repeats of one question, as log times.

    `centre` is their median, or None if none completed. `bound` is the longest of the runs that
    did not complete. `deviations` are the repeats' distances from the median.
    """

    question: Question
    completed: int
    unfinished: int
    centre: float | None
    bound: float
    deviations: list[float]

    @classmethod
    def of(cls, question: Question, times: list[float], bounds: list[float]) -> Cell:
        """A bound beyond the usual time counts as a slow run; one short of it says nothing."""
        centre, deviations = None, []
        if times:
            usual = median(times)
            values = times + [bound + OVERRUN for bound in bounds if bound > usual]
            centre = median(values)
            # The median is fitted to these very values: one of an odd number is no deviation at
            # all, and the rest are a little too small.
            enlarged = math.sqrt(len(values) / max(len(values) - 1, 1))
            deviations = sorted(((value - centre) * enlarged for value in values), key=abs)
            del deviations[: len(values) % 2]
        bound = max(bounds, default=-math.inf)
        return cls(question, len(times), len(bounds), centre, bound, deviations)


@dataclass(frozen=True, slots=True, eq=False)
class Table:
    """A job's cells. `drift_spread` is the doubt that recent shifts in its speed leave."""

    cells: list[Cell]
    points: Points
    usual_log_size: float | None
    drift_spread: float
    machines: Machines
    full_pressure: float | None

    @classmethod
    def of(cls, runs: Sequence[Run], max_cells: int) -> Table:
        """The same table comes of the same runs, however they are listed."""
        runs = _recent(runs)
        members: dict[tuple[Hardware, int | None], list[int]] = defaultdict(list)
        for index, run in enumerate(runs):
            step = round(math.log(run.input_size) / _SIZE_STEP) if run.input_size else None
            members[hardware(run), step].append(index)
        logs, drift_spread = remove_drift(runs, list(members.values()))

        def worth(group: list[int]) -> tuple[int, float, int]:
            last = runs[group[-1]]
            return len(group), last.order, zlib.crc32(repr(last.seconds).encode())

        cells = [
            Cell.of(
                runs[group[len(group) // 2]],
                [logs[index] for index in group if runs[index].completed],
                [logs[index] for index in group if not runs[index].completed],
            )
            for group in sorted(members.values(), key=worth)[-max_cells:]
        ]
        sizes = [math.log(cell.question.input_size) for cell in cells if cell.question.input_size]
        usual = (min(sizes, default=0) + max(sizes, default=0)) / 2 if cells else None
        machines = Machines(runs)
        points = Points.of([cell.question for cell in cells], usual, machines)
        return cls(cells, points, usual, drift_spread, machines, full_pressure(runs, usual))

    def locate(self, questions: Sequence[Question]) -> Points:
        """The points of questions about this job."""
        return Points.of(questions, self.usual_log_size, self.machines)

    def deviations(self) -> Floats:
        """Every repeat's distance from its cell's median, in ascending order."""
        return np.sort([value for cell in self.cells for value in cell.deviations])


def _recent(runs: Sequence[Run]) -> list[Run]:
    """In time order. Configurations share the room fairly, so a rare one is not crowded out."""
    if len(runs) <= MAX_JOB_RUNS:
        return sorted(runs, key=_CONTENT)
    groups: dict[Hardware, list[Run]] = defaultdict(list)
    for run in runs:
        groups[hardware(run)].append(run)
    kept: list[Run] = []
    for done, key in enumerate(sorted(groups, key=lambda key: (len(groups[key]), key))):
        group = sorted(groups[key], key=_CONTENT)
        room = min((MAX_JOB_RUNS - len(kept)) // (len(groups) - done), len(group))
        if group[0].order == group[-1].order:
            kept += [group[int(level * len(group))] for level in midpoints(room).tolist()]
        else:
            kept += group[len(group) - room :]
    return sorted(kept, key=_CONTENT)
