"""Which steps may start, and how long a newcomer would wait. No I/O.

Runs are served in the order of their reservation. Within a run, a step that does not fit blocks no
other; it does block later runs in its pool, so that small jobs cannot starve a large one.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from tender.v1 import machines_pb2
from tender_executor.providers.interface import Pool

_MAX_EVENTS = 64
"""Past this many endings, the rest of the queue is taken to drain like a fluid."""


class Need(NamedTuple):
    """What a configuration takes from a pool: vCPUs, bytes of memory, and nodes."""

    pool: str
    amounts: tuple[int, int, int]

    @classmethod
    def of(cls, pool: str, configuration: machines_pb2.Configuration) -> Need:
        nodes = max(configuration.nodes, 1)
        return cls(pool, (configuration.vcpus * nodes, configuration.memory_bytes * nodes, nodes))


class Claim(NamedTuple):
    """A step that holds capacity or waits for it."""

    run: str
    position: int
    need: Need
    seconds: float
    """How much longer it should hold the capacity once it has it."""
    parents: tuple[int, ...] = ()
    """The unfinished steps of its run that it waits for."""


class Room:
    """What is free in each pool."""

    def __init__(self, pools: Iterable[Pool], holding: Iterable[Claim] = ()) -> None:
        self._limits = {
            pool.name: [limit or math.inf for limit in (pool.vcpus, pool.memory_bytes, pool.nodes)]
            for pool in pools
        }
        self._free = dict(self._limits)
        self.pools = self._limits.keys()
        for claim in holding:
            self.add(claim.need, -1)

    def fits(self, need: Need) -> bool:
        free = self._free.get(need.pool)
        return free is not None and all(a <= b for a, b in zip(need.amounts, free, strict=True))

    def share(self, need: Need) -> float:
        """How much of its whole pool a need takes, by the scarcest resource."""
        return max(a / b for a, b in zip(need.amounts, self._limits[need.pool], strict=True))

    def add(self, need: Need, sign: int) -> None:
        if (free := self._free.get(need.pool)) is not None:
            self._free[need.pool] = [b + sign * a for a, b in zip(need.amounts, free, strict=True)]


def admit(ready: Iterable[Claim], room: Room) -> tuple[list[Claim], Collection[str]]:
    """Take room for the claims that may start now. Also returns the pools that have a queue."""
    admitted, blockers = [], dict[str, str]()
    for claim in ready:
        if blockers.get(claim.need.pool, claim.run) != claim.run:
            if room.pools <= blockers.keys() and claim.run not in blockers.values():
                break
            continue
        if room.fits(claim.need):
            room.add(claim.need, -1)
            admitted.append(claim)
        else:
            blockers[claim.need.pool] = claim.run
    return admitted, blockers


def waits(
    pools: Iterable[Pool], holding: Sequence[Claim], waiting: Sequence[Claim], needs: Iterable[Need]
) -> dict[Need, float]:
    """The seconds until each need would be met, were it the next to join the queue."""
    room, unmet, found = Room(pools, holding), set(needs), dict[Need, float]()
    endings = [(claim.seconds, order, claim) for order, claim in enumerate(holding)]
    heapq.heapify(endings)
    queued = {(claim.run, claim.position): claim for claim in waiting}
    unfinished = {*queued, *((claim.run, claim.position) for claim in holding)}
    now, order = 0.0, len(endings)
    for _ in range(_MAX_EVENTS):
        ready = (c for c in queued.values() if all((c.run, p) not in unfinished for p in c.parents))
        admitted, blocked = admit(ready, room)
        for claim in admitted:
            del queued[claim.run, claim.position]
            heapq.heappush(endings, (now + claim.seconds, order := order + 1, claim))
        found |= {need: now for need in unmet if need.pool not in blocked and room.fits(need)}
        unmet -= found.keys()
        if not unmet or not endings:
            break
        now, _, ended = heapq.heappop(endings)
        room.add(ended.need, +1)
        unfinished.discard((ended.run, ended.position))
    left = defaultdict[Need, float](float)
    for claim in queued.values() if unmet else ():
        left[claim.need] += claim.seconds
    for at, _, claim in endings:
        left[claim.need] += at - now
    for need in unmet:
        ahead = (room.share(n) * seconds for n, seconds in left.items() if n.pool == need.pool)
        found[need] = now + sum(ahead)
    return found
