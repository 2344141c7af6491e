"""Times each query on tables that are synthesised from the statistics, at rising sizes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from tender_estimator.probes.readings import Inquiry, Method, Reading
from tender_estimator.tasks import Subject, with_ancestors

if TYPE_CHECKING:
    from tender_estimator.probes.trials import Trial
    from tender_estimator.probes.usage import Usage

_USUAL_SHARE = 0.05
_LEAST_CELLS = 500_000
_CELLS_PER_TASK = 100_000
_CELLS_PER_SECOND = 1_200_000
_RUSHED_SHARE = 0.5
"""Tables that time kept under this share of the wanted size are worth making again."""
_LEAST_ROUND_SECONDS = 1.0
_DWARFED_SPREAD = 0.8
_DWARFED_RATIO = 16
_SPREAD = 0.3
_MINIMAL_SPREAD = 0.45
_OPAQUE_SPREAD = 0.8


def _read(inquiry: Inquiry) -> Iterator[tuple[Subject, Reading]]:
    """In rounds. Each takes as many tasks as there seems to be time for, and makes only their data.

    The tables of a round shrink alike, so a huge one leaves the others too few rows to time. Tasks
    that were dwarfed in that way go into the next round, once.
    """
    from tender_estimator.probes.usage import Usage

    waiting, again = list(inquiry.subjects), set[Subject]()
    while waiting:
        part = replace(inquiry, subjects=with_ancestors(waiting, inquiry.subjects))
        usage = Usage.of(part)
        taken = [subject for subject in waiting if subject not in usage.late]
        part = replace(inquiry, subjects=with_ancestors(taken, inquiry.subjects))
        one = _Round(part, usage.only(part.subjects), again)
        found = one.readings()
        yield from ((subject, found[subject]) for subject in taken if subject in found)
        dwarfed = [s for s in taken if s in found and one.has_dwarfed(s, found[s])]
        again.update(dwarfed)
        waiting = [subject for subject in waiting if subject in usage.late] + dwarfed
        if not taken or inquiry.monitor.remaining_seconds * usage.core_share < _LEAST_ROUND_SECONDS:
            break
    inquiry.rushed.update(waiting)


class _Round:
    def __init__(self, inquiry: Inquiry, usage: Usage, again: set[Subject]) -> None:
        from tender_estimator.probes.synthesis import Synthesis

        self._inquiry, self._usage, self._tables = inquiry, usage, inquiry.tables
        self._again = again
        self._synthesis = Synthesis(self._tables, usage)
        self._cells = self._synthesis.cells() + sum(max(t.rows, 0) for t in self._tables)
        # Enough to give each task work to time, and little more.
        least = _LEAST_CELLS + _CELLS_PER_TASK * len(inquiry.subjects)
        wanted = min(max(least, self._cells * _USUAL_SHARE), inquiry.settings.probe_cells)
        seconds = max(inquiry.monitor.remaining_seconds, 0) * usage.core_share
        self._share = min(1.0, min(wanted, _CELLS_PER_SECOND * seconds) / max(self._cells, 1))
        if self._share * self._cells < _RUSHED_SHARE * min(wanted, self._cells):
            inquiry.rushed.update(inquiry.subjects)

    def readings(self) -> dict[Subject, Reading]:
        from tender_estimator.probes.trials import climb

        def rung(part: float) -> dict[str, str]:
            return {t.name: self._synthesis.select(t, self._share * part) for t in self._tables}

        def finished(subject: Subject, trials: Sequence[Trial]) -> None:
            if self._inquiry.background and subject not in self._inquiry.rushed:
                reading = self._reading(subject, trials)
                if not self.has_dwarfed(subject, reading):
                    self._inquiry.background.keep(subject, reading)

        climbed = climb(self._inquiry, rung, finished=finished)
        return {subject: self._reading(subject, trials) for subject, trials in climbed.items()}

    def has_dwarfed(self, subject: Subject, reading: Reading) -> bool:
        """Whether the reading is poor, and the task's own tables could be made much larger."""
        if self._share == 1 or subject in self._again or reading.log_spread <= _DWARFED_SPREAD:
            return False
        behind = with_ancestors([subject], self._inquiry.subjects)
        cells = self._synthesis.cells(set().union(*(self._usage.read[each] for each in behind)))
        cells += sum(max(table.rows, 0) for table in subject.tables)
        return 0 < _DWARFED_RATIO * cells < self._cells

    def _reading(self, subject: Subject, trials: Sequence[Trial]) -> Reading:
        from tender_estimator.probes.growth import Provenance, extrapolate

        provenance = Provenance("probe", "a probe on synthesised tables", _SPREAD)
        if any(table.minimal for table in subject.tables):
            basis = "a probe on tables synthesised from minimal statistics"
            provenance = Provenance("minimal probe", basis, _MINIMAL_SPREAD)
        if self._synthesis.is_opaque(self._usage.read[subject]):
            basis = f"{provenance.basis} (with nested values left out)"
            provenance = Provenance("partial probe", basis, math.hypot(_SPREAD, _OPAQUE_SPREAD))
        reading = extrapolate(subject, trials, provenance)
        return replace(reading, read_bytes=self._usage.read_bytes(subject))


METHOD = Method(_read)
