"""How alike two configurations are: the covariances of the model's Gaussian processes."""

from __future__ import annotations

import math

import numpy as np

from tender.core.estimation._numerics import Floats
from tender.core.estimation._points import Points

TEXTURE_PRIOR = np.array([8, 8, 8, 4, 15, 12, 15, 13, 13, 7, 10, 2, 5]) / 100
"""The variance of each of `textures`, until the pool has learnt better."""
CONTENT = 11
"""The texture of what an input holds, which differs even between inputs of nearly one size."""
TRENDS = 4
USUAL_GIB_PER_VCPU = 4
_RATED_SPREAD = 0.06
_UNRATED_SPREAD = 0.2


def _near(left: Floats, right: Floats, length: float) -> Floats:
    """The Matérn 3/2 correlation."""
    distance = np.abs(left[:, None] - right) * (math.sqrt(3) / length)
    return np.asarray((1 + distance) * np.exp(-distance))


def hardware_kernel(left: Points, right: Points) -> Floats:
    """Covariance of what a configuration and input do to every job alike; 1 on the diagonal."""
    machine = left.machine[:, None] == right.machine
    family = left.family[:, None] == right.family
    ratio = _near(left.memory - left.vcpus, right.memory - right.vcpus, 1.0)
    vcpus = _near(left.vcpus, right.vcpus, 1.5)
    nodes = _near(left.nodes, right.nodes, 1.0)
    cores, size = _near(left.cores, right.cores, 1.0), _near(left.size, right.size, 1.5)
    close = machine * _near(left.cores, right.cores, 0.3) * _near(left.size, right.size, 0.4)
    kind = 0.3 * family + 0.1 * ratio + 0.07 * vcpus + 0.1 * machine
    return np.asarray(kind + nodes * (0.07 + 0.08 * vcpus) + 0.08 * size * cores + 0.2 * close)


def trends(points: Points) -> Floats:
    """What may make any job on a cluster slower than its law, one row for each point.

    They are: more nodes; less memory for each vCPU, and more; and nodes with very little of it.
    """
    ratio = np.clip(points.memory - points.vcpus - math.log(USUAL_GIB_PER_VCPU), -1, 1)
    small = np.clip(math.log(8) - points.memory, 0, 1)
    cluster = np.clip(points.nodes, 0, 1)
    by_memory = cluster * np.array([np.minimum(ratio, 0), np.maximum(ratio, 0), small])
    return np.column_stack([np.clip(points.nodes, 0, 4), *by_memory])


def speed_covariance(left: Points, right: Points) -> Floats:
    """Covariance of how far a family's real speed is from its score, or from the usual speed."""
    family = left.family[:, None] == right.family
    return np.asarray(family * np.outer(speed_doubt(left), speed_doubt(right)))


def speed_doubt(points: Points) -> Floats:
    """The square root of the diagonal of `speed_covariance`."""
    return np.where(points.unrated, _UNRATED_SPREAD, _RATED_SPREAD)


def same_configuration(left: Points, right: Points) -> Floats:
    """1 where only the input differs, and else 0."""
    same = left.machine[:, None] == right.machine
    for name in ("nodes", "vcpus", "memory"):
        same &= getattr(left, name)[:, None] == getattr(right, name)
    return np.asarray(1.0 * same)


def textures(left: Points, right: Points) -> Floats:
    """Covariances of the ways in which one job departs from its scaling law, on the last axis."""
    machine = left.machine[:, None] == right.machine
    ratio = _near(left.memory - left.vcpus, right.memory - right.vcpus, 1.5)
    vcpus = _near(left.vcpus, right.vcpus, 1.5)
    cores = _near(left.cores, right.cores, 1.2)
    size = _near(left.size, right.size, 1.5)
    same_size = _near(left.size, right.size, 0.3)
    parts = [
        left.family[:, None] == right.family,
        ratio,
        vcpus,
        machine,
        size,
        cores * size,
        _near(left.size - left.cores, right.size - right.cores, 1.0),
        cores * size * ratio * vcpus,
        _near(left.pressure, right.pressure, 1.0),
        machine * same_size * _near(left.nodes, right.nodes, 0.3),
        same_size,
        _near(left.size, right.size, 0.04),
        np.outer(left.size, right.size),
    ]
    return np.moveaxis(np.array(parts, dtype=np.float64), 0, -1)


def texture_variance(points: Points, weights: Floats) -> Floats:
    """The diagonal of `textures(points, points) @ weights`."""
    return np.asarray(weights[:-1].sum() + weights[-1] * points.size**2)
