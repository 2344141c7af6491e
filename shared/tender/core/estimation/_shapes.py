"""The candidate explanations of a job's log time: a scaling law plus a memory cliff.

Each list holds draws from a broad prior, equally likely until the pool reweighs them by their
*traits*: coarse classes, such as "mostly serial", that jobs tend to have in common.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from tender.core.estimation._numerics import Floats, Indices, lattice, midpoints
from tender.core.estimation._points import Points


def _logit(levels: Floats) -> Floats:
    return np.asarray(np.log(levels / (1 - levels)))


LAWS = 384
_DRAWS = lattice(LAWS, 7)
LAW_TRAITS = (_DRAWS * 4).astype(np.intp)
TRAITS_OF_WIDTH = [0, 3, 4, 5]
"""Those that say how a job takes to more nodes and cores."""
_LOG_SERIAL = _logit(_DRAWS[0])
_STUBBORN = np.interp(_DRAWS[0], [0.6, 0.85], [0, 1])
"""Some jobs are mostly serial however long they take."""
_SERIAL_GROWTH = np.interp(_DRAWS[1], [0, 0.35, 0.85, 1], [0, 0, 1, 1])
_SIZE_POWER = np.interp(_DRAWS[2], [0, 0.1, 0.25, 0.75, 0.93, 1], [0.2, 0.8, 1, 1, 1.3, 2])
_NODE_POWER = np.interp(_DRAWS[3], [0, 0.25, 0.5, 0.9, 1], [0.6, 0.9, 1, 1, 1.25])
_VCPU_SHARE = np.interp(_DRAWS[4], [0, 0.05, 0.25, 0.55, 1], [0, 0, 0.7, 1, 1])
_COORDINATION = np.interp(_DRAWS[5], [0, 0.5, 0.8, 1], [0, 0, 0.1, 0.5])
_SPEED_POWER = np.interp(_DRAWS[6], [0, 0.08, 0.25, 0.6, 1], [0, 0.45, 0.75, 1, 1.2])

_SERIAL_OF_A_SECOND = 0.1
_SERIAL_FALL = 0.2
"""The serial share of one second's work, and the power of the work by which it falls."""

_POSITIONS = 24
_CLIFF_KINDS = np.array(
    # height, width: a sharp step when data stops fitting, or a ramp as more and more spills
    [(0.3, 0.1), (0.6, 0.1), (1.1, 0.1), (1.8, 0.1), (3.0, 0.3), (0.4, 1.0), (0.9, 1.0), (1.8, 1.0)]
)
_HEIGHT, _WIDTH = np.vstack([(0.0, 1.0), np.repeat(_CLIFF_KINDS, _POSITIONS, axis=0)]).T
ONSET = np.concatenate([[0.0], np.tile(_logit(midpoints(_POSITIONS)), len(_CLIFF_KINDS))])
_CLIFF_ODDS = 1 / np.maximum(_HEIGHT[1:], 1.0) ** 2
CLIFFS = len(_HEIGHT)
CLIFF_TRAITS = np.concatenate([[0], 1 + np.arange(CLIFFS - 1) // _POSITIONS])[None, :]
CLIFF_PRIOR = np.concatenate([[0.5], 0.5 * _CLIFF_ODDS / _CLIFF_ODDS.sum()])

# How far a job strays from its law (roughness), and one run from the next (noise), in log time.
# The last three tempers are of a rare job whose time on each configuration is a thing of its own.
_GRID = [(rough, noise, 0) for rough in range(4) for noise in range(6)]
TEMPER_TRAITS = np.array([*_GRID, (1, 1, 1), (1, 2, 1), (1, 3, 1)]).T
ROUGHNESS = np.array([0.025, 0.07, 0.18, 0.45])[TEMPER_TRAITS[0]]
NOISE = np.array([0.008, 0.022, 0.055, 0.13, 0.3, 0.65])[TEMPER_TRAITS[1]]
CAPRICE = np.array([0.0, 1.5])[TEMPER_TRAITS[2]]
_ORDINARY = np.outer([0.2, 0.4, 0.3, 0.1], [0.1, 0.23, 0.3, 0.22, 0.11, 0.04]).ravel()
TEMPER_PRIOR = np.concatenate([0.9985 * _ORDINARY, np.full(3, 0.0005)])


def usual_serial(log_cores: float, log_work: float) -> float:
    """The log of serial over parallel time on so many cores, for so many core-seconds of work."""
    return math.log(_SERIAL_OF_A_SECOND) + log_cores - _SERIAL_FALL * log_work


def cliffs(points: Points, usual_pressure: float | Floats, which: Indices) -> Floats:
    """The log slowdown once input per unit of memory passes an onset, one row for each point."""
    excess = np.maximum(points.pressure[:, None] - usual_pressure - ONSET[which], 0.0)
    return np.asarray(-_HEIGHT[which] * np.expm1(-excess / _WIDTH[which]))


@dataclass(frozen=True, slots=True, eq=False)
class Curves:
    """Whole candidate shapes, one for each index of the last axis.

    A plain one is a law. One lent by another job also has that job's cliff and `quirks` (weights
    on the hardware kernel), and may take the input to be exp(`growth`) times as heavy.
    """

    law: Indices
    serial: Floats
    growth: Floats
    cliff: Indices
    usual_pressure: Floats
    quirks: Floats

    @classmethod
    def plain(cls, anchors: int, log_serial: float) -> Curves:
        """Every law by itself, with serial parts around this one."""
        serial = np.exp(_LOG_SERIAL + log_serial + _STUBBORN * max(0.0, -0.7 - log_serial))
        zeros = np.zeros(LAWS)
        quirks = np.zeros((anchors, LAWS))
        return cls(np.arange(LAWS), serial, zeros, zeros.astype(np.intp), zeros, quirks)

    @classmethod
    def joined(cls, parts: Sequence[Curves]) -> Curves:
        """All of these, in order."""
        return cls(*(np.hstack([getattr(p, each.name) for p in parts]) for each in fields(cls)))

    def __len__(self) -> int:
        return len(self.law)

    def __getitem__(self, index: Indices) -> Curves:
        return Curves(*(getattr(self, each.name)[..., index] for each in fields(self)))

    def at(self, points: Points, centre: tuple[float, float], kernel: Floats) -> Floats:
        """Log times up to a level, one row for each point. `kernel` is to the anchors."""
        cliff = cliffs(points, self.usual_pressure - self.growth, self.cliff)
        return np.asarray(self._laws(points, centre) + cliff + kernel @ self.quirks)

    def _laws(self, points: Points, centre: tuple[float, float]) -> Floats:
        """log((serial·(1 − g + g·s + c·n) + sᵃ / (n·vᵠ)ᵖ) / speedᵇ), one row for each point.

        This is Amdahl's law, with a serial part that may grow with the input and with the nodes to
        coordinate. s is the input times exp(`growth`); n and v are nodes and power over `centre`'s.
        """
        which, size = self.law, points.size[:, None] + self.growth
        nodes, power = points.nodes[:, None] - centre[0], points.power[:, None] - centre[1]
        width = _NODE_POWER[which] * (nodes + _VCPU_SHARE[which] * power)
        serial = 1 + _SERIAL_GROWTH[which] * np.expm1(size) + _COORDINATION[which] * np.exp(nodes)
        total = self.serial * serial + np.exp(_SIZE_POWER[which] * size - width)
        speed = _SPEED_POWER[which] * points.speed[:, None]
        return np.asarray(np.log(total / (1 + self.serial)) - speed)
