"""The machines that a workflow's tasks can be given."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from tender.errors import BadInput

MAX_MACHINES = 5_000


@dataclass(frozen=True)
class Machine:
    """`speed` is that of one vCPU, against the one on which the tasks were timed."""

    name: str
    vcpus: float
    dollars_per_hour: float
    memory_gib: float = math.inf
    speed: float = 1.0

    def __post_init__(self) -> None:
        if not self.name:
            raise BadInput("a machine needs a name.")
        if not (0 < self.vcpus < math.inf and 0 < self.speed < math.inf and self.memory_gib > 0):
            raise BadInput(f"the vCPUs, memory and speed of '{self.name}' must be above zero.")
        if not 0 <= self.dollars_per_hour < math.inf:
            raise BadInput(f"the price of '{self.name}' must be zero or more.")


DEFAULT_MACHINES = tuple(
    Machine(f"m7g.{size}", vcpus, 0.0408 * vcpus, 4.0 * vcpus)
    for size, vcpus in (("medium", 1), ("large", 2), ("xlarge", 4), ("2xlarge", 8), ("4xlarge", 16))
)
"""EC2 on demand in us-east-1, July 2026."""


def read_machines(path: Path, notify: Callable[[str], object] = lambda _: None) -> list[Machine]:
    """A catalogue with the columns name, vcpus and usd_per_hour; maybe memory_gib and speed."""
    from tender.tables.text.rows import find_column, need_column, read_text_rows

    table = read_text_rows(path, MAX_MACHINES)
    name = need_column(table, ("name", "machine", "instance_type"))
    vcpus = table.numbers(need_column(table, ("vcpus",)))
    prices = table.numbers(need_column(table, ("usd_per_hour", "dollars_per_hour")))
    memories, speeds = (
        [None] * len(table.rows) if index is None else table.numbers(index)
        for index in (find_column(table, ("memory_gib", "ram_gib")), find_column(table, ("speed",)))
    )
    machines: dict[str, Machine] = {}
    rows = zip(table.rows, vcpus, prices, memories, speeds, strict=True)
    for (line, cells), count, price, memory, speed in rows:
        if count is None or price is None:
            continue
        try:
            machine = Machine(
                cells[name].strip(),
                count,
                price,
                math.inf if memory is None else memory,
                1.0 if speed is None else speed,
            )
            if machines.setdefault(machine.name, machine) is not machine:
                raise BadInput(f"a second machine is named '{machine.name}'.")
        except BadInput as error:
            raise BadInput(f"{path}, line {line}: {error}") from None
    if not machines:
        raise BadInput(f"{path} lists no machine with both its vCPUs and its price.")
    for text in table.notes:
        notify(text)
    if left_out := len(table.rows) - len(machines):
        notify(f"{path}: left out {left_out:,} machines that have no vCPUs or no price.")
    if free := [machine.name for machine in machines.values() if not machine.dollars_per_hour]:
        others = f", like {len(free) - 1:,} more," if free[1:] else ""
        notify(
            f"{path}: '{free[0]}'{others} has a price of 0, and is taken to be free. "
            "If it is not on sale, leave its price empty or remove its row."
        )
    return list(machines.values())


def worth_considering(machines: Sequence[Machine]) -> list[Machine]:
    """By price, without any machine that a cheaper one matches in vCPUs, memory and speed."""
    kept: list[Machine] = []
    for new in sorted(
        machines, key=lambda m: (m.dollars_per_hour, -m.vcpus, -m.speed, -m.memory_gib)
    ):
        if not any(
            old.vcpus >= new.vcpus and old.memory_gib >= new.memory_gib and old.speed >= new.speed
            for old in kept
        ):
            kept.append(new)
    return kept
