"""Takes in what really happened: a contract's runs, or an operator's past ones."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

from tender.core.estimation import Outcome, Run
from tender.errors import BadInput, LimitExceeded
from tender.v1 import estimator_pb2
from tender_estimator.fingerprints import digest
from tender_estimator.forecasts import Forecaster
from tender_estimator.history.store import Entry, History, Scored, check_scope
from tender_estimator.models import Models
from tender_estimator.tasks import Subjects

_log = logging.getLogger(__name__)
_MAX_RUNS = 20_000
_MAX_NAME_CHARACTERS = 200
_SHORTEST_SECONDS = 1e-4


class Recorder:
    def __init__(
        self,
        history: History,
        models: Models,
        forecaster: Forecaster,
        fit_ahead: Callable[[], None],
    ) -> None:
        self._fit_ahead = fit_ahead
        self._history = history
        self._models = models
        self._forecaster = forecaster

    def record(self, request: estimator_pb2.RecordRunsRequest, seconds: float) -> None:
        """Score each run against what would be quoted without it, and then add it."""
        _check_name("contract_id", request.contract_id)
        check_scope(scope := request.consumer_scope)
        _check_count(len(request.runs))
        subjects = Subjects(request.job)
        runs = [run for run in request.runs if run.completed or run.seconds or run.exhausted]
        entries = [_measured(subjects, scope, run) for run in runs]
        asks = [(subjects[run.task], run.configuration) for run in runs]
        forecasts = self._forecaster.forecast(subjects, asks, scope, seconds, probe=False)
        scored = [
            Scored(
                each.source,
                Outcome(each.prediction, entry.run.seconds, entry.run.completed),
                teaches=not (entry.exhausted or each.overruled),
            )
            for each, entry in zip(forecasts, entries, strict=True)
        ]
        # Without the scope, which an agent that was upgraded between two tries adds to the second.
        told = estimator_pb2.RecordRunsRequest(
            contract_id=request.contract_id, job=request.job, runs=request.runs
        )
        content = digest(told.SerializeToString(deterministic=True))
        if self._history.add(f"contract {request.contract_id}", content, entries, scored):
            _log.info("Recorded %d runs.", len(entries))
        self._models.note_runs(scope, ((each.run.job, each.variant) for each in entries))
        self._fit_ahead()

    def import_runs(
        self, request: estimator_pb2.ImportRunsRequest
    ) -> estimator_pb2.ImportRunsResponse:
        _check_count(len(request.runs))
        subjects, entries = Subjects(request.job), []
        for number, past in enumerate(request.runs, 1):
            try:
                entries.append(_past(subjects, request.engine, past))
            except ValueError as error:
                raise BadInput(f"Run {number}: {str(error).rstrip('.')}.") from error
        content = digest(request.SerializeToString(deterministic=True))
        added = self._history.add(f"import {content}", content, entries)
        self._models.expire()
        self._models.refit_pool(now=True)
        return estimator_pb2.ImportRunsResponse(
            added=len(entries) if added else 0,
            matched=sum(past.job in subjects for past in request.runs),
        )


def _measured(subjects: Subjects, scope: str, measured: estimator_pb2.MeasuredRun) -> Entry:
    if not 0 <= measured.seconds < math.inf:
        raise BadInput(f"Task '{measured.task}' cannot have taken {measured.seconds:g} seconds.")
    subject = subjects[measured.task]
    q = subject.question(measured.configuration)
    seconds = max(measured.seconds, _SHORTEST_SECONDS)
    run = Run(
        q.job, q.machine, q.nodes, q.vcpus, q.memory_gib, q.input_size, seconds, measured.completed
    )
    return Entry(run, subject.variant, measured.exhausted and not measured.completed, scope)


def _past(subjects: Subjects, engine: str, past: estimator_pb2.PastRun) -> Entry:
    _check_name("machine", past.machine)
    key, variant, unit = f"imported:{digest(past.job)}", "", 1.0
    if past.job in subjects:
        subject = subjects[past.job]
        key, variant, unit = subject.history_key(engine), subject.variant, subject.input_bytes
    hardware = past.machine, past.nodes, past.vcpus, past.memory_gib
    run = Run(key, *hardware, past.input_size * unit, past.seconds, not past.unfinished)
    return Entry(run, variant, imported=True)


def _check_name(field: str, name: str) -> None:
    if not 0 < len(name) <= _MAX_NAME_CHARACTERS or not name.isprintable():
        raise BadInput(f"{field} must be 1 to {_MAX_NAME_CHARACTERS} printable characters.")


def _check_count(runs: int) -> None:
    if runs > _MAX_RUNS:
        raise LimitExceeded(f"A request may hold at most {_MAX_RUNS:,} runs; send several.")
