"""The run-time model and its two baselines, behind one interface.

A method first sees a background of runs, and then answers questions about one job from that
job's own runs. An answer is a row of seconds: mean, 5%, median, 95%.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize, nnls

from tender.core.estimation import Pool, Question, Run

Floats = NDArray[np.float64]
Answer = Callable[[Sequence[Run], Sequence[Question]], Floats]
Method = Callable[[Sequence[Run]], Answer]

_Z95 = 1.645
_TUNING_RUNS = 250


def tender(background: Sequence[Run], *, blank: bool = False) -> Answer:
    """The product's model; if `blank`, without the prior that was fitted to Scout."""
    return answering(Pool.fit(background, blank=blank))


def answering(pool: Pool) -> Answer:
    """The product's model, with this pool."""

    def answer(own: Sequence[Run], questions: Sequence[Question]) -> Floats:
        predictions = pool.model(own).predict(questions)
        return np.array([[p.mean, *map(p.quantile, (0.05, 0.5, 0.95))] for p in predictions])

    return answer


def ernest(_background: Sequence[Run]) -> Answer:
    """a + b·size/cores + c·log(cores) + d·cores, by non-negative least squares. No intervals."""

    def terms(questions: Sequence[Question]) -> Floats:
        size, cores = np.array([(q.input_size, q.nodes * q.vcpus) for q in questions]).T
        return np.column_stack([np.ones(len(size)), size / cores, np.log(cores), cores])

    def answer(own: Sequence[Run], questions: Sequence[Question]) -> Floats:
        seconds = terms(questions) @ nnls(terms(own), [run.seconds for run in own])[0]
        return np.outer(seconds, [1, np.nan, 1, np.nan])

    return answer


def pooled_process(background: Sequence[Run]) -> Answer:
    """A Gaussian process on log time: a surface for all jobs, plus a level and a surface for each.

    Its variances and length scales maximise the marginal likelihood of part of the background.
    """
    completed = [run for run in background if run.completed]
    tuning = completed[:: len(completed) // _TUNING_RUNS + 1]
    pairs, times = _Pairs(tuning, tuning), _log_times(tuning)

    def misfit(logs: Floats) -> float:
        factor = cho_factor(pairs.covariance(logs) + np.exp(logs[0]) * np.eye(len(times)))
        centred = times - times.mean()
        return float(centred @ cho_solve(factor, centred) / 2 + np.log(np.diag(factor[0])).sum())

    start = np.log([0.01, 1, 0.5, 0.1, 2, 2, 2, 2])
    logs = minimize(misfit, start, method="L-BFGS-B", bounds=[(-9, 4)] * 8, tol=1e-4).x

    def answer(own: Sequence[Run], questions: Sequence[Question]) -> Floats:
        runs = [*(run for run in completed if run.job != own[0].job), *own]
        times = _log_times(runs)
        factor = cho_factor(
            _Pairs(runs, runs).covariance(logs) + np.exp(logs[0]) * np.eye(len(runs))
        )
        cross = _Pairs(runs, questions).covariance(logs)
        mean = times.mean() + cross.T @ cho_solve(factor, times - times.mean())
        variance = np.exp(logs[:4]).sum() - (cross * cho_solve(factor, cross)).sum(axis=0)
        reach = _Z95 * np.sqrt(variance)
        return np.exp(np.column_stack([mean + variance / 2, mean - reach, mean, mean + reach]))

    return answer


class _Pairs:
    def __init__(self, left: Sequence[Question], right: Sequence[Question]) -> None:
        self._same_job = np.array([q.job for q in left])[:, None] == [q.job for q in right]
        self._squares = (_features(left)[:, None] - _features(right)) ** 2

    def covariance(self, logs: Floats) -> Floats:
        level, shared, own = np.exp(logs[1:4])
        near = np.exp(-self._squares @ np.exp(-2 * logs[4:]) / 2)
        return np.asarray(shared * near + self._same_job * (level + own * near))


def _features(questions: Sequence[Question]) -> Floats:
    return np.log(
        [(q.nodes * q.vcpus, q.vcpus, q.memory_gib / q.vcpus, q.input_size) for q in questions]
    )


def _log_times(runs: Sequence[Run]) -> Floats:
    return np.log([run.seconds for run in runs])


METHODS: dict[str, Method] = {"Tender": tender, "Ernest": ernest, "pooled GP": pooled_process}
METHODS_ON_SCOUT: dict[str, Method] = {**METHODS, "Tender": partial(tender, blank=True)}
