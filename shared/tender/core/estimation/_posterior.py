"""Bayes' rule over every combination of temper, scaling law and cliff, for one job.

Given a combination, log time is Gaussian: level + law + cliff + hardware + roughness + noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tender.core.estimation import _shapes as shapes
from tender.core.estimation._cells import Table
from tender.core.estimation._kernels import (
    hardware_kernel,
    same_configuration,
    speed_doubt,
    texture_variance,
    textures,
    trends,
)
from tender.core.estimation._memory import MISLEADING, near_onset
from tender.core.estimation._numerics import STUDENT_SCALE, Floats, midpoints, pick
from tender.core.estimation._points import Points
from tender.core.estimation._prior import Prior
from tender.core.estimation._weighing import draw

FLAT_LEVEL_SPREAD = 10.0
_HARDWARE_SENSITIVITY = 0.5
"""σ of the factor by which one job feels the hardware's effect more or less than the others."""
_OWN_PROCESSOR_SPREAD = 0.06
"""σ of how much better one job takes to a processor than the others do."""
_REPEATS_WEIGHED = 40
_SMALL_MATRIX = 32


@dataclass(frozen=True, slots=True, eq=False)
class Observations:
    """Log times at points. Each has the variance noise² / `counts` + `slack`."""

    points: Points
    values: Floats
    counts: Floats
    slack: Floats


class Posterior:
    """`COMPONENTS` equally likely combinations, each a Gaussian process fitted to the job.

    `curves`, `cliffs`, `tempers` and the columns of `residuals` describe them, and `groups` lists
    them by temper. `marginals` are the posterior weights of all curves, cliffs and tempers.
    """

    def __init__(self, prior: Prior, table: Table, seen: Observations) -> None:
        self.prior, self.seen = prior, seen
        self.centre, self.usual_pressure = _origin(prior, table.points)
        self._level, self._level_spread = prior.level, prior.level_spread
        if any(cell.completed for cell in table.cells):
            self._level, self._level_spread = float(seen.values.mean()), FLAT_LEVEL_SPREAD

        kernel, linked, self.hardware = self.effect_at(seen.points)
        self._explained = prior.hardware.explained @ linked.T
        self._rough = textures(seen.points, seen.points) @ prior.textures
        self._same = same_configuration(seen.points, seen.points)
        common = self._common_covariance(seen.points, linked, self.hardware)
        whiteners = [_whitener(common + self.own_covariance(t)) for t in range(len(shapes.NOISE))]

        curves, curve_weights = prior.curves(self._usual_serial())
        self.cliff_prior = prior.cliffs
        if table.full_pressure is not None:
            self.usual_pressure, self.cliff_prior = table.full_pressure, near_onset(prior.cliffs)
            curve_weights = np.where(curves.cliff, MISLEADING, 1.0) * curve_weights
        targets = (seen.values - self._level - self.hardware)[:, None]
        unexplained = targets - curves.at(seen.points, self.centre, kernel)
        cliffs = shapes.cliffs(seen.points, self.usual_pressure, np.arange(shapes.CLIFFS))
        log_tempers = np.log(prior.tempers) + _repeat_likelihood(table.deviations())
        log_priors = log_tempers, np.log(curve_weights), np.log(self.cliff_prior)
        drawn = draw(whiteners, unexplained, cliffs, log_priors)

        self.marginals = drawn.marginals
        self.tempers, self.curves, self.cliffs = drawn.tempers, curves[drawn.curves], drawn.cliffs
        self.residuals: Floats = unexplained[:, drawn.curves] - cliffs[:, drawn.cliffs]
        self.groups = {t: np.flatnonzero(self.tempers == t) for t in set(self.tempers.tolist())}
        self.whiteners = {temper: whiteners[temper] for temper in self.groups}
        self._white = {t: whiteners[t] @ self.residuals[:, m] for t, m in self.groups.items()}

    def at(self, points: Points) -> tuple[Floats, Floats]:
        """The mean and variance of the typical log time: a row a point, a column a component."""
        effect = self.prior.hardware
        kernel, linked, hardware = self.effect_at(points)
        common = self._common_covariance(points, linked, hardware)
        rough = textures(points, self.seen.points) @ self.prior.textures
        own_rough = texture_variance(points, self.prior.textures)
        own_common = (
            self._level_spread**2
            + effect.variance
            + speed_doubt(points) ** 2
            + _OWN_PROCESSOR_SPREAD**2 * (1 - points.unrated)
            - ((linked @ effect.explained) * linked).sum(axis=1)
            + (_HARDWARE_SENSITIVITY * hardware) ** 2
        )
        means = self.curves.at(points, self.centre, kernel) + (self._level + hardware)[:, None]
        means += shapes.cliffs(points, self.usual_pressure, self.cliffs)
        variances = np.empty_like(means)
        for temper, members in self.groups.items():
            roughness = shapes.ROUGHNESS[temper] ** 2
            covariance = common + roughness * rough
            if caprice := shapes.CAPRICE[temper] ** 2:
                covariance += caprice * same_configuration(points, self.seen.points)
            white = covariance @ self.whiteners[temper].T
            means[:, members] += white @ self._white[temper]
            left = own_common + roughness * own_rough + caprice - (white**2).sum(axis=1)
            variances[:, members] = left[:, None]
        return means, np.maximum(variances, 0.0)

    def own_covariance(self, temper: int) -> Floats:
        """Covariance of the observations through roughness, caprice and noise."""
        noise = shapes.NOISE[temper] ** 2 / self.seen.counts + self.seen.slack
        rough = shapes.ROUGHNESS[temper] ** 2 * self._rough
        return np.asarray(rough + shapes.CAPRICE[temper] ** 2 * self._same + np.diag(noise))

    def effect_at(self, points: Points) -> tuple[Floats, Floats, Floats]:
        """The kernel to the anchors, the hardware effect's covariance with them, and its mean."""
        effect = self.prior.hardware
        kernel = hardware_kernel(points, effect.anchors)
        linked = effect.covariance(points, effect.anchors, kernel)
        return kernel, linked, linked @ effect.weights + trends(points) @ effect.trend

    def _common_covariance(self, points: Points, linked: Floats, hardware: Floats) -> Floats:
        """Covariance with the seen points through the level and the hardware's effect."""
        seen = self.seen.points
        return np.asarray(
            self._level_spread**2
            + self.prior.hardware.covariance(points, seen)
            - linked @ self._explained
            + _HARDWARE_SENSITIVITY**2 * np.outer(hardware, self.hardware)
            + _OWN_PROCESSOR_SPREAD**2 * (points.processor[:, None] == seen.processor)
        )

    def _usual_serial(self) -> float:
        points, cores = self.seen.points, sum(self.centre)
        if not len(points):
            return shapes.usual_serial(cores, self._level + cores)
        work = self.seen.values + points.nodes + points.power - points.size
        return shapes.usual_serial(cores, float(work.mean()))


