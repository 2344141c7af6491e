"""Takes in what really happened: a contract's runs, or an operator's past ones."""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Callable
from dataclasses import asdict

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
        if self._history.add(f"contract {request.contract_id}", _digests(request), entries, scored):
            _log.info("Recorded %d runs.", len(entries))
        pairs = zip(entries, forecasts, strict=True)
        self._models.note_new_machines(entry.run.job for entry, each in pairs if not each.tried)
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
        content = _import_digest(request)
        added = self._history.add(f"import {content}", [content], entries)
        self._models.expire()
        self._models.refit_pool(now=True)
        return estimator_pb2.ImportRunsResponse(
            added=len(entries) if added else 0,
            matched=sum(past.job in subjects for past in request.runs),
        )


def _digests(request: estimator_pb2.RecordRunsRequest) -> list[str]:
    """Without the scope and the peaks, which an agent upgraded between two tries adds.

    And with the peaks, as an estimator that did not know them stored it before its own upgrade.
    """
    told = estimator_pb2.RecordRunsRequest(
        contract_id=request.contract_id, job=request.job, runs=request.runs
    )
    with_peaks = digest(told.SerializeToString(deterministic=True))
    for run in told.runs:
        run.ClearField("peak_memory_bytes")
    return [digest(told.SerializeToString(deterministic=True)), with_peaks]


def _import_digest(request: estimator_pb2.ImportRunsRequest) -> str:
    """Without the columns that an earlier release passed over, so that no file counts twice."""
    told = copy.copy(request)
    for run in told.runs:
        run.cores = run.core_speed = run.peak_memory_gib = 0
    return digest(told.SerializeToString(deterministic=True))


def _measured(subjects: Subjects, scope: str, measured: estimator_pb2.MeasuredRun) -> Entry:
    if not 0 <= measured.seconds < math.inf:
        raise BadInput(f"Task '{measured.task}' cannot have taken {measured.seconds:g} seconds.")
    if (peak_bytes := measured.peak_memory_bytes) < 0:
        raise BadInput(f"Task '{measured.task}' cannot have held {peak_bytes} bytes of memory.")
    subject = subjects[measured.task]
    run = Run(
        **asdict(subject.question(measured.configuration)),
        seconds=max(measured.seconds, _SHORTEST_SECONDS),
        completed=measured.completed,
        peak_memory_gib=peak_bytes / 2**30 or None,
    )
    return Entry(run, subject.variant, measured.exhausted and not measured.completed, scope)


def _past(subjects: Subjects, engine: str, past: estimator_pb2.PastRun) -> Entry:
    _check_name("machine", past.machine)
    key, variant, unit = f"imported:{digest(past.job)}", "", 1.0
    if past.job in subjects:
        subject = subjects[past.job]
        key, variant, unit = subject.history_key(engine), subject.variant, subject.input_bytes
    run = Run(
        key,
        past.machine,
        past.nodes,
        past.vcpus,
        past.memory_gib,
        past.input_size * unit,
        past.seconds,
        not past.unfinished,
        cores=past.cores or None,
        core_speed=past.core_speed or None,
        peak_memory_gib=past.peak_memory_gib or None,
    )
    return Entry(run, variant, imported=True)


def _check_name(field: str, name: str) -> None:
    if not 0 < len(name) <= _MAX_NAME_CHARACTERS or not name.isprintable():
        raise BadInput(f"{field} must be 1 to {_MAX_NAME_CHARACTERS} printable characters.")


def _check_count(runs: int) -> None:
    if runs > _MAX_RUNS:
        raise LimitExceeded(f"A request may hold at most {_MAX_RUNS:,} runs; send several.")
