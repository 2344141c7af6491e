"""The models that are fitted to the history, kept current across replicas."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from tender.core.estimation import Calibration, Pool
from tender_estimator.history.store import History
from tender_estimator.job_history.kinship import JobRuns, View
from tender_estimator.job_history.model import JobHistory
from tender_estimator.lru import LruCache

_LOOK_SECONDS = 0.25
"""How long another replica's runs may go unnoticed."""
_REFIT_SHARE = 1 / 8
_REFIT_SECONDS = 10.0
"""A job with new runs is fitted again once they have grown by that share, or after this long."""
_POOL_GROWTH = 1.5
_POOL_SECONDS = 3600.0
_FITTED_AHEAD = 100
_QUIET_SECONDS = 2.0
_MODEL_BYTES = 192 * 2**20
_RUNS_BYTES = 128 * 2**20
_CORRECTIONS_BYTES = 32 * 2**20
_BYTES_OF_CORRECTIONS = 100_000
_NO_RUNS = JobRuns([]).seen_by("", "")


@dataclass(frozen=True)
class Experience:
    """What is known of a job for one asker. If `unread`, there was no time to look."""

    view: View
    job_history: JobHistory
    unread: bool = False


@dataclass(frozen=True)
class _Read:
    runs: JobRuns
    runs_added: int
    at: float


@dataclass(frozen=True)
class _Fit:
    job_history: JobHistory
    pool: Pool


class Models:
    def __init__(self, history: History) -> None:
        self._history = history
        self._pool, self._pool_runs, self._pool_at = Pool(), 0, time.monotonic()
        self._fits = LruCache[_Fit](_MODEL_BYTES, _POOL_SECONDS)
        self._reads = LruCache[_Read](_RUNS_BYTES, _POOL_SECONDS)
        self._fitting, self._looking = threading.Lock(), threading.Lock()
        self._runs_added, self._looked_at = 0, -math.inf
        self._corrections = LruCache[tuple[int, Calibration]](_CORRECTIONS_BYTES, _POOL_SECONDS)
        self._counts: tuple[int, dict[str, int]] = (0, {})
        self._recorded = deque[tuple[str, str, str]](maxlen=_FITTED_AHEAD)
        self._quoted_at = -math.inf
        self.now = history.now

    def revision(self) -> tuple[int, int]:
        """Changes whenever an estimate might."""
        with self._looking:
            if time.monotonic() - self._looked_at > _LOOK_SECONDS:
                self._runs_added, self._looked_at = self._history.runs_added(), time.monotonic()
            return self._runs_added, self._pool_runs

    def expire(self) -> None:
        """Make this process's own write count from the next call on."""
        with self._looking:
            self._looked_at = -math.inf

    def calibration(self, scope: str) -> Calibration:
        runs_added, _ = self.revision()
        known = self._corrections.get(scope)
        if known is None or known[0] != runs_added:
            known = runs_added, self._history.corrections(scope)
            self._corrections.put(scope, known, _BYTES_OF_CORRECTIONS)
        return known[1]

    def experience(
        self, scope: str, jobs: Sequence[tuple[str, str]], ends_at: float
    ) -> list[Experience]:
        """For each key and variant. Past `ends_at` an older model must do, or none."""
        counts = self._counts_of({key for key, _ in jobs})
        return [
            self._of(key, counts[key], scope, variant, ends_at)
            if key in counts
            else Experience(_NO_RUNS, self.inexperience())
            for key, variant in jobs
        ]

    def note_quote(self) -> None:
        self._quoted_at = time.monotonic()

    def note_runs(self, scope: str, jobs: Iterable[tuple[str, str]]) -> None:
        """These keys and variants have new runs."""
        self._recorded.extend((scope, *job) for job in jobs)
        self.expire()

    def note_new_machines(self, keys: Iterable[str]) -> None:
        """These jobs have run where they never had, which cannot wait for their next fit."""
        for key in keys:
            if read := self._reads.get(key):
                self._reads.put(key, replace(read, at=-math.inf), read.runs.size_bytes)

    def fit_ahead(self) -> None:
        """While nobody is asking, fit the jobs that have just run, for their next quote."""
        while self._recorded and time.monotonic() > self._quoted_at + _QUIET_SECONDS:
            scope, key, variant = self._recorded.pop()
            self.experience(scope, [(key, variant)], time.monotonic() + _QUIET_SECONDS)

    def inexperience(self) -> JobHistory:
        """The model of any job that never ran."""
        return self._fit(_NO_RUNS).job_history

    def refit_pool(self, *, now: bool = False) -> None:
        """Learn again from all jobs together, if enough has been added since the last time."""
        runs_added = self._history.runs_added()
        old = time.monotonic() - self._pool_at > _POOL_SECONDS
        if runs_added > self._pool_runs * (1 if old or now else _POOL_GROWTH):
            jobs = map(JobRuns, self._history.busiest())
            self._pool = Pool.fit(entry.run for job in jobs for entry in job.lessons())
            self._pool_runs, self._pool_at = runs_added, time.monotonic()

    def _counts_of(self, keys: set[str]) -> dict[str, int]:
        """A known job's count of runs cannot change unless the count of all runs does."""
        runs_added, _ = self.revision()
        counted_at, counts = self._counts
        if counted_at != runs_added:
            self._counts = runs_added, (counts := {})
        if missing := [key for key in keys if key not in counts]:
            counts.update(self._history.counts(missing))
        return counts

    def _of(
        self, key: str, runs_added: int, scope: str, variant: str, ends_at: float
    ) -> Experience:
        read = self._reads.get(key)
        view = read.runs.seen_by(scope, variant) if read else _NO_RUNS
        fit = self._fits.get(view.key) if read else None
        wait_seconds = ends_at - time.monotonic()
        stale = not (_is_current(read, runs_added) and fit and fit.pool is self._pool)
        if stale and wait_seconds > 0 and self._fitting.acquire(timeout=wait_seconds):
            try:
                view = self._read(key, runs_added).runs.seen_by(scope, variant)
                fit = self._fit(view)
            finally:
                self._fitting.release()
        if fit is None:
            return Experience(_NO_RUNS, self.inexperience(), unread=True)
        return Experience(view, fit.job_history)

    def _read(self, key: str, runs_added: int) -> _Read:
        read = self._reads.get(key)
        if read is None or not _is_current(read, runs_added):
            read = _Read(JobRuns(self._history.latest(key)), runs_added, time.monotonic())
            self._reads.put(key, read, read.runs.size_bytes)
        return read

    def _fit(self, view: View) -> _Fit:
        """Askers who see the same runs share a fit."""
        fit, pool = self._fits.get(view.key), self._pool
        if fit is None or fit.pool is not pool:
            fit = _Fit(JobHistory(pool, view.entries), pool)
            self._fits.put(view.key, fit, fit.job_history.size_bytes)
        return fit


def _is_current(read: _Read | None, runs_added: int) -> bool:
    if read is None:
        return False
    young = time.monotonic() - read.at < _REFIT_SECONDS
    return 0 <= runs_added - read.runs_added < max(1, young * read.runs_added * _REFIT_SHARE)
