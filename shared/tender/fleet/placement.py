"""What is free in each pool and on each machine, and which machine a step gets."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

_BULK_BYTES = 16 * 2**20
"""Less than this arrives so soon that a quieter machine is worth more than having it there."""


@dataclass(frozen=True)
class Pool:
    """Capacity that offers share, and the operator's caps on it. Zero means no limit."""

    name: str
    vcpus: int = 0
    memory_bytes: int = 0
    nodes: int = 0
    spend_cap_nanos: int = 0
    """The most that its machines may cost within any `spend_period_seconds`."""
    spend_period_seconds: float = 30 * 86_400
    rented: bool = False
    """Whether taking room in it launches a machine."""


class Need(NamedTuple):
    """What a step takes: vCPUs, bytes of memory, and nodes."""

    pool: str
    amounts: tuple[int, int, int]
    kind: str = ""
    """The kind of standing machine that it takes if one has room; empty if none will do."""
    borrows: bool = False
    """Whether it waits for such a machine, where another step would take room in the pool."""
    engine: str = ""
    disk_bytes: int = 0
    features: frozenset[int] = frozenset()
    speed_class: float | None = None
    """The class of machine that it was sold on; None if any of its kind will do."""


class Machine(NamedTuple):
    """One that outlives its steps, and takes new ones."""

    id: str
    kind: str
    vcpus: int
    memory_bytes: int
    nanos_per_hour: int = 0
    idle_since: float = 0.0
    """When its last step ended, on any clock."""
    disk_bytes: int = 0
    engines: frozenset[str] | None = None
    """None for all that its kind is offered with."""
    features: frozenset[int] = frozenset()
    """What its runner heeds in a job."""
    speed_class: float = 0.0
    """The core speed that it is sold at, where those of its kind differ; zero if unknown."""

    def could_hold(self, need: Need) -> bool:
        return (
            need.speed_class in (None, self.speed_class)
            and need.amounts[0] <= self.vcpus
            and need.amounts[1] <= self.memory_bytes
            and need.disk_bytes <= self.disk_bytes
            and need.features <= self.features
            and (self.engines is None or need.engine in self.engines)
        )

    def share(self, need: Need) -> float:
        """How much of it a step takes, by the scarcer resource."""
        return max(need.amounts[0] / self.vcpus, need.amounts[1] / self.memory_bytes)


class Claim(NamedTuple):
    """A step that holds capacity or waits for it."""

    run: str
    position: int
    need: Need
    seconds: float
    """How much longer it should hold the capacity once it has it."""
    parents: tuple[int, ...] = ()
    """The unfinished steps of its run that it waits for."""
    machine: str = ""
    """The standing machine that it has."""


class Room:
    """What is free, as claims come and go."""

    def __init__(
        self, pools: Iterable[Pool], holding: Iterable[Claim] = (), machines: Iterable[Machine] = ()
    ) -> None:
        self._limits = {
            pool.name: [limit or math.inf for limit in (pool.vcpus, pool.memory_bytes, pool.nodes)]
            for pool in pools
        }
        self._free = dict(self._limits)
        self._kinds = defaultdict[str, list[Machine]](list)
        self._spare: dict[str, tuple[int, int]] = {}
        for machine in machines:
            self._kinds[machine.kind].append(machine)
            self._spare[machine.id] = machine.vcpus, machine.memory_bytes
        self._able: dict[Need, list[Machine]] = {}
        self.earmarked: set[str] = set()
        """Machines that take nothing new, so that they empty for a step that waits."""
        for claim in holding:
            self.add(claim, -1)

    def add(self, claim: Claim, sign: int) -> None:
        need = claim.need
        if (free := self._free.get(need.pool)) is not None:
            self._free[need.pool] = [b + sign * a for a, b in zip(need.amounts, free, strict=True)]
        if (spare := self._spare.get(claim.machine)) is not None:
            vcpus, memory_bytes, _ = need.amounts
            self._spare[claim.machine] = spare[0] + sign * vcpus, spare[1] + sign * memory_bytes

    def pool_fits(self, need: Need) -> bool:
        free = self._free.get(need.pool)
        return free is not None and all(a <= b for a, b in zip(need.amounts, free, strict=True))

    def able(self, need: Need) -> Sequence[Machine]:
        """The standing machines that could hold it, were they empty."""
        if (able := self._able.get(need)) is None:
            able = self._able[need] = [m for m in self._kinds[need.kind] if m.could_hold(need)]
        return able

    def ranked(self, kind: str, cached_bytes: Mapping[str, int]) -> list[Machine]:
        """The best first, given how much of a step's input each has.

        Among equals it is the one used last, so that the others' timers run out.
        """

        def rank(machine: Machine) -> tuple[float, ...]:
            cached, rate = cached_bytes.get(machine.id, 0), machine.nanos_per_hour / machine.vcpus
            free_share = self._spare[machine.id][0] / machine.vcpus
            return -(cached // _BULK_BYTES), -free_share, -cached, rate, -machine.idle_since

        return sorted(self._kinds[kind], key=rank)

    def first_fit(self, need: Need, machines: Iterable[Machine] | None = None) -> Machine | None:
        """The first of these, or of its kind, with room for it now."""
        (vcpus, memory_bytes, _), spare = need.amounts, self._spare
        for machine in self._kinds[need.kind] if machines is None else machines:
            free_vcpus, free_bytes = spare[machine.id]
            roomy = vcpus <= free_vcpus and memory_bytes <= free_bytes
            if roomy and machine.id not in self.earmarked and machine.could_hold(need):
                return machine
        return None

    def earmark(self, need: Need) -> None:
        """Set aside the machine that is nearest to having room for it."""
        left = (machine.id for machine in self.able(need) if machine.id not in self.earmarked)
        if nearest := max(left, key=self._spare.__getitem__, default=None):
            self.earmarked.add(nearest)

    def share(self, need: Need) -> float:
        """How much of all that it could use a need takes, by the scarcest resource."""
        if not need.borrows:
            return max(a / b for a, b in zip(need.amounts, self._limits[need.pool], strict=True))
        at_once = sum(1 / machine.share(need) for machine in self.able(need))
        return 1 / at_once if at_once else 0.0
