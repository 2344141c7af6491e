"""Runs the methods, one probe at a time on a host, and keeps what they find."""

from __future__ import annotations

import logging
import math
import shutil
import time
from collections.abc import Iterator, Sequence

from tender.engines.work import Monitor
from tender.errors import BadInput, did_you_mean
from tender_estimator.fingerprints import digest
from tender_estimator.probes.cache import Finding, ProbeCache
from tender_estimator.probes.methods import METHODS
from tender_estimator.probes.readings import Inquiry, Reading
from tender_estimator.probes.turns import Turns
from tender_estimator.settings import EstimatorSettings
from tender_estimator.tasks import Subject, Subjects, cached_query_shape, with_ancestors

_log = logging.getLogger(__name__)
_LEAST_SECONDS = 0.2
"""Less time than this would not even start an engine."""
_SHARE_OF_TIME_LEFT = 0.75
"""What one method may use, so that those after it have some."""
_LEAST_PATIENCE_SECONDS = 0.03
_SLOW_BYTES_PER_SECOND = 20e6

Case = tuple[Subject, str]
"""A task and an engine."""


class Prober:
    def __init__(self, settings: EstimatorSettings) -> None:
        for name in settings.methods or ():
            if name not in METHODS:
                hint = did_you_mean(name, METHODS)
                raise BadInput(f"TENDER_ESTIMATOR_METHODS: there is no method '{name}'.{hint}")
        self._settings = settings
        self._methods = [name for name in METHODS if name in (settings.methods or METHODS)]
        self._folder = settings.work_dir.resolve()
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise BadInput(f"TENDER_ESTIMATOR_WORK_DIR: {error}.") from error
        self._turns = Turns(self._folder)
        self._scratch = self._folder / "probe-scratch"
        self._cache = ProbeCache(self._folder / "probe-readings", settings.probe_retention_seconds)

    def readings(self, subject: Subject, engine: str) -> tuple[list[Reading], bool]:
        """What has been found of a task, and whether there was time for all of it."""
        findings = [finding for _, finding in self._findings(subject, engine)]
        readings = [each.reading for each in findings if each and each.reading]
        return readings, all(each and not each.hurried for each in findings)

    def probe(self, subjects: Subjects, cases: Sequence[Case], ends_at: float) -> None:
        """Find what is not yet known, unless another estimator does so while this one waits."""
        if not any(self._due(case) for case in cases):
            return
        asked = {subject for subject, _ in cases}
        job = digest(*sorted(subject.content for subject in asked))
        try:
            with self._turns.taken(job, sum(map(_patience_seconds, asked)), ends_at) as got:
                if got:
                    self._probe(subjects, cases, ends_at)
        except OSError as error:
            _log.warning("Cannot probe: %s", error)

    def forget(self) -> None:
        """Delete old readings, and what a probe that was killed left behind."""
        self._cache.forget()
        if self._scratch.exists():
            with self._turns.taken("", 0, 0) as got:
                if got:
                    shutil.rmtree(self._scratch, ignore_errors=True)

    def _probe(self, subjects: Subjects, cases: Sequence[Case], ends_at: float) -> None:
        ends_at = min(ends_at, time.monotonic() + self._settings.probe_seconds)
        for name in self._methods:
            due = [case[0] for case in cases if name in self._due(case)]
            share = 1.0 if name == self._methods[-1] else _SHARE_OF_TIME_LEFT
            seconds = (ends_at - time.monotonic()) * share
            if due and seconds > _LEAST_SECONDS:
                self._run(name, subjects, due, Monitor(seconds))

    def _findings(self, subject: Subject, engine: str) -> Iterator[tuple[str, Finding | None]]:
        is_read = False
        for name in self._methods:
            method = METHODS[name]
            needed = not (is_read and method.last_resort)
            if needed and method.applies(subject, engine, self._settings):
                finding = self._cache.get(_key(name, subject))
                is_read = is_read or bool(finding and _is_clear(finding.reading))
                yield name, finding

    def _due(self, case: Case) -> list[str]:
        return [name for name, finding in self._findings(*case) if not (finding and finding.stands)]

    def _run(self, name: str, subjects: Subjects, due: Sequence[Subject], monitor: Monitor) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)
        self._scratch.mkdir(mode=0o700)
        needed = with_ancestors(due, list(subjects))
        inquiry = Inquiry(subjects.job, needed, self._scratch, monitor, self._settings)
        found: dict[Subject, Reading] = {}
        try:
            found.update(METHODS[name].read(inquiry))
        except (ArithmeticError, ValueError, RecursionError) as error:
            _log.warning("The %s cannot use a job's statistics: %s", name, type(error).__name__)
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)
        is_late = monitor.remaining_seconds <= 0
        for subject in due:
            earlier = self._cache.get(_key(name, subject))
            reading = found.get(subject) or (earlier.reading if earlier else None)
            self._cache.put(
                _key(name, subject), reading, hurried=is_late and not _is_clear(reading)
            )


def _patience_seconds(subject: Subject) -> float:
    """How long a probe is worth waiting for: about as long as the task itself might take.

    So in a burst small queries are guessed at, where probing them would cost more than running
    them. The input's size says nothing of a query that makes its own rows.
    """
    work = subject.task.sql
    if None in map(cached_query_shape, (work.query, *work.session.definitions)):
        return math.inf
    return _LEAST_PATIENCE_SECONDS + subject.input_bytes / _SLOW_BYTES_PER_SECOND


def _is_clear(reading: Reading | None) -> bool:
    return reading is not None and not reading.is_vague


def _key(method: str, subject: Subject) -> str:
    return f"{method}-{subject.content}"
