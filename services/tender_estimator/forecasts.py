"""Joins history, probes and guesses into one distribution for each task and configuration."""

from __future__ import annotations

import copy
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tender.core.estimation import Calibration, Prediction, Question, combine
from tender.processor import core_speed
from tender.v1 import machines_pb2
from tender_estimator import scaling
from tender_estimator.guesses import guess
from tender_estimator.history.marks import JITTER_SECONDS
from tender_estimator.job_history.setbacks import Risk
from tender_estimator.models import Experience, Models
from tender_estimator.probes.prober import Prober, Survey
from tender_estimator.probes.readings import Reading
from tender_estimator.tasks import Subject, Subjects

_FITTING_SHARE = 0.5
_PROBING_SHARE = 0.75
"""Of the time that the caller gives, these shares may have passed when each step ends."""
_SHARE_PER_ANSWER = 1e-4
_LEAST_PROBING_SHARE = 0.25
"""Thousands of answers take seconds to put together, so their probing ends sooner."""
_HARMLESS_LOG_SECONDS = math.log(1.0)
"""A history that promises less than this is taken at its word, as a probe would take as long."""
_DOUBTED_SLOWNESS = 2.0
_FOREIGN_SLOWNESS = 4.0
"""Other consumers' unproven runs count as at most this many times slower than a fresh estimate."""
_MIXED_VALUES = 400
_LONG_SECONDS = 300.0
_KEPT_VALUES = 24
_KEPT_SHARE = 0.25
"""With no deadline, work is stopped at ten times its p95, or after ten minutes. So however faded
a long job's history is, the p95 keeps this share of its time, and the job can still finish."""

Ask = tuple[Subject, machines_pb2.Configuration]


@dataclass(frozen=True)
class Forecast:
    prediction: Prediction
    risk: Risk
    source: str
    """The main kind of evidence behind it."""
    hurried: bool
    """Whether more time might have given a better one."""
    caution: str = ""
    """What is held against the task, and the way out."""
    overruled: bool = False
    """Whether its times are not simply those that its sources claimed."""
    tried: bool = False
    purchases: int = 0
    memory_ratio: float = 0.0
    opaque: bool = False


@dataclass(frozen=True)
class _Point:
    """A configuration, what the history says of it, and how far that may count against the task."""

    configuration: machines_pb2.Configuration
    question: Question
    history: Prediction
    trust: float


@dataclass(frozen=True)
class _Case:
    """One task on one engine, and the configurations asked about, by their place in the request."""

    subject: Subject
    engine: str
    points: dict[int, _Point]
    experience: Experience

    @property
    def probeable(self) -> bool:
        return self.subject.probeable and self.engine in scaling.ENGINES

    @property
    def familiar(self) -> bool:
        return self.experience.job_history.covers(self.subject.input_bytes)

    @property
    def needs_probe(self) -> bool:
        doubted = any(point.trust < 1 for point in self.points.values())
        return self.probeable and (doubted or not self.familiar)


