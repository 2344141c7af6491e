"""Runs as arrays, and what one run's time implies for another input or machine with no model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import numpy.typing as npt

from tender.core.estimation import Question, Run
from tender.core.hardware import core_equivalents, ec2_processor
from tender.runtime.database import MICROS

Floats = npt.NDArray[np.float64]
Flags = npt.NDArray[np.bool_]

JITTER_SECONDS = 0.5
"""A run may take this much longer than another for no reason at all."""
_SAME_PRESSURE = 1.05
_SAME_LOG_SPEED = 0.15


@dataclass(frozen=True, slots=True, eq=False)
class Marks:
    """`vcpus`, `cores` and `memory` are the cluster's. `at` is when each run was recorded.

    `cores` are core equivalents. They and their `speed` are NaN where they are unknown.
    """

    size: Floats
    vcpus: Floats
    cores: Floats
    speed: Floats
    memory: Floats
    seconds: Floats
    at: Floats

    @classmethod
    def of(cls, runs: Sequence[Run]) -> Marks:
        rows = [(*_place(run), run.seconds, run.order / MICROS) for run in runs]
        return cls(*np.array(rows, dtype=np.float64).reshape(-1, 7).T)

    @classmethod
    def asked(cls, question: Question, seconds: float = 0.0) -> Marks:
        """A run that is yet to be."""
        return cls(*np.array([*_place(question), seconds, 0.0])[:, None])

    def __len__(self) -> int:
        return len(self.at)

    def __getitem__(self, index: Any) -> Marks:
        columns = self.size, self.vcpus, self.cores, self.speed, self.memory, self.seconds, self.at
        return Marks(*(column[index] for column in columns))

    def slowdown_to(self, other: Marks) -> Floats:
        """How many times longer `other` may take, if time is in proportion to input and machine.

        More cores need not help, and faster ones do. A fact counts only if both sides have it.
        """
        cores, speed = self.cores / other.cores, self.speed / other.speed
        cores = np.where(np.isnan(cores), self.vcpus / other.vcpus, cores)
        machine = np.maximum(1, np.maximum(cores, self.memory / other.memory))
        machine *= np.where(np.isnan(speed), 1, speed)
        return np.asarray(np.maximum(1, other.size / self.size) * np.maximum(1, machine))

    def explains(self, other: Marks, tolerance: float, slack: float = JITTER_SECONDS) -> Flags:
        """Whether `other` took no longer than these runs give reason to expect."""
        return other.seconds <= tolerance * self.seconds * self.slowdown_to(other) + slack

    def agrees_with(self, other: Marks, tolerance: float, slack: float = JITTER_SECONDS) -> Flags:
        return self.explains(other, tolerance, slack) & other.explains(self, tolerance, slack)

    def as_cramped_as(self, other: Marks) -> Flags:
        """Whether these had no more memory for each byte of input than `other`."""
        return self.size / self.memory * _SAME_PRESSURE >= other.size / other.memory

    def same_machine(self, other: Marks) -> Flags:
        """Whether they are of one size, and of one speed as far as is known."""
        differ = np.abs(np.log(self.speed / other.speed)) > _SAME_LOG_SPEED
        return np.asarray((self.vcpus == other.vcpus) & (self.memory == other.memory) & ~differ)

    def middle(self) -> int:
        """The position of the run of median time; of two, the quicker."""
        return int(np.argsort(self.seconds)[(len(self) - 1) // 2])


def _place(question: Question) -> tuple[float, float, float, float, float]:
    size, nodes, vcpus = max(question.input_size, 1e-9), question.nodes, question.vcpus
    cores, speed = _facts(question.machine, vcpus, question.cores, question.core_speed)
    return size, nodes * vcpus, nodes * cores, speed, nodes * question.memory_gib


@lru_cache(maxsize=1024)
def _facts(
    machine: str, vcpus: float, cores: float | None, speed: float | None
) -> tuple[float, float]:
    if processor := ec2_processor(machine):
        cores, speed = cores or processor.cores(vcpus), speed or processor.core_speed
    return core_equivalents(vcpus, cores) if cores else math.nan, speed or math.nan
