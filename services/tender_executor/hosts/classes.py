"""Sorts hosts into classes by speed, so that the noise in a measurement makes no new machine."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tender.v1.host_pb2 import HostFacts

_ALIKE = math.log(1.2)
_SAME_MODEL = math.log(1.4)
"""A core that is measured while its other thread is busy seems up to a quarter slower."""


def classify(facts: HostFacts, known: Sequence[HostFacts], before: HostFacts | None) -> None:
    """Set a joining host's `speed_class`, and make its `hardware` a name with only one speed.

    `known` are all hosts that have joined, and `before` is this one as it was, if it returns.
    The first class of a processor has its plain name, and so the history from before any class.
    """
    facts.ClearField("speed_class")
    if not facts.core_speed:
        return
    processor, classed = facts.hardware, [each for each in known if each.speed_class.core_speed]

    def name_in(speed: float) -> str:
        return f"{processor}, speed {speed:g}"

    def distance(other: HostFacts) -> float:
        return abs(math.log(facts.core_speed / other.speed_class.core_speed))

    kin = [h for h in classed if h.hardware in (processor, name_in(h.speed_class.core_speed))]
    if near := [each for each in kin if distance(each) <= _SAME_MODEL]:
        nearest = min(near, key=lambda each: (each != before, distance(each)))
        facts.speed_class.CopyFrom(nearest.speed_class)
        facts.hardware = nearest.hardware
        return
    if near := [each for each in classed if distance(each) <= _ALIKE]:
        facts.speed_class.CopyFrom(min(near, key=distance).speed_class)
    else:
        facts.speed_class.core_speed = round(facts.core_speed, 1)
        facts.speed_class.first = not classed
    if kin:
        facts.hardware = name_in(facts.speed_class.core_speed)
