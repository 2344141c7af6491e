"""What all jobs together teach: empirical Bayes for the prior that each job starts from."""

from __future__ import annotations

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tender.core.estimation._cells import Table
from tender.core.estimation._fitting import fit
from tender.core.estimation._lessons import (
    Lesson,
    fitted_trend,
    likeliest_hardware_variance,
    taught,
)
from tender.core.estimation._points import Points
from tender.core.estimation._prior import HardwareEffect, Prior
from tender.core.estimation._start import Start, from_scout, on_single_nodes
from tender.core.estimation.job import JobModel
from tender.core.estimation.prediction import Prediction
from tender.core.estimation.runs import Question, Run

_MAX_JOBS = 48
_MAX_CELLS_OF_A_JOB = 80
_MAX_CELLS = 1500
_MAX_ANCHORS = 128
_ANCHOR_STEP = 0.35
_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Pool:
    """Fit it seldom, on the runs of all jobs. `Pool()` knows no job, and has the shipped prior.

    A job's prior comes from the lessons of the other jobs alone, so no run counts twice.
    """

    _base: Prior = field(default_factory=Prior)
    _lessons: Mapping[str, Lesson] = field(default_factory=dict)
    _start: Start | None = field(default_factory=from_scout)

    @classmethod
    def fit(cls, runs: Iterable[Run], *, blank: bool = False) -> Pool:
        """Learn from a bounded part of the runs: that of the jobs with the most configurations.

        `blank` leaves out the shipped prior, so that the runs that it was fitted to can be a test.
        """
        by_job, start = _by_job(runs), None if blank else from_scout()
        tables = _richest(by_job)
        if not tables:
            return cls(_start=start)
        base = _base_prior([table.points for table in tables.values()])
        lessons: dict[str, Lesson] = {}
        for _ in range(_ROUNDS):
            for job, table in tables.items():
                lessons.pop(job, None)
                prior = taught(_started(base, start, by_job[job]), list(lessons.values()))
                lessons[job] = Lesson.of(fit(prior, table))
            variance = likeliest_hardware_variance(base.hardware, list(lessons.values()))
            base = replace(base, hardware=replace(base.hardware, variance=variance))
        return cls(base, lessons, start)

    def for_newcomer(self, without: Collection[str] = ()) -> Pool:
        """A pool that knows no job, with a prior like the shipped one from this pool's jobs."""
        others = [lesson for job, lesson in self._lessons.items() if job not in without]
        if not others:
            return Pool(_start=self._start)
        base = _started(self._base, self._start, ())
        trend = fitted_trend(base.hardware, others)
        effects = [each.memory_effects for each in others if each.memory_effects is not None]
        return Pool(_start=Start.of(taught(base, others), trend, effects))

    def memory_slowness(self, question: Question) -> float:
        """How much longer an unknown job is expected to take on a cluster, for want of memory.

        It is against 4 GiB for each vCPU, and is for a guess that looks only at the cores.
        """
        return self._start.slowness(question) if self._start else 1.0

    def model(self, runs: Sequence[Run]) -> JobModel:
        """The model of one job, given its runs, if any. They may be newer than the pool."""
        jobs = {run.job for run in runs}
        if len(jobs) > 1:
            raise ValueError(f"a job's model takes the runs of one job, not of {len(jobs)}")
        others = [lesson for job, lesson in self._lessons.items() if job not in jobs]
        lent = tuple(lesson.shape for lesson in others if lesson.shape is not None)
        prior = taught(_started(self._base, self._start, runs), others)
        return JobModel(replace(prior, lent=lent), runs, len(others))


def predict(history: Sequence[Run], questions: Sequence[Question]) -> list[Prediction]:
    """Fit everything and answer questions about any jobs, in their order."""
    pool, runs = Pool.fit(history), _by_job(history)
    asked: dict[str | None, list[int]] = defaultdict(list)
    for index, question in enumerate(questions):
        asked[question.job if question.job in runs else None].append(index)
    answers: dict[int, Prediction] = {}
    for job, indices in asked.items():
        model = pool.model([] if job is None else runs[job])
        answers.update(zip(indices, model.predict([questions[i] for i in indices]), strict=True))
    return [answers[index] for index in range(len(questions))]


def _started(base: Prior, start: Start | None, runs: Sequence[Run]) -> Prior:
    base = start.applied(base, runs) if start else base
    return base.for_single_node() if on_single_nodes(runs) else base


def _by_job(runs: Iterable[Run]) -> dict[str, list[Run]]:
    grouped: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        grouped[run.job].append(run)
    return grouped


def _richest(runs: dict[str, list[Run]]) -> dict[str, Table]:
    def richness(job: str) -> tuple[int, int, str]:
        configurations = len({(run.machine, run.nodes) for run in runs[job] if run.completed})
        return configurations, zlib.crc32(job.encode(errors="replace")), job

    tables: dict[str, Table] = {}
    cells = 0
    for job in sorted(runs, key=richness, reverse=True)[:_MAX_JOBS]:
        table = Table.of(runs[job], _MAX_CELLS_OF_A_JOB)
        if any(cell.completed for cell in table.cells):
            tables[job] = table
            cells += len(table.cells)
        if cells >= _MAX_CELLS:
            break
    return tables


def _base_prior(jobs: Sequence[Points]) -> Prior:
    """The built-in prior, centred on the hardware in use and anchored at its commonest kinds."""
    rounded = (replace(job, size=np.round(job.size / _ANCHOR_STEP) * _ANCHOR_STEP) for job in jobs)
    kinds, uses = np.unique(np.vstack([job.rows for job in rounded]), axis=0, return_counts=True)
    anchors = Points(*kinds[np.argsort(-uses, kind="stable")[:_MAX_ANCHORS]].T)
    nodes, vcpus = np.mean([(job.nodes.mean(), job.power.mean()) for job in jobs], axis=0)
    return Prior(hardware=HardwareEffect().anchored(anchors), centre=(float(nodes), float(vcpus)))
