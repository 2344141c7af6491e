"""Runs the methods, one probe at a time on a host, and keeps what they find."""

from __future__ import annotations

import logging
import math
import shutil
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from tender.engines.work import Monitor
from tender.errors import BadInput, did_you_mean
from tender_estimator.fingerprints import digest
from tender_estimator.probes import outline
from tender_estimator.probes.background import Allowance, Backlog
from tender_estimator.probes.cache import Finding, ProbeCache
from tender_estimator.probes.methods import METHODS
from tender_estimator.probes.readings import Background, Inquiry, Reading
from tender_estimator.probes.turns import Turns
from tender_estimator.settings import EstimatorSettings
from tender_estimator.tasks import Subject, Subjects, cached_query_shape, with_ancestors

_log = logging.getLogger(__name__)
_LEAST_SECONDS = 0.2
"""Less time than this would not even start an engine."""
_SHARE_OF_TIME_LEFT = 0.75
"""What one method may use, so that those after it have some."""
_LARGE_TASKS = 8
_LEAST_PATIENCE_SECONDS = 0.03
_SLOW_BYTES_PER_SECOND = 20e6
_LEAST_BACKGROUND_SECONDS = 0.5
"""Tasks that are worth less patience than this would take longer to probe than to run."""

Case = tuple[Subject, str]
"""A task and an engine."""
Survey = dict[Case, tuple[list[Reading], bool]]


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
        self._backlog = Backlog(self._folder, self._turns, settings.background_probe_seconds)
        self._scratch = self._folder / "probe-scratch"
        self._cache = ProbeCache(self._folder / "probe-readings", settings.probe_retention_seconds)

    def readings(self, subject: Subject, engine: str) -> tuple[list[Reading], bool]:
        """What has been found of a task, and whether there was time for all of it."""
        findings = [finding for _, finding in self._findings(subject, engine)]
        readings = [each.reading for each in findings if each and each.reading]
        return readings, all(each and not each.hurried for each in findings)

    def survey(self, subjects: Subjects, cases: Sequence[Case]) -> Survey:
        """The `readings` of each case. In a large job, one that has none is priced by outline."""
        found = {case: self.readings(*case) for case in cases}
        unread = [case for case, (each, _) in found.items() if all(r.is_vague for r in each)]
        if unread and _is_large(cases):
            clear = {s: r for (s, _), (each, _) in found.items() for r in each if not r.is_vague}
            asked = with_ancestors((subject for subject, _ in cases), list(subjects))
            priced = outline.priced(asked, {s: r for s, r in clear.items() if r.engine == "duckdb"})
            for case in unread:
                # A vague probe that had its time may be right that the task is unlike the others.
                vague, whole = found[case]
                if case[0] in priced and not (vague and whole):
                    found[case] = [priced[case[0]]], whole
        return found

    def probe(self, subjects: Subjects, cases: Sequence[Case], scope: str, ends_at: float) -> None:
        """Find what is not yet known, unless another estimator does so while this one waits.

        What there is no time for is left to the background.
        """
        if any(self._due(case) for case in cases):
            asked = {subject for subject, _ in cases}
            job = digest(*sorted(subject.content for subject in asked))
            try:
                with self._turns.taken(job, sum(map(_patience_seconds, asked)), ends_at) as got:
                    if got:
                        self._probe(subjects, cases, ends_at)
            except OSError as error:
                _log.warning("Cannot probe: %s", error)
        if self._settings.background_probe_seconds:
            self._leave(subjects, cases, scope)

    def forget(self) -> None:
        """Delete old readings, and what a probe that was killed left behind."""
        self._cache.forget()
        self._backlog.forget()
        if self._scratch.exists():
            with self._turns.taken("", 0, 0) as got:
                if got:
                    shutil.rmtree(self._scratch, ignore_errors=True)

    def stop(self) -> None:
        """End the work in the background."""
        self._backlog.stop()

    def _probe(self, subjects: Subjects, cases: Sequence[Case], ends_at: float) -> None:
        ends_at = min(ends_at, time.monotonic() + self._settings.probe_seconds)
        is_large = _is_large(cases)
        for place, name in enumerate(self._methods):
            if is_large and METHODS[name].last_resort:
                self._put_off(name, cases)
            dues = [self._due(case) for case in cases]
            due = [case[0] for case, names in zip(cases, dues, strict=True) if name in names]
            later = set(self._methods[place + 1 :]).intersection(chain(*dues))
            leaves_time = any(not (is_large and METHODS[each].last_resort) for each in later)
            seconds = (ends_at - time.monotonic()) * (_SHARE_OF_TIME_LEFT if leaves_time else 1)
            if due and seconds > _LEAST_SECONDS:
                inquiry = self._inquiry(subjects, due, self._scratch, Monitor(seconds))
                self._run(name, due, inquiry)

    def _put_off(self, name: str, cases: Sequence[Case]) -> None:
        """No quote waits for a last resort where a probe is still to come: it costs as much."""
        for case in cases:
            if name in self._due(case) and self._unfinished(case)[:1] not in ([], [name]):
                self._keep(name, case[0], None, hurried=True)

    def _leave(self, subjects: Subjects, cases: Sequence[Case], scope: str) -> None:
        unread = {case[0] for case in cases if self._unfinished(case)}
        if sum(map(_patience_seconds, unread)) < _LEAST_BACKGROUND_SECONDS:
            return
        key = f"background-{digest(*sorted(subject.content for subject in subjects))}"

        def go_on(allowance: Allowance, folder: Path) -> None:
            """One allowance serves all the host's estimators, for as long as a failure stands."""
            if (tried := self._cache.get(key)) and tried.stands:
                return
            for name in self._methods:
                if due := [case[0] for case in cases if name in self._unfinished(case)]:
                    if allowance.remaining_seconds <= 0:
                        break
                    keep = partial(self._keep, name, hurried=False)
                    inquiry = self._inquiry(subjects, due, folder, allowance)
                    inquiry = replace(inquiry, background=Background(allowance.adopt, keep))
                    self._run(name, due, inquiry)
            if not allowance.is_over():
                self._cache.put(key, None, hurried=False)

        self._backlog.add(key, scope, go_on)

    def _findings(self, subject: Subject, engine: str) -> Iterator[tuple[str, Finding | None]]:
        is_read = False
        for name in self._methods:
            method = METHODS[name]
            needed = not (is_read and method.last_resort)
            if needed and method.applies(subject, engine, self._settings):
                finding = self._cache.get(_key(name, subject))
                is_read = is_read or bool(finding and finding.is_clear)
                yield name, finding

    def _due(self, case: Case) -> list[str]:
        return [name for name, finding in self._findings(*case) if not (finding and finding.stands)]

    def _unfinished(self, case: Case) -> list[str]:
        """The methods that the background may take further."""
        return [
            name
            for name, finding in self._findings(*case)
            if METHODS[name].on_this_host and (finding is None or finding.hurried)
        ]

    def _inquiry(
        self, subjects: Subjects, due: Sequence[Subject], folder: Path, monitor: Monitor
    ) -> Inquiry:
        needed = outline.by_worth(with_ancestors(due, list(subjects)))
        return Inquiry(subjects.job, needed, folder, monitor, self._settings)

    def _run(self, name: str, due: Sequence[Subject], inquiry: Inquiry) -> None:
        shutil.rmtree(inquiry.folder, ignore_errors=True)
        inquiry.folder.mkdir(mode=0o700)
        found: dict[Subject, Reading] = {}
        try:
            found.update(METHODS[name].read(inquiry))
        except (ArithmeticError, ValueError, RecursionError) as error:
            _log.warning("The %s cannot use a job's statistics: %s", name, type(error).__name__)
        finally:
            shutil.rmtree(inquiry.folder, ignore_errors=True)
        if inquiry.background and self._backlog.is_stopping:
            return
        is_late = inquiry.monitor.remaining_seconds <= 0
        for subject in due:
            reading = found.get(subject)
            is_cut = is_late and (reading is None or reading.is_vague)
            self._keep(name, subject, reading, hurried=is_cut or subject in inquiry.rushed)

    def _keep(self, name: str, subject: Subject, reading: Reading | None, *, hurried: bool) -> None:
        """A quote's probe and the background may both read a task. Neither spoils the other's."""
        earlier = self._cache.get(_key(name, subject))
        if earlier and earlier.is_clear and not earlier.hurried:
            return
        if earlier and (reading is None or (reading.is_vague and earlier.is_clear)):
            reading = earlier.reading
        self._cache.put(_key(name, subject), reading, hurried=hurried)


def _is_large(cases: Sequence[Case]) -> bool:
    return len({subject for subject, _ in cases}) >= _LARGE_TASKS


def _patience_seconds(subject: Subject) -> float:
    """How long a probe is worth waiting for: about as long as the task itself might take.

    So in a burst small queries are guessed at, where probing them would cost more than running
    them. The input's size says nothing of a query that makes its own rows.
    """
    work = subject.task.sql
    if None in map(cached_query_shape, (work.query, *work.session.definitions)):
        return math.inf
    return _LEAST_PATIENCE_SECONDS + subject.input_bytes / _SLOW_BYTES_PER_SECOND


def _key(method: str, subject: Subject) -> str:
    return f"{method}-{subject.content}"
