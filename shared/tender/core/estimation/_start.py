"""The little that jobs on clusters have in common, for an agent that has seen none of them."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from tender.core.estimation import _shapes as shapes
from tender.core.estimation._kernels import USUAL_GIB_PER_VCPU
from tender.core.estimation._numerics import Floats, Indices
from tender.core.estimation._prior import Prior
from tender.core.estimation.runs import Question, Run

SHIPPED = Path(__file__).with_name("_scout.json")
"""Written by `python -m benchmarks.estimation_prior`."""
_LAW_TRAITS = shapes.LAW_TRAITS[shapes.TRAITS_OF_WIDTH]
_MANY_VCPUS = 4
_TRUST = 0.7
"""One collection of jobs does not speak for all, so the broad prior keeps the rest."""
_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Start:
    """How common each trait of laws and of cliffs is; the textures; the hardware's trend.

    It says nothing of noise, inputs or cores' speeds, which a few machines' single runs on one
    input cannot teach.
    """

    laws: list[list[float]]
    cliffs: list[list[float]]
    textures: list[float]
    trend: list[float]
    by_memory: list[float]
    """The mean time with half the usual memory for each vCPU, and with twice it, over the usual."""

    @classmethod
    def of(cls, taught: Prior, trend: Floats, memory_effects: Sequence[Floats]) -> Start:
        return cls(
            _shares(taught.laws, _LAW_TRAITS),
            _shares(taught.cliffs, shapes.CLIFF_TRAITS),
            taught.textures.round(4).tolist(),
            trend.round(4).tolist(),
            np.mean(memory_effects or [np.ones(2)], axis=0).round(4).tolist(),
        )

    def to_json(self) -> str:
        fields = (f'  "{name}": {json.dumps(value)}' for name, value in asdict(self).items())
        return "{\n" + ",\n".join(fields) + "\n}\n"

    def applied(self, base: Prior, runs: Sequence[Run]) -> Prior:
        """As much of it as bears on a job with these runs.

        Whoever gives a job many vCPUs of one node expects it to use them, as a cluster's jobs do.
        """
        laws, cliffs = self._weights
        base = replace(base, hardware=replace(base.hardware, trend=np.array(self.trend)))
        if not on_single_nodes(runs):
            return replace(base, laws=laws, cliffs=cliffs, textures=np.array(self.textures))
        return replace(base, laws=laws) if max(run.vcpus for run in runs) >= _MANY_VCPUS else base

    def slowness(self, question: Question) -> float:
        """See `Pool.memory_slowness`."""
        if question.nodes <= 1:
            return 1.0
        doublings = math.log2(question.memory_gib / question.vcpus / USUAL_GIB_PER_VCPU)
        return float(np.interp(doublings, [-1, 0, 1], [self.by_memory[0], 1, self.by_memory[1]]))

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        broad = Prior()
        return (
            _matched(broad.laws, _LAW_TRAITS, self.laws),
            _matched(broad.cliffs, shapes.CLIFF_TRAITS, self.cliffs),
        )


def on_single_nodes(runs: Sequence[Run]) -> bool:
    """Whether the job has run, and never on a cluster."""
    return bool(runs) and all(run.nodes <= 1 for run in runs)


@cache
def from_scout() -> Start:
    """Fitted to the 18 jobs of Scout, by Hsu, Nair, Freeh and Menzies (MIT)."""
    return Start(**json.loads(SHIPPED.read_text()))


def _shares(weights: Floats, traits: Indices) -> list[list[float]]:
    return [np.bincount(trait, weights).round(4).tolist() for trait in traits]


def _matched(broad: Floats, traits: Indices, shares: list[list[float]]) -> Floats:
    targets = _TRUST * np.array(shares) + (1 - _TRUST) * np.array(_shares(broad, traits))
    weights = broad
    for _ in range(_ROUNDS):
        for trait, wanted in zip(traits, targets, strict=True):
            weights = weights * (wanted / np.bincount(trait, weights))[trait]
    return np.asarray(weights / weights.sum())
