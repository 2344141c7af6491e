"""Random but seeded consumers and machines, from a millisecond to a day and a nano-dollar up."""

import math
from dataclasses import replace

import numpy as np

from tender.core.configurations import Billing, Configuration
from tender.core.distributions import RunTimes
from tender.core.utility import Piece, Preferences, Utility
from tender.wire import terms as wire

CAROL = Utility((Piece(10), Piece(20, 10, 1), Piece(constant=-50, per_price=0)))
"""The paper's example consumer."""


def random_tender(seed):
    """Preferences of every kind, and a few configurations at their scale."""
    rng = np.random.default_rng(seed)
    seconds, cost = 10 ** rng.uniform(-3, 5), 10 ** rng.uniform(-8.5, 2)

    def sometimes(value, otherwise=0.0):
        return value if rng.random() < 0.4 else otherwise

    configurations = []
    for index in range(rng.integers(1, 5)):
        speed = rng.uniform(0.5, 2)
        samples = (
            seconds / speed * rng.lognormal(0, sometimes(0, 0.4), rng.choice([1, 7, 100, 1500]))
        )
        lengths = (sometimes(seconds * rng.random()) for _ in range(3))
        billing = Billing(cost * speed**1.3 / seconds, *lengths, sometimes(cost / 10))
        times = RunTimes(samples, sometimes(rng.uniform(0, 0.3)))
        configurations.append(Configuration(f"c{index}", times, billing))

    a = cost / seconds * 10 ** rng.uniform(-2, 2)
    last = sometimes(Piece(math.inf, 0, a, 0.7), Piece(math.inf, -100 * (cost + a * seconds), 0, 0))
    pieces = (Piece(0.7 * seconds, 0, 0, 2), Piece(1.6 * seconds, a * 0.7 * seconds, a), last)
    preferences = Preferences(
        sometimes(0.0, a),
        sometimes(seconds * rng.uniform(0.6, 3), None),
        sometimes(round(cost * rng.uniform(0.8, 4), 9), None),
        sometimes(rng.random(), 0.5),
        sometimes(Utility(pieces), None),
    )
    return preferences, configurations


def random_guarantee(seed):
    """Such a tender with a guarantee, as the wire has it. A utility may jump either way."""
    preferences, configurations = random_tender(seed)
    rng = np.random.default_rng([seed, 1])
    first = configurations[0]
    seconds, cost = first.times.mean, float(first.billing.cost(first.times.mean))
    deadline, utility = seconds * rng.uniform(0.8, 4), preferences.utility
    if rng.random() < 0.4:
        ends = [*np.sort(rng.uniform(0.05, 1.1, rng.integers(1, 4))) * deadline, math.inf]
        ends = sorted({round(float(end), 6) for end in ends})
        weights = rng.uniform(0.3, 3, len(ends)) if rng.random() < 0.6 else np.ones(len(ends))
        jumps, slopes = cost * rng.uniform(-3, 3, len(ends)), rng.uniform(-1, 3, len(ends)).clip(0)
        utility = Utility(tuple(map(Piece, ends, jumps, slopes * cost / seconds, weights)))
    stated = 0.0 if rng.random() < 0.1 else cost * 10 ** rng.uniform(-1, 2)
    budget = preferences.budget and 3 * preferences.budget
    asked = replace(
        preferences, deadline_seconds=deadline, budget=budget, utility=utility, guarantee=stated
    )
    return wire.preferences_from_proto(wire.preferences_to_proto(asked)), configurations
