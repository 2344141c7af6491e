"""Times each query on tables that are synthesised from the statistics, at rising sizes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from tender_estimator.probes.readings import Inquiry, Method, Reading
from tender_estimator.tasks import Subject

_USUAL_SHARE = 0.05
_LEAST_CELLS = 500_000
_CELLS_PER_TASK = 100_000
_CELLS_PER_SECOND = 1_200_000
_SPREAD = 0.3
_MINIMAL_SPREAD = 0.45
_OPAQUE_SPREAD = 0.8


def _read(inquiry: Inquiry) -> Iterator[tuple[Subject, Reading]]:
    from tender_estimator.probes.growth import Provenance, extrapolate
    from tender_estimator.probes.synthesis import Synthesis
    from tender_estimator.probes.trials import climb
    from tender_estimator.probes.usage import Usage

    usage, tables = Usage.of(inquiry), inquiry.tables
    synthesis = Synthesis(tables, usage)
    top = _share(synthesis.cells() + sum(max(table.rows, 0) for table in tables), inquiry)

    def rung(part: float) -> dict[str, str]:
        return {table.name: synthesis.select(table, top * part) for table in tables}

    for subject, trials in climb(inquiry, rung).items():
        provenance = Provenance("probe", "a probe on synthesised tables", _SPREAD)
        if any(table.minimal for table in subject.tables):
            basis = "a probe on tables synthesised from minimal statistics"
            provenance = Provenance("minimal probe", basis, _MINIMAL_SPREAD)
        if synthesis.is_opaque(usage.read[subject]):
            basis = f"{provenance.basis} (with nested values left out)"
            provenance = Provenance("partial probe", basis, math.hypot(_SPREAD, _OPAQUE_SPREAD))
        reading = extrapolate(subject, trials, provenance)
        yield subject, replace(reading, read_bytes=usage.read_bytes(subject))


def _share(cells: float, inquiry: Inquiry) -> float:
    """How much of the tables to make: enough to give each task work to time, and little more."""
    wanted = max(_LEAST_CELLS + _CELLS_PER_TASK * len(inquiry.subjects), cells * _USUAL_SHARE)
    affordable = _CELLS_PER_SECOND * max(inquiry.monitor.remaining_seconds, 0)
    return min(1.0, min(wanted, affordable, inquiry.settings.probe_cells) / max(cells, 1))


METHOD = Method(_read)
