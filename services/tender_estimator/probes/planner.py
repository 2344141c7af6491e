"""PostgreSQL's planner on injected statistics: its cost, priced by a small query on that server."""

from __future__ import annotations

from collections.abc import Iterator

from tender_estimator.probes.readings import Inquiry, Method, Reading, largest_rows
from tender_estimator.settings import EstimatorSettings
from tender_estimator.tasks import Subject

_FIXED_SECONDS = 0.04
"""Describing a result and converting it to Parquet, which no plan shows."""
_SPREAD = 0.75


def _read(inquiry: Inquiry) -> Iterator[tuple[Subject, Reading]]:
    from tender_estimator.probes.injection import planned_seconds

    for subject, seconds in planned_seconds(inquiry):
        reading = Reading(
            "planner",
            "PostgreSQL's planner on the statistics",
            "postgresql",
            fixed_seconds=_FIXED_SECONDS,
            work_seconds=seconds,
            log_spread=_SPREAD,
            memory_bytes=0.0,
            pinned_bytes=0.0,
            rows=largest_rows(subject),
        )
        yield subject, reading


def _applies(subject: Subject, engine: str, settings: EstimatorSettings) -> bool:
    return engine == "postgresql" and settings.postgresql_url is not None and not subject.parents


METHOD = Method(_read, _applies, on_this_host=False)
