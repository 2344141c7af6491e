"""From one recorded time per task to a time and a cost on every machine."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from tender.core.planning import Option, Task
from tender.core.planning.workflow import MAX_OPTIONS
from tender.errors import BadInput, LimitExceeded
from tender.offline.plan.machines import DEFAULT_MACHINES, Machine, worth_considering

NegativeTimes = Literal["zero", "absolute", "refuse"]


@dataclass(frozen=True)
class RecordedTask:
    """A task as a workflow file has it: `seconds` on `cores`, where the file says."""

    name: str
    after: Sequence[str]
    seconds: float | None = None
    cores: float = 1.0
    memory_gib: float = 0.0


@dataclass(frozen=True)
class Scaling:
    """What a workflow file leaves unsaid.

    By Amdahl's law, with serial fraction s, a task's time on n vCPUs is in proportion to
    `(s + (1 − s) / n) / speed`. It is billed for just that time.
    """

    machines: Sequence[Machine] = DEFAULT_MACHINES
    serial_fraction: float = 0.1
    default_seconds: float = 60.0
    negative_times: NegativeTimes = "zero"
    times: Mapping[str, float] = field(default_factory=dict)
    """Seconds by task, in place of the file's."""

    def __post_init__(self) -> None:
        if not 0 <= self.serial_fraction <= 1:
            raise BadInput(f"The serial fraction must be from 0 to 1, not {self.serial_fraction}.")
        if not self.machines:
            raise BadInput("The catalogue has no machines.")


def scaled_tasks(
    scaling: Scaling, recorded: Sequence[RecordedTask]
) -> tuple[list[Task], list[str]]:
    """The tasks with their options, in seconds and dollars, and the assumptions that took."""
    machines = worth_considering(scaling.machines)
    if len(machines) * len(recorded) > MAX_OPTIONS:
        raise LimitExceeded(
            f"{len(recorded):,} tasks on {len(machines):,} machines are past the limit of"
            f" {MAX_OPTIONS:,} options. Give a shorter catalogue."
        )
    assumptions = [
        f"{100 * scaling.serial_fraction:g}% of each task is serial, and the rest spreads"
        " evenly over a machine's vCPUs.",
        f"Each task has its own machine, billed for its time alone: {_listed(machines)}.",
    ]
    most_memory = max(machine.memory_gib for machine in machines)
    if large := [task.name for task in recorded if task.memory_gib > most_memory]:
        assumptions.append(
            f"{_tasks(large)} used more memory than any machine has, and will fit the largest."
        )
    tasks = [
        Task(task.name, _options(scaling, task, seconds, machines, most_memory), task.after)
        for task, seconds in zip(recorded, _seconds(scaling, recorded, assumptions), strict=True)
    ]
    return tasks, assumptions


def _seconds(
    scaling: Scaling, recorded: Sequence[RecordedTask], assumptions: list[str]
) -> list[float]:
    known = [scaling.times.get(task.name, task.seconds) for task in recorded]
    pairs = list(zip(recorded, known, strict=True))
    for task, seconds in pairs:
        if not (math.isfinite(seconds or 0) and 0 < task.cores < math.inf):
            raise BadInput(f"Task '{task.name}' needs a finite time, and cores above zero.")
    if unused := sorted(scaling.times.keys() - {task.name for task in recorded}):
        assumptions.append(f"The times of {_tasks(unused)} are not for this workflow.")
    if untimed := [task.name for task, seconds in pairs if seconds is None]:
        assumptions.append(
            f"With no recorded time, {_tasks(untimed)} will take"
            f" {scaling.default_seconds:g} s on one vCPU."
        )
    if negative := [task.name for task, seconds in pairs if (seconds or 0) < 0]:
        if scaling.negative_times == "refuse":
            raise BadInput(f"The time of {_tasks(negative)} is negative.")
        taken = "as zero" if scaling.negative_times == "zero" else "without its sign"
        assumptions.append(f"The negative time of {_tasks(negative)} is taken {taken}.")
    given = [scaling.default_seconds if seconds is None else seconds for seconds in known]
    return [max(0.0, s) if scaling.negative_times == "zero" else abs(s) for s in given]


def _options(
    scaling: Scaling,
    task: RecordedTask,
    seconds: float,
    machines: Sequence[Machine],
    most_memory: float,
) -> list[Option]:
    options = []
    for machine in machines:
        if machine.memory_gib >= min(task.memory_gib, most_memory):
            time = (
                seconds
                * _share(scaling, machine.vcpus)
                / _share(scaling, task.cores)
                / machine.speed
            )
            options.append(Option(machine.name, time, time * machine.dollars_per_hour / 3600))
    return options


def _share(scaling: Scaling, vcpus: float) -> float:
    return scaling.serial_fraction + (1 - scaling.serial_fraction) / vcpus


def _tasks(names: Sequence[str]) -> str:
    return (
        f"task '{names[0]}'" if len(names) == 1 else f"{len(names):,} tasks (such as '{names[0]}')"
    )


def _listed(machines: Sequence[Machine]) -> str:
    first, last = (f"{m.name} at ${m.dollars_per_hour:.4g}/h" for m in (machines[0], machines[-1]))
    return first if len(machines) == 1 else f"{len(machines)} types, from {first} to {last}"
