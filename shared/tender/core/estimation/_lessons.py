"""Empirical Bayes: what each job's fit teaches, and the prior that several such lessons make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tender.core.estimation import _shapes as shapes
from tender.core.estimation._kernels import (
    CONTENT,
    TEXTURE_PRIOR,
    hardware_kernel,
    textures,
    trends,
)
from tender.core.estimation._memory import memory_effects
from tender.core.estimation._numerics import Floats, Indices, resample
from tender.core.estimation._posterior import FLAT_LEVEL_SPREAD, Posterior
from tender.core.estimation._prior import HardwareEffect, Prior
from tender.core.estimation._weighing import COMPONENTS

_PRIOR_JOBS = 4.0
"""The built-in prior counts as much as this many jobs."""
_TEXTURE_FREEDOM = np.where(np.arange(len(TEXTURE_PRIOR)) == CONTENT, 0.5, 3.0)
"""The built-in variance of a texture counts as much as this many clean measurements of it."""
_WEIGHT_ROUNDS = 10
_LENDER_CELLS = 5
_LENT_GROWTH = np.log([0.5, 0.7, 1.0, 1.4, 2.0])
_QUIRK_SMOOTHING = 0.01
_JITTER = 1e-6
_TREND_SPREAD = 0.1
_HARDWARE_SPREADS = (0.025, 0.05, 0.1, 0.2, 0.4, 0.8)


@dataclass(frozen=True, slots=True, eq=False)
class Lesson:
    """One job's evidence, with the prior that it was fitted under divided out.

    `laws`, `cliffs` and `tempers` are likelihoods. `texture_squares` / `texture_freedom` estimates
    each texture's variance (MacKay's update). `precision` and `score` are the normal equations
    for the hardware's effect on the anchors. `shape` is what the job has to lend to others.
    """

    laws: Floats
    cliffs: Floats
    tempers: Floats
    texture_squares: Floats
    texture_freedom: Floats
    precision: Floats
    score: Floats
    level: float
    shape: shapes.Curves | None
    memory_effects: Floats | None

    @classmethod
    def of(cls, fitted: Posterior) -> Lesson:
        """The lesson of a fit to at least one completed run."""
        prior, points = fitted.prior, fitted.seen.points
        laws, cliffs, tempers = fitted.marginals
        effect, anchors = prior.hardware, prior.hardware.anchors
        linked = effect.covariance(points, anchors)
        among = effect.covariance(anchors, anchors)
        among += _JITTER * effect.variance * np.eye(len(anchors))
        incidence = np.linalg.solve(among, linked.T).T
        unanchored = effect.covariance(points, points) - incidence @ linked.T
        residuals = fitted.residuals.mean(axis=1)
        scatter = fitted.residuals - residuals[:, None]
        covariance = (
            FLAT_LEVEL_SPREAD**2
            + scatter @ scatter.T / COMPONENTS
            + sum(len(m) * fitted.own_covariance(t) for t, m in fitted.groups.items()) / COMPONENTS
            + unanchored
        )
        weighted = np.linalg.solve(covariance, incidence)
        return cls(
            laws / prior.laws,
            cliffs / fitted.cliff_prior,
            tempers / prior.tempers,
            *_texture_evidence(fitted),
            incidence.T @ weighted,
            weighted.T @ (residuals + linked @ effect.weights),
            float(fitted.seen.values.mean()),
            _shape(fitted) if len(points) >= _LENDER_CELLS else None,
            memory_effects(points, fitted.seen.values),
        )


def taught(base: Prior, lessons: Sequence[Lesson]) -> Prior:
    """The built-in prior `base`, after these lessons."""
    if not lessons:
        return base
    levels = np.array([each.level for each in lessons])
    scatter = ((levels - levels.mean()) ** 2).sum() + 2 * base.level_spread**2
    squares = _TEXTURE_FREEDOM * base.textures + sum(each.texture_squares for each in lessons)
    freedom = _TEXTURE_FREEDOM + sum(each.texture_freedom for each in lessons)
    return replace(
        base,
        laws=_reweigh(base.laws, [each.laws for each in lessons], shapes.LAW_TRAITS),
        cliffs=_reweigh(base.cliffs, [each.cliffs for each in lessons], shapes.CLIFF_TRAITS),
        tempers=_reweigh(base.tempers, [each.tempers for each in lessons], shapes.TEMPER_TRAITS),
        textures=squares / freedom,
        hardware=_hardware_effect(base.hardware, lessons),
        level=float(levels.mean()),
        level_spread=math.sqrt(scatter / (len(levels) + 1)),
    )


def likeliest_hardware_variance(effect: HardwareEffect, lessons: Sequence[Lesson]) -> float:
    """How much hardware matters beyond its vCPUs and memory, by marginal likelihood."""
    precision, score = _normal_equations(lessons)
    anchors = effect.anchors
    kernel = hardware_kernel(anchors, anchors)

    def plausibility(variance: float) -> float:
        covariance = replace(effect, variance=variance).covariance(anchors, anchors, kernel)
        system = np.eye(len(anchors)) + precision @ covariance
        fit = score @ covariance @ np.linalg.solve(system, score)
        surprise = math.log(variance / HardwareEffect().variance) ** 2 / 2
        return float(fit - np.linalg.slogdet(system)[1] - surprise)

    return max((spread**2 for spread in _HARDWARE_SPREADS), key=plausibility)


def _shape(fitted: Posterior) -> shapes.Curves:
    """The job's fitted surface in a form that is quick to evaluate, for several inputs."""
    effect, count = fitted.prior.hardware, len(_LENT_GROWTH)
    chosen = resample(np.ones(COMPONENTS), count)
    anchors = effect.anchors
    kernel = hardware_kernel(anchors, anchors)
    bare = replace(
        fitted.curves[chosen],
        cliff=fitted.cliffs[chosen],
        usual_pressure=np.full(count, fitted.usual_pressure),
    )
    surface = fitted.at(anchors)[0].mean(axis=1) - fitted.effect_at(anchors)[2]
    rest = surface[:, None] - bare.at(anchors, fitted.centre, kernel)
    smoothed = kernel + _QUIRK_SMOOTHING * np.eye(len(kernel))
    quirks = np.linalg.solve(smoothed, rest - rest.mean(axis=0))
    return replace(bare, growth=_LENT_GROWTH, quirks=quirks)


