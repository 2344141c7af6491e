"""Configurations as arrays of logarithms."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from tender.core.estimation._machines import Machines
from tender.core.estimation._numerics import Floats, Indices
from tender.core.estimation.runs import Question
from tender.core.hardware import USUAL_CORE_SPEED

_LOG_SIZE_RANGE = (-14.0, 28.0)
_LOG_HARDWARE_RANGE = (-14.0, 28.0)
_LOG_SPEED_RANGE = (-7.0, 7.0)
_NO_MACHINES = Machines()


@dataclass(frozen=True, slots=True, eq=False)
class Points:
    """`size` is relative to the job's usual input. `machine` and `family` are hashes of names.

    `power` is how many whole cores' work a node does, and `speed` that of a core over the usual.
    `unrated` is 1 where the speed is not known, and else 0.
    """

    machine: Floats
    family: Floats
    nodes: Floats
    vcpus: Floats
    memory: Floats
    size: Floats
    power: Floats
    speed: Floats
    unrated: Floats

    @classmethod
    def of(
        cls,
        questions: Sequence[Question],
        usual_log_size: float | None,
        machines: Machines = _NO_MACHINES,
    ) -> Points:
        """Without a usual size the unit is unknown, and every input counts as the usual one."""
        rows = [
            (*_names(q.machine), q.nodes, q.vcpus, q.memory_gib, *machines.facts(q))
            for q in questions
        ]
        columns = np.array(rows, dtype=np.float64).reshape(-1, 7).T
        nodes, vcpus, memory, power = np.clip(np.log(columns[2:6]), *_LOG_HARDWARE_RANGE)
        unrated = np.isnan(columns[6])
        speed = np.where(unrated, 0.0, np.log(columns[6]) - math.log(USUAL_CORE_SPEED))
        speed = np.clip(speed, *_LOG_SPEED_RANGE)
        size = np.zeros(len(rows))
        if usual_log_size is not None:
            logs = [math.log(q.input_size) if q.input_size else -math.inf for q in questions]
            size = np.clip(np.array(logs) - usual_log_size, *_LOG_SIZE_RANGE)
        return cls(columns[0], columns[1], nodes, vcpus, memory, size, power, speed, 1.0 * unrated)

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, index: Indices) -> Points:
        return Points(*(getattr(self, each.name)[index] for each in fields(self)))

    @property
    def rows(self) -> Floats:
        """Every field, one row for each point."""
        return np.column_stack([getattr(self, each.name) for each in fields(self)])

    @property
    def cores(self) -> Floats:
        """log(the cluster's vCPUs)."""
        return self.nodes + self.vcpus

    @property
    def processor(self) -> Floats:
        """Equal for machines of one known speed, and else NaN, which equals nothing."""
        return np.where(self.unrated, np.nan, self.speed)

    @property
    def pressure(self) -> Floats:
        """log(input / the cluster's memory), up to a constant of the job."""
        return self.size - self.nodes - self.memory


def _names(machine: str) -> tuple[int, int]:
    family = machine.rpartition(".")[0] or machine
    return zlib.crc32(machine.encode(errors="replace")), zlib.crc32(family.encode(errors="replace"))
