"""The calibration report."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict

from tender.core.estimation import Outcome, calibration_report
from tender.v1 import estimator_pb2
from tender_estimator.history.store import Scored


def calibration_scores(scored: Sequence[Scored]) -> list[estimator_pb2.CalibrationScore]:
    """All outcomes together, and then those of each source."""
    by_source: dict[str, list[Outcome]] = defaultdict(list)
    for each in scored:
        by_source[each.source].append(each.outcome)
    groups = [("all", [each.outcome for each in scored]), *sorted(by_source.items())]
    return [_score(source, outcomes) for source, outcomes in groups]


def _score(source: str, outcomes: Sequence[Outcome]) -> estimator_pb2.CalibrationScore:
    report = calibration_report(outcomes)
    return estimator_pb2.CalibrationScore(
        source=source,
        runs=report.outcomes,
        median_error=report.median_error,
        median_error_factor=report.median_error_factor,
        coverage=[estimator_pb2.IntervalCoverage(**asdict(each)) for each in report.coverage],
        reliability=[
            estimator_pb2.ReliabilityPoint(stated=stated, observed=observed)
            for stated, observed in report.reliability
        ],
    )
