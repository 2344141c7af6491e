"""What memory does to a job: where its peaks put its cliff, and what more of it saves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import median

import numpy as np

from tender.core.estimation._kernels import USUAL_GIB_PER_VCPU
from tender.core.estimation._numerics import Floats
from tender.core.estimation._points import Points
from tender.core.estimation._shapes import CLIFF_TRAITS, ONSET
from tender.core.estimation.runs import Run

MISLEADING = 0.05
"""The chance that a peak says nothing of where the cliff is."""
_HELD_BACK = 0.7
"""From this share of the machine's memory up to all of it, a job may have wanted more."""
_LIKE_SIZES = 0.5
_LEAST_POINTS = 8
_LEAST_DOUBLINGS = 0.3
_ONSET_SPREAD = 0.45
_NO_CLIFF_ODDS = 0.5
"""A job that is short of memory is that much less likely than any job to go on as before."""


def full_pressure(runs: Sequence[Run], usual_log_size: float | None) -> float | None:
    """The pressure, as in `Points`, at which the job's peak is all of the memory, if that is known.

    The peak is taken to grow in proportion to the input.
    """
    telling = [
        (run, peak)
        for run in runs
        if run.completed
        and (peak := run.peak_memory_gib)
        and not _HELD_BACK <= peak / run.memory_gib <= 1
    ]
    if not telling:
        return None
    sizes: list[float] = Points.of([run for run, _ in telling], usual_log_size).size.tolist()
    least = max(sizes) - _LIKE_SIZES  # On a small input the peak is mostly the program itself.
    return median(
        size - math.log(run.nodes) - math.log(peak)
        for size, (run, peak) in zip(sizes, telling, strict=True)
        if size > least
    )


def near_onset(weights: Floats) -> Floats:
    """Weights of cliffs that are as high as before, but start near where they are measured from."""
    kinds = CLIFF_TRAITS[0]
    bell = np.exp(-((ONSET / _ONSET_SPREAD) ** 2) / 2) * np.cosh(ONSET / 2) ** 2
    placed = (1 - MISLEADING) * bell / np.bincount(kinds, bell)[kinds]
    placed += MISLEADING / np.bincount(kinds)[kinds]
    moved = placed * np.bincount(kinds, weights)[kinds]
    moved[0] *= _NO_CLIFF_ODDS
    return np.asarray(moved / moved.sum())


def memory_effects(points: Points, log_seconds: Floats) -> Floats | None:
    """The time on clusters with half the usual memory for each vCPU, and twice it, over the usual.

    They are fitted by least squares, apart from size and speed. None if the runs cannot show them.
    """
    doublings = (points.memory - points.vcpus - math.log(USUAL_GIB_PER_VCPU)) / math.log(2)
    if len(points) < _LEAST_POINTS or doublings.std() < _LEAST_DOUBLINGS or not points.nodes.any():
        return None
    sides = np.clip([-doublings, doublings], 0, 1)
    terms = np.column_stack([*sides, np.ones(len(points)), points.nodes, points.power, points.size])
    return np.asarray(np.exp(np.linalg.lstsq(terms, log_seconds + points.speed)[0][:2]))
