"""Joins history, probes and guesses into one distribution for each task and configuration."""

from __future__ import annotations

import copy
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from tender.core.estimation import Calibration, Evidence, Prediction, Question, combine
from tender.v1 import machines_pb2
from tender_estimator import scaling
from tender_estimator.guesses import guess
from tender_estimator.job_history import JobHistory
from tender_estimator.models import Models
from tender_estimator.probes.prober import Prober
from tender_estimator.probes.readings import Reading
from tender_estimator.tasks import Subject, Subjects

_FITTING_SHARE = 0.5
_PROBING_SHARE = 0.75
"""Of the time that the caller gives, these shares may have passed when each step ends."""
_SHARE_PER_ANSWER = 1e-4
_LEAST_PROBING_SHARE = 0.25
"""Thousands of answers take seconds to put together, so their probing ends sooner."""

Ask = tuple[Subject, machines_pb2.Configuration]


@dataclass(frozen=True)
class Forecast:
    prediction: Prediction
    failure_probability: float
    source: str
    """The main kind of evidence behind it."""
    hurried: bool
    """Whether more time might have given a better one."""


@dataclass(frozen=True)
class _Case:
    """One task on one engine, and the configurations asked about, by their place in the request."""

    subject: Subject
    engine: str
    configurations: dict[int, machines_pb2.Configuration]
    job_history: JobHistory
    unread: bool

    @property
    def probeable(self) -> bool:
        return self.subject.probeable and self.engine in scaling.ENGINES

    @property
    def familiar(self) -> bool:
        return self.job_history.covers(self.subject.input_bytes)


class Forecaster:
    def __init__(self, models: Models, prober: Prober) -> None:
        self._models = models
        self._prober = prober

    def forecast(
        self, subjects: Subjects, asks: Sequence[Ask], seconds: float, *, probe: bool
    ) -> list[Forecast]:
        """Answer within `seconds`. Without `probe`, only readings made earlier are used."""
        started = time.monotonic()
        cases = self._cases(asks, started + seconds * _FITTING_SHARE)
        if probe:
            new = [(c.subject, c.engine) for c in cases if c.probeable and not c.familiar]
            share = max(_LEAST_PROBING_SHARE, _PROBING_SHARE - len(asks) * _SHARE_PER_ANSWER)
            self._prober.probe(subjects, new, started + seconds * share)
        calibration = self._models.calibration()
        forecasts: dict[int, Forecast] = {}
        for case in cases:
            forecasts.update(zip(case.configurations, self._answer(case, calibration), strict=True))
        return [forecasts[place] for place in range(len(asks))]

    def _cases(self, asks: Sequence[Ask], ends_at: float) -> list[_Case]:
        asked: dict[tuple[Subject, str], dict[int, machines_pb2.Configuration]] = defaultdict(dict)
        for place, (subject, configuration) in enumerate(asks):
            own = copy.copy(configuration)
            own.engine = subject.engine_within(configuration.engine)
            asked[subject, own.engine][place] = own
        keys = [subject.history_key(engine) for subject, engine in asked]
        known = self._models.job_history(dict.fromkeys(keys), ends_at)
        return [
            _Case(*pair, each, known[key] or self._models.inexperience(), known[key] is None)
            for key, (pair, each) in zip(keys, asked.items(), strict=True)
        ]

    def _answer(self, case: _Case, calibration: Calibration) -> list[Forecast]:
        configurations = list(case.configurations.values())
        questions = [case.subject.question(each) for each in configurations]
        histories = case.job_history.predict(questions, case.subject.variant)
        settled = [case.familiar and case.job_history.ran_on(each) for each in questions]
        readings: list[Reading] = []
        hurried = case.unread
        if case.probeable and not all(settled):
            readings, whole = self._prober.readings(case.subject, case.engine)
            hurried = hurried or not (whole or case.familiar)

        def one(
            configuration: machines_pb2.Configuration,
            question: Question,
            history: Prediction,
            is_settled: bool,
        ) -> Forecast:
            used = [] if is_settled else readings
            evidence: list[Evidence] = [scaling.evidence(each, configuration) for each in used]
            if not evidence and not case.job_history.has_finished:
                evidence = [guess(case.subject, configuration, calibration)]
            prediction = combine(history, evidence, calibration)
            foreseen = max((scaling.failure_probability(r, configuration) for r in used), default=0)
            failure = case.job_history.failure_probability(question, foreseen)
            return Forecast(prediction, failure, prediction.claims[0].source, hurried)

        return list(map(one, configurations, questions, histories, settled))