def _whitener(covariance: Floats) -> Floats:
    """L⁻¹, where L·Lᵀ is the covariance."""
    return _invert_lower(np.asarray(np.linalg.cholesky(covariance), dtype=np.float64))


def _invert_lower(lower: Floats) -> Floats:
    """By halves: numpy has no triangular solver, and scipy's costs more to import than to use."""
    if len(lower) <= _SMALL_MATRIX:
        return np.asarray(np.linalg.inv(lower), dtype=np.float64)
    half = len(lower) // 2
    inverse = np.zeros_like(lower)
    inverse[:half, :half] = first = _invert_lower(lower[:half, :half])
    inverse[half:, half:] = second = _invert_lower(lower[half:, half:])
    inverse[half:, :half] = -second @ lower[half:, :half] @ first
    return inverse


def _origin(prior: Prior, points: Points) -> tuple[tuple[float, float], float]:
    """The centre of the laws and the usual memory pressure. A job never run meets no cliff."""
    if not len(points):
        return prior.centre or (0.0, 0.0), math.inf
    centre = prior.centre or (float(points.nodes.mean()), float(points.power.mean()))
    return centre, float(points.pressure.mean())


def _repeat_likelihood(deviations: Floats) -> Floats:
    """The log-likelihood of each temper's noise, taken as Student's t, given repeated runs."""
    if not len(deviations):
        return np.zeros(len(shapes.NOISE))
    scaled = pick(deviations, midpoints(min(len(deviations), _REPEATS_WEIGHED)))[:, None]
    scales = shapes.NOISE * STUDENT_SCALE
    return np.asarray((-2.5 * np.log1p((scaled / scales) ** 2 / 4) - np.log(scales)).sum(axis=0))
