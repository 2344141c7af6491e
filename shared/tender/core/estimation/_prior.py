"""What is believed of a job before any of its runs is seen."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from tender.core.estimation._kernels import (
    CONTENT,
    TEXTURE_PRIOR,
    TRENDS,
    hardware_kernel,
    speed_covariance,
)
from tender.core.estimation._numerics import Floats
from tender.core.estimation._points import Points
from tender.core.estimation._shapes import CLIFF_PRIOR, LAWS, TEMPER_PRIOR, Curves

_LENT_SHARE = 0.5
"""Among very many jobs, the probability that a new one has the shape of one of them."""
_LENDERS_FOR_HALF = 4
_CONTENT_OF_SMALL_INPUTS = 2.0


@dataclass(frozen=True, slots=True, eq=False)
class HardwareEffect:
    """A Gaussian process for how much slower than its law every job is at a point.

    With k the covariance of a point with `anchors`, its mean is its `trend` plus k·`weights`, and
    the runs seen have taken k·`explained`·k off its prior variance.
    """

    variance: float = 0.1**2
    trend: Floats = field(default_factory=lambda: np.zeros(TRENDS))
    anchors: Points = field(default_factory=lambda: Points.of([], None))
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    explained: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def anchored(self, anchors: Points) -> HardwareEffect:
        """The effect before any run on these anchors is seen."""
        count = len(anchors)
        weights, explained = np.zeros(count), np.zeros((count, count))
        return replace(self, anchors=anchors, weights=weights, explained=explained)

    def covariance(self, left: Points, right: Points, kernel: Floats | None = None) -> Floats:
        """Before any run is seen. `kernel` is their `hardware_kernel`, if that is at hand."""
        kernel = hardware_kernel(left, right) if kernel is None else kernel
        return self.variance * kernel + speed_covariance(left, right)


@dataclass(frozen=True, slots=True, eq=False)
class Prior:
    """Weights of the candidates in `_shapes`, the hardware's effect, and a typical job's time.

    `lent` are the shapes of other jobs. `centre` is the log nodes and power at which laws are
    anchored and `level` is stated; without it each job uses its own.
    """

    laws: Floats = field(default_factory=lambda: np.full(LAWS, 1 / LAWS))
    cliffs: Floats = field(default_factory=CLIFF_PRIOR.copy)
    tempers: Floats = field(default_factory=TEMPER_PRIOR.copy)
    textures: Floats = field(default_factory=TEXTURE_PRIOR.copy)
    lent: tuple[Curves, ...] = ()
    hardware: HardwareEffect = field(default_factory=HardwareEffect)
    centre: tuple[float, float] | None = None
    level: float = math.log(30)
    level_spread: float = 2.0

    def for_single_node(self) -> Prior:
        """An input that one node can take is too small for its content to average out."""
        textures = self.textures.copy()
        textures[CONTENT] = _CONTENT_OF_SMALL_INPUTS
        return replace(self, textures=textures)

    def curves(self, log_serial: float) -> tuple[Curves, Floats]:
        """The plain laws and then the lent shapes, with the weight of each."""
        curves = Curves.joined([Curves.plain(len(self.hardware.anchors), log_serial), *self.lent])
        share = _LENT_SHARE * len(self.lent) / (len(self.lent) + _LENDERS_FOR_HALF)
        lent = np.full(len(curves) - LAWS, share / max(len(curves) - LAWS, 1))
        return curves, np.concatenate([(1 - share) * self.laws, lent])