def _texture_evidence(fitted: Posterior) -> tuple[Floats, Floats]:
    points = fitted.seen.points
    found, expected = np.zeros((2, len(points), len(points)))
    for temper, members in fitted.groups.items():
        inverse = fitted.whiteners[temper].T @ fitted.whiteners[temper]
        solved = inverse @ fitted.residuals[:, members]
        share = shapes.ROUGHNESS[temper] ** 2 / COMPONENTS
        found += share * solved @ solved.T
        expected += share * len(members) * inverse
    parts, weights = textures(points, points), fitted.prior.textures
    return weights**2 * np.tensordot(found, parts), weights * np.tensordot(expected, parts)


def _reweigh(broad: Floats, likelihoods: Sequence[Floats], traits: Indices) -> Floats:
    """Weights of candidates under which each trait is as common as it seems among the jobs."""
    weights, by_job = broad, np.array(likelihoods)
    for _ in range(_WEIGHT_ROUNDS):
        counts = weights * (1 / (by_job @ weights) @ by_job)
        wanted = (counts + _PRIOR_JOBS * broad) / (len(by_job) + _PRIOR_JOBS)
        for trait in traits:
            weights = weights * (np.bincount(trait, wanted) / np.bincount(trait, weights))[trait]
    return weights


def _normal_equations(lessons: Sequence[Lesson]) -> tuple[Floats, Floats]:
    precision = np.sum([each.precision for each in lessons], axis=0)
    return precision, np.sum([each.score for each in lessons], axis=0)


def _hardware_effect(effect: HardwareEffect, lessons: Sequence[Lesson]) -> HardwareEffect:
    precision, score = _normal_equations(lessons)
    system = np.eye(len(score)) + precision @ effect.covariance(effect.anchors, effect.anchors)
    solved = np.asarray(np.linalg.solve(system, np.column_stack([score, precision])), np.float64)
    return replace(effect, weights=solved[:, 0], explained=solved[:, 1:])


def fitted_trend(effect: HardwareEffect, lessons: Sequence[Lesson]) -> Floats:
    """The part of the hardware's effect that a few coefficients can carry to other machines."""
    precision, score = _normal_equations(lessons)
    basis = trends(effect.anchors)
    ridge = np.eye(basis.shape[1]) / _TREND_SPREAD**2
    return effect.trend + np.linalg.solve(basis.T @ precision @ basis + ridge, basis.T @ score)
