"""The models that are fitted to the history, kept current across replicas."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Collection
from dataclasses import dataclass

from tender.core.estimation import Calibration, Pool
from tender_estimator.history import History
from tender_estimator.job_history import JobHistory
from tender_estimator.lru import LruCache

_LOOK_SECONDS = 0.25
"""How long another replica's runs may go unnoticed."""
_REFIT_SHARE = 1 / 8
_REFIT_SECONDS = 10.0
"""A job with new runs is fitted again once they have grown by that share, or after this long."""
_POOL_GROWTH = 1.5
_POOL_SECONDS = 3600.0
_MODEL_BYTES = 256 * 2**20


@dataclass(frozen=True)
class _Fit:
    job_history: JobHistory
    runs_added: int
    pool: Pool
    at: float


class Models:
    def __init__(self, history: History) -> None:
        self._history = history
        self._pool, self._pool_runs, self._pool_at = Pool(), 0, time.monotonic()
        self._fits = LruCache[_Fit](_MODEL_BYTES, _POOL_SECONDS)
        self._fitting, self._looking = threading.Lock(), threading.Lock()
        self._runs_added, self._looked_at = 0, -math.inf
        self._calibration = (0, Calibration())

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

    def calibration(self) -> Calibration:
        runs_added, _ = self.revision()
        if self._calibration[0] != runs_added:
            self._calibration = (runs_added, self._history.calibration())
        return self._calibration[1]

    def job_history(self, keys: Collection[str], ends_at: float) -> dict[str, JobHistory | None]:
        """Each job's model. Past `ends_at` an older one must do, and None if there is none."""
        counts = self._history.counts(keys)
        return {
            key: self._of(key, counts[key], ends_at) if key in counts else self.inexperience()
            for key in keys
        }

    def inexperience(self) -> JobHistory:
        """The model of any job that never ran."""
        fit = self._fits.get("")
        return (fit if fit and fit.pool is self._pool else self._fit("", 0)).job_history

    def refit_pool(self, *, now: bool = False) -> None:
        """Learn again from all jobs together, if enough has been added since the last time."""
        runs_added = self._history.runs_added()
        old = time.monotonic() - self._pool_at > _POOL_SECONDS
        if runs_added > self._pool_runs * (1 if old or now else _POOL_GROWTH):
            self._pool = Pool.fit(self._history.pooled_runs())
            self._pool_runs, self._pool_at = runs_added, time.monotonic()

    def _of(self, key: str, runs_added: int, ends_at: float) -> JobHistory | None:
        fit = self._fits.get(key)
        wait_seconds = ends_at - time.monotonic()
        stale = not self._is_current(fit, runs_added)
        if stale and wait_seconds > 0 and self._fitting.acquire(timeout=wait_seconds):
            try:
                fit = self._fits.get(key)
                if not self._is_current(fit, runs_added):
                    fit = self._fit(key, runs_added)
            finally:
                self._fitting.release()
        return fit.job_history if fit else None

    def _is_current(self, fit: _Fit | None, runs_added: int) -> bool:
        if fit is None or fit.pool is not self._pool:
            return False
        young = time.monotonic() - fit.at < _REFIT_SECONDS
        return 0 <= runs_added - fit.runs_added < max(1, young * fit.runs_added * _REFIT_SHARE)

    def _fit(self, key: str, runs_added: int) -> _Fit:
        pool = self._pool
        job_history = JobHistory(pool, self._history.latest(key) if runs_added else [])
        fit = _Fit(job_history, runs_added, pool, time.monotonic())
        self._fits.put(key, fit, job_history.size_bytes)
        return fit