class Forecaster:
    def __init__(self, models: Models, prober: Prober) -> None:
        self._models = models
        self._prober = prober

    def forecast(
        self, subjects: Subjects, asks: Sequence[Ask], scope: str, seconds: float, *, probe: bool
    ) -> list[Forecast]:
        """Answer within `seconds`. Without `probe`, only readings made earlier are used."""
        started, now = time.monotonic(), self._models.now()
        cases = self._cases(asks, scope, now, started + seconds * _FITTING_SHARE)
        new = [(case.subject, case.engine) for case in cases if case.needs_probe]
        if probe:
            share = max(_LEAST_PROBING_SHARE, _PROBING_SHARE - len(asks) * _SHARE_PER_ANSWER)
            self._prober.probe(subjects, new, scope, started + seconds * share)
        found = self._prober.survey(subjects, new)
        calibration = self._models.calibration(scope)
        forecasts: dict[int, Forecast] = {}
        for case in cases:
            answers = self._answer(case, found, calibration, now)
            forecasts.update(zip(case.points, answers, strict=True))
        return [forecasts[place] for place in range(len(asks))]

    def _cases(self, asks: Sequence[Ask], scope: str, now: float, ends_at: float) -> list[_Case]:
        asked: dict[tuple[Subject, str], dict[int, machines_pb2.Configuration]] = defaultdict(dict)
        for place, (subject, configuration) in enumerate(asks):
            own = copy.copy(configuration)
            own.engine = subject.engine_within(configuration.engine)
            asked[subject, own.engine][place] = own
        jobs = [(subject.history_key(engine), subject.variant) for subject, engine in asked]
        known = self._models.experience(scope, jobs, ends_at)
        return [
            _Case(subject, engine, _points(subject, each, experience, now), experience)
            for ((subject, engine), each), experience in zip(asked.items(), known, strict=True)
        ]

    def _answer(
        self, case: _Case, found: Survey, calibration: Calibration, now: float
    ) -> list[Forecast]:
        job_history, view = case.experience.job_history, case.experience.view
        points = list(case.points.values())
        settled = [case.familiar and job_history.ran_on(each.question) for each in points]
        readings: list[Reading] = []
        hurried, needs_probe = case.experience.unread, case.needs_probe
        if needs_probe or (case.probeable and not all(settled)):
            asked = case.subject, case.engine
            readings, whole = found.get(asked) or self._prober.readings(*asked)
            hurried = hurried or (needs_probe and not whole)
        need = view.peaks.need(case.engine, case.subject.input_bytes, now)
        readings = [need.applied_to(each) for each in readings] if need else readings
        pinned = need.pinned(case.subject.task) if need else None
        most_memory = max(each.question.nodes * each.question.memory_gib for each in points)
        givens = core_speed(), scaling.Reads.of(case.subject, case.engine, readings)

        def one(point: _Point, is_settled: bool) -> Forecast:
            configuration, question = point.configuration, point.question
            used = [] if is_settled and point.trust == 1 else readings
            outside = [scaling.evidence(each, configuration, *givens) for each in used]
            evidence = [] if is_settled else outside
            if not outside and (point.trust < 1 or not job_history.has_finished):
                outside = [guess(case.subject, configuration, calibration, *givens)]
            evidence = evidence if job_history.has_finished else outside
            claimed = prediction = combine(point.history, evidence, calibration)
            if point.trust < 1:
                [unseen] = self._models.inexperience().predict([question], "")
                fresh = combine(unseen, outside, calibration)
                foreign = view.foreign and not view.proven
                prediction = _doubted(claimed, fresh, point.trust, foreign=foreign)
            prediction, delay = view.setbacks.delayed(prediction, question, now)
            foreseen = max((scaling.failure_probability(r, configuration) for r in used), default=0)
            roomiest = question.nodes * question.memory_gib == most_memory
            risk = view.setbacks.risk(question, foreseen, now, roomiest=roomiest)
            if pinned and not used:
                outgrown = view.setbacks.outgrowing(pinned, question, now, roomiest=roomiest)
                risk = risk.or_worse(outgrown)
            caution = risk.caution or delay
            source, overruled = claimed.claims[0].source, prediction is not claimed
            return Forecast(prediction, risk, source, hurried, caution, overruled)

        return [
            replace(
                one(point, is_settled),
                tried=case.familiar and view.has_tried(point.question, point.history.quantile(0.5)),
                purchases=view.purchases,
                memory_ratio=view.memory_ratio(point.question),
                opaque=case.subject.kind != "sql" or not view.knows_machine(point.question),
            )
            for point, is_settled in zip(points, settled, strict=True)
        ]


def _points(
    subject: Subject,
    configurations: dict[int, machines_pb2.Configuration],
    experience: Experience,
    now: float,
) -> dict[int, _Point]:
    questions = [subject.question(each) for each in configurations.values()]
    histories = experience.job_history.predict(questions, subject.variant)

    def trust(question: Question, history: Prediction) -> float:
        if not history.runs or history.log_median < _HARMLESS_LOG_SECONDS:
            return 1.0
        return experience.view.trust(question, math.exp(history.log_median), now)

    return {
        place: _Point(configuration, question, history, trust(question, history))
        for (place, configuration), question, history in zip(
            configurations.items(), questions, histories, strict=True
        )
    }


def _doubted(past: Prediction, fresh: Prediction, trust: float, *, foreign: bool) -> Prediction:
    """Where history is much slower than an estimate without it, it gets only the share `trust`."""
    if past.quantile(0.5) <= _DOUBTED_SLOWNESS * fresh.quantile(0.5) + JITTER_SECONDS:
        return past
    count = round(trust * _MIXED_VALUES)
    parts = [(past, count), (fresh, _MIXED_VALUES - count)]
    slow, quick = (each.samples(share) if share else np.zeros(0) for each, share in parts)
    if foreign:
        slow = np.minimum(slow, _FOREIGN_SLOWNESS * fresh.quantile(0.5))
    seconds = np.sort(np.concatenate([slow, quick]))
    if not foreign and past.quantile(0.5) > _LONG_SECONDS:
        kept = seconds[-_KEPT_VALUES:]
        np.maximum(kept, _KEPT_SHARE * past.quantile(0.5), out=kept)
    basis = f"{past.basis}, at a weight of {trust:.0%}; {fresh.basis}"
    return replace(past, log_seconds=np.log(seconds), basis=basis)
