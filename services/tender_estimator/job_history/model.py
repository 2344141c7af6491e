"""The paper's histogram estimator: what one job's past runs say of its next."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from tender.core.estimation import Pool, Prediction, Question
from tender_estimator.history.store import Entry

_FAMILIAR_GROWTH = 4.0
"""An input this many times larger or smaller than any that the job has had is probed again."""
_LITERAL_SPREAD = 0.3
"""How far other literals move a log time, before several sets of them have been seen."""

_KEPT_PREDICTIONS = 6

Hardware = tuple[str, float, float, float]
_Machine = tuple[Hardware, float | None, float | None]
"""With its cores and their speed, which a run from before they were known lacks."""


class JobHistory:
    """Its answers never change, so threads may share it."""

    def __init__(self, pool: Pool, entries: Sequence[Entry]) -> None:
        self._model = pool.model([entry.run for entry in entries])
        completed = [entry.run for entry in entries if entry.run.completed]
        self._unseen = lru_cache(maxsize=4)(self._predict_unseen)
        self._last: tuple[Sequence[Question], list[Prediction]] = (), []
        self.has_finished = bool(completed)
        sizes = [run.input_size for run in completed]
        self._sizes = min(sizes, default=math.inf), max(sizes, default=0.0)
        self._hardware = {hardware_of(run) for run in completed}
        self._variants = {entry.variant for entry in entries}
        cells = min(200, len({(hardware_of(e.run), e.run.input_size) for e in entries}))
        self.size_bytes = 80_000 + 200 * len(entries) + 4_000 * cells + 200 * cells**2
        """Roughly the memory that it holds."""

    def covers(self, input_size: float) -> bool:
        """Whether the job has finished on an input of about this size."""
        return self._sizes[0] / _FAMILIAR_GROWTH <= input_size <= self._sizes[1] * _FAMILIAR_GROWTH

    def ran_on(self, question: Question) -> bool:
        return hardware_of(question) in self._hardware

    def predict(self, questions: Sequence[Question], variant: str) -> list[Prediction]:
        if not self._variants:
            return self._unseen(tuple((hardware_of(q), q.cores, q.core_speed) for q in questions))
        # A job is estimated whole and then task by task, on the same few machines.
        asked, predictions = self._last
        if asked != questions:
            predictions = self._model.predict(questions)
            if len(questions) <= _KEPT_PREDICTIONS:
                self._last = questions, predictions
        if variant in self._variants:
            return predictions
        return [_widened(each, _LITERAL_SPREAD / len(self._variants)) for each in predictions]

    def _predict_unseen(self, machines: tuple[_Machine, ...]) -> list[Prediction]:
        """Without a run the job and its size mean nothing, so all new tasks share an answer."""
        return self._model.predict(
            [
                Question("", *hardware, 1.0, cores=cores, core_speed=speed)
                for hardware, cores, speed in machines
            ]
        )


def _widened(prediction: Prediction, log_spread: float) -> Prediction:
    stretch = math.hypot(prediction.log_spread, log_spread) / prediction.log_spread
    centre = prediction.log_median
    return replace(
        prediction,
        log_seconds=centre + (prediction.log_seconds - centre) * stretch,
        basis=f"{prediction.basis}, with other literals",
    )


def hardware_of(question: Question) -> Hardware:
    return question.machine, question.nodes, question.vcpus, question.memory_gib
