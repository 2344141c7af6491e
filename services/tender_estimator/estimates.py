"""Answers Estimate, and remembers the answer until the history changes."""

from __future__ import annotations

import copy
from collections.abc import Sequence

from tender.errors import BadInput, LimitExceeded
from tender.v1 import estimator_pb2, machines_pb2
from tender_estimator.fingerprints import digest
from tender_estimator.forecasts import Forecaster
from tender_estimator.groups import group_estimate
from tender_estimator.history.store import check_scope
from tender_estimator.lru import LruCache
from tender_estimator.models import Models
from tender_estimator.tasks import Subject, Subjects

_MAX_ESTIMATES = 20_000
_MAX_TERMS = 100_000
_SAMPLES = 200
_SAMPLES_IN_A_RESPONSE = 600_000
_ANSWER_BYTES = 32 * 2**20
_ANSWER_SECONDS = 10.0

_Term = tuple[Subject, int]
"""A task on the configuration at this position."""


class Estimates:
    def __init__(self, models: Models, forecaster: Forecaster) -> None:
        self._models = models
        self._forecaster = forecaster
        self._answers = LruCache[estimator_pb2.EstimateResponse](_ANSWER_BYTES, _ANSWER_SECONDS)

    def answer(
        self, request: estimator_pb2.EstimateRequest, seconds: float
    ) -> estimator_pb2.EstimateResponse:
        self._models.note_quote()
        key = digest(request.SerializeToString(deterministic=True)), self._models.revision()
        if (known := self._answers.get(key)) is not None:
            return known
        check_scope(request.consumer_scope)
        subjects = Subjects(request.job)
        sums = _sums(request, subjects)
        terms = list(dict.fromkeys(term for each in sums for term in each))
        asks = [(subject, request.configurations[place]) for subject, place in terms]
        forecasts = self._forecaster.forecast(
            subjects, asks, request.consumer_scope, seconds, probe=True
        )
        of_term = dict(zip(terms, forecasts, strict=True))
        samples = min(_SAMPLES, _SAMPLES_IN_A_RESPONSE // max(len(sums), 1))
        response = estimator_pb2.EstimateResponse(
            estimates=[group_estimate([of_term[term] for term in each], samples) for each in sums],
            job_key=digest(*sorted(subject.shape for subject in subjects)),
        )
        if not any(forecast.hurried for forecast in forecasts):
            self._answers.put(key, response, 1_000 + response.ByteSize())
        return response


def _sums(request: estimator_pb2.EstimateRequest, subjects: Subjects) -> list[list[_Term]]:
    """What each estimate of the response is the sum of."""
    if sum(len(group.configurations) for group in request.groups) > _MAX_ESTIMATES:
        raise LimitExceeded(f"A request may ask for at most {_MAX_ESTIMATES:,} estimates.")
    if sum(len(group.tasks) * len(group.configurations) for group in request.groups) > _MAX_TERMS:
        raise LimitExceeded(f"Tasks times configurations may come to at most {_MAX_TERMS:,}.")
    sums, twins = [], _first_twins(request.configurations)
    for group in request.groups:
        if not group.tasks:
            raise BadInput("A group needs at least one task.")
        members = [subjects[name] for name in group.tasks]
        for place in group.configurations:
            if not 0 <= place < len(request.configurations):
                raise BadInput(f"The request has no configuration at position {place}.")
            sums.append([(subject, twins[place]) for subject in members])
    return sums


def _first_twins(configurations: Sequence[machines_pb2.Configuration]) -> list[int]:
    """For each, the position of the first that is the same machine, spot or not and warm or not."""
    firsts: dict[bytes, int] = {}
    twins = []
    for place, each in enumerate(map(copy.copy, configurations)):
        each.id, each.spot = "", False
        twins.append(firsts.setdefault(each.SerializeToString(deterministic=True), place))
    return twins
