"""One line on what the estimate of many tasks rests on, for an estimator and for its agent."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from tender.v1 import estimator_pb2 as pb

_WORDS = {
    pb.EVIDENCE_KIND_RUNS: "runs of this job",
    pb.EVIDENCE_KIND_SAMPLE: "the shared sample",
    pb.EVIDENCE_KIND_PROBE: "a probe",
    pb.EVIDENCE_KIND_PLANNER: "PostgreSQL's planner",
    pb.EVIDENCE_KIND_OPTIMISER: "the optimiser",
    pb.EVIDENCE_KIND_COLUMNS: "the columns read",
    pb.EVIDENCE_KIND_UNSPECIFIED: "other evidence",
    pb.EVIDENCE_KIND_GUESS: "a very rough guess",
}
"""In the order in which they are named."""
_RELEASED_WORDS = {
    "no run of this job": pb.EVIDENCE_KIND_GUESS,
    " of this job": pb.EVIDENCE_KIND_RUNS,
    "shared sample": pb.EVIDENCE_KIND_SAMPLE,
    "planner": pb.EVIDENCE_KIND_PLANNER,
    "a probe": pb.EVIDENCE_KIND_PROBE,
    "optimiser": pb.EVIDENCE_KIND_OPTIMISER,
    "guess": pb.EVIDENCE_KIND_GUESS,
}
"""How to tell the kind from the `basis` of an estimator that does not send it."""


class Ground(NamedTuple):
    """What one task's estimate rests on. `basis` is without the caution."""

    kind: pb.EvidenceKind.ValueType
    basis: str
    mean_seconds: float

    @classmethod
    def of(cls, estimate: pb.TimeEstimate) -> Ground:
        basis = estimate.basis.removesuffix(f"; {estimate.caution}")
        named = (kind for words, kind in _RELEASED_WORDS.items() if words in basis)
        kind = estimate.evidence or next(named, pb.EVIDENCE_KIND_UNSPECIFIED)
        known = kind if kind in _WORDS else pb.EVIDENCE_KIND_UNSPECIFIED
        return cls(known, basis, sum(estimate.seconds) / len(estimate.seconds))


def basis_of(grounds: Sequence[Ground], caution: str = "") -> str:
    """Such as `a probe for 90 of 99 tasks, and a very rough guess for 9 (31% of the time)`."""
    return "; ".join(filter(None, (_summary(grounds), caution)))


def _summary(grounds: Sequence[Ground]) -> str:
    if len(grounds) == 1:
        return grounds[0].basis
    if len({each.basis for each in grounds}) == 1:
        return f"{grounds[0].basis}, for all {len(grounds):,} tasks"
    counts = Counter(each.kind for each in grounds)
    if len(counts) == 1:
        return f"{_WORDS[grounds[0].kind]} for all {len(grounds):,} tasks"
    parts = [f"{words} for {counts[kind]:,}" for kind, words in _WORDS.items() if kind in counts]
    parts[0] += f" of {len(grounds):,} tasks"
    if guessed := sum(e.mean_seconds for e in grounds if e.kind == pb.EVIDENCE_KIND_GUESS):
        share = guessed / sum(each.mean_seconds for each in grounds)
        parts[-1] += f" ({'under 1%' if share < 0.01 else f'{share:.0%}'} of the time)"
    return f"{', '.join(parts[:-1])}, and {parts[-1]}"
