"""One job's fitted model: cheap to keep, and to ask about any configuration."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tender.core.estimation._cells import Cell, Hardware, Table, hardware
from tender.core.estimation._fitting import fit
from tender.core.estimation._numerics import (
    STUDENT_SCALE,
    Floats,
    lattice,
    normal_quantiles,
    pick,
    student_quantiles,
)
from tender.core.estimation._prior import Prior
from tender.core.estimation._shapes import NOISE
from tender.core.estimation._weighing import COMPONENTS
from tender.core.estimation.prediction import Prediction, above
from tender.core.estimation.runs import Question, Run

_MAX_CELLS = 200
_BATCH = 256
_LOG_SECONDS_RANGE = (-20.0, 40.0)
_HISTOGRAM_RUNS = 20
"""With this many repeats, their histogram and the smooth noise model have equal weight."""

_DRAWS = 4 * COMPONENTS
_COMPONENT = np.arange(_DRAWS) // 4
_LEVELS = lattice(_DRAWS, 3)
_NORMAL = normal_quantiles(_LEVELS[0])
_DOUBT = _NORMAL + (_NORMAL**3 + _NORMAL) / (4 * 15)
"""Close to Student's t with 15 degrees of freedom, as the variances are themselves estimates."""
_STUDENT = STUDENT_SCALE * student_quantiles(_LEVELS[1])
_SKEWED = np.where(_STUDENT > 0, _STUDENT, -np.log1p(np.abs(_STUDENT) / 2) * 2.4)
"""Unit noise. A run can be held up without limit, but not hurried."""


@dataclass(frozen=True, slots=True, eq=False)
class _Record:
    """A job's runs on one configuration. `bounds` pairs an input size with a log time."""

    runs: int
    deviations: Floats
    bounds: list[tuple[float, float]]

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> _Record:
        return cls(
            sum(cell.completed + cell.unfinished for cell in cells),
            np.sort([value for cell in cells for value in cell.deviations]),
            [(cell.question.input_size, cell.bound) for cell in cells if not cell.completed],
        )


_NO_RECORD = _Record.of([])


class JobModel:
    """Made by `Pool.model`. It never changes, so threads may share it."""

    def __init__(self, prior: Prior, runs: Sequence[Run], other_jobs: int) -> None:
        self._table = Table.of(runs, _MAX_CELLS)
        self._posterior = fit(prior, self._table)
        self._other_jobs = other_jobs
        self._runs = sum(cell.completed + cell.unfinished for cell in self._table.cells)
        self._unfinished = sum(cell.unfinished for cell in self._table.cells)
        cells: dict[Hardware, list[Cell]] = defaultdict(list)
        for cell in self._table.cells:
            cells[hardware(cell.question)].append(cell)
        self._records = {key: _Record.of(own) for key, own in cells.items()}
        smooth = NOISE[self._posterior.tempers][_COMPONENT] * _SKEWED
        self._noise = _with_histogram(smooth, self._table.deviations())

    def predict(self, questions: Sequence[Question]) -> list[Prediction]:
        """A distribution for each question, all taken to be about this job."""
        batches = (questions[start : start + _BATCH] for start in range(0, len(questions), _BATCH))
        return [prediction for batch in batches for prediction in self._predict(batch)]

    def _predict(self, questions: Sequence[Question]) -> list[Prediction]:
        means, variances = self._posterior.at(self._table.locate(questions))
        spreads = np.sqrt(variances + self._table.drift_spread**2)
        typical = means[:, _COMPONENT] + spreads[:, _COMPONENT] * _DOUBT
        return [self._prediction(*pair) for pair in zip(questions, typical, strict=True)]

    def _prediction(self, question: Question, typical: Floats) -> Prediction:
        record = self._records.get(hardware(question), _NO_RECORD)
        noise = _with_histogram(self._noise, record.deviations)
        bounds = (bound for size, bound in record.bounds if size <= question.input_size)
        floor = max(bounds, default=None)
        values = above(np.sort(typical + noise).clip(*_LOG_SECONDS_RANGE), floor)
        return Prediction(values, self._basis(record), float(noise.std()), self._runs, floor)

    def _basis(self, record: _Record) -> str:
        others = _counted(self._other_jobs, "other job")
        if not self._runs:
            source = others if self._other_jobs else "a broad prior"
            return f"no run of this job: a guess from {source}"
        details = [f"{record.runs or 'none'} on this configuration"]
        if self._unfinished:
            details.append(f"{self._unfinished} unfinished")
        if self._table.drift_spread:
            details.append("its speed has changed")
        own = f"{_counted(self._runs, 'run')} of this job ({', '.join(details)})"
        return f"{own} and {others}" if self._other_jobs else own


def _with_histogram(noise: Floats, deviations: Floats) -> Floats:
    """Replace a share of the draws, which grows with their number, by measured deviations."""
    if not len(deviations):
        return noise
    share = len(deviations) ** 2 / (len(deviations) ** 2 + _HISTOGRAM_RUNS**2)
    return np.where(_LEVELS[2] < share, pick(deviations, _LEVELS[1]), noise)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
