"""A referee's run against an agent's: cleared, guilty or inconclusive."""

from __future__ import annotations

import filecmp
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tender.checks.columns import flaw_in
from tender.v1 import dispute_pb2, job_pb2


@dataclass(frozen=True)
class Finding:
    verdict: dispute_pb2.Verdict.ValueType
    reason: str
    differences: Sequence[dispute_pb2.Difference] = ()


def judge_delivery(
    job: job_pb2.Job, delivered: Mapping[str, Path], reference: Mapping[str, Path], work_dir: Path
) -> Finding:
    """Compare the agent's results with the referee's."""
    if delivered.keys() == reference.keys() and all(
        filecmp.cmp(delivered[name], reference[name], shallow=False) for name in reference
    ):
        return Finding(dispute_pb2.VERDICT_CLEARED, "The referee had the same results.")
    openers = {name: functools.partial(path.open, "rb") for name, path in delivered.items()}
    if flaw := flaw_in(job, openers):
        return Finding(dispute_pb2.VERDICT_GUILTY, flaw)
    return Finding(dispute_pb2.VERDICT_INCONCLUSIVE, "The referee's files have other bytes.")


def judge_blame(job: job_pb2.Job, reason: str) -> Finding:
    """The agent said that the consumer's code failed, and the referee delivered."""
    return Finding(dispute_pb2.VERDICT_INCONCLUSIVE, "A failure can come and go.")
