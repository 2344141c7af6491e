"""The little that jobs on clusters have in common, for an agent that has seen none of them."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from tender.core.estimation import _shapes as shapes
from tender.core.estimation._numerics import Floats, Indices
from tender.core.estimation._prior import Prior

SHIPPED = Path(__file__).with_name("_scout.json")
"""Written by `python -m benchmarks.estimation_prior`."""
_CLUSTER_LAW_TRAITS = np.delete(shapes.LAW_TRAITS, shapes.TRAITS_OF_INPUT, axis=0)
_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Start:
    """How common each trait of laws and of cliffs is; the textures; the hardware's trend.

    It says nothing of noise or of inputs, which single runs on one input cannot teach.
    """

    laws: list[list[float]]
    cliffs: list[list[float]]
    textures: list[float]
    trend: list[float]

    @classmethod
    def of(cls, taught: Prior, trend: Floats) -> Start:
        return cls(
            _shares(taught.laws, _CLUSTER_LAW_TRAITS),
            _shares(taught.cliffs, shapes.CLIFF_TRAITS),
            taught.textures.round(4).tolist(),
            trend.round(4).tolist(),
        )

    def to_json(self) -> str:
        fields = (f'  "{name}": {json.dumps(value)}' for name, value in asdict(self).items())
        return "{\n" + ",\n".join(fields) + "\n}\n"

    def for_cluster(self, base: Prior) -> Prior:
        """The prior of a job that runs on clusters."""
        laws, cliffs = self._weights
        textures = np.array(self.textures)
        return replace(base, laws=laws, cliffs=cliffs, textures=textures)

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        broad = Prior()
        return (
            _matched(broad.laws, _CLUSTER_LAW_TRAITS, self.laws),
            _matched(broad.cliffs, shapes.CLIFF_TRAITS, self.cliffs),
        )


@cache
def from_scout() -> Start:
    """Fitted to the 18 jobs of Scout, by Hsu, Nair, Freeh and Menzies (MIT)."""
    return Start(**json.loads(SHIPPED.read_text()))


def _shares(weights: Floats, traits: Indices) -> list[list[float]]:
    return [np.bincount(trait, weights).round(4).tolist() for trait in traits]


def _matched(weights: Floats, traits: Indices, shares: list[list[float]]) -> Floats:
    for _ in range(_ROUNDS):
        for trait, wanted in zip(traits, shares, strict=True):
            weights = weights * (wanted / np.bincount(trait, weights))[trait]
    return np.asarray(weights / weights.sum())
