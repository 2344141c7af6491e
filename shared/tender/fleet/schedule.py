"""Which steps may start, and how long a newcomer would wait.

Runs are served in the order of their reservation. Within a run, a step that does not fit blocks no
other; it does block later runs in its pool, so that small jobs cannot starve a large one. A step
that waits for a standing machine blocks only the one that it is likeliest to get.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache

from tender.fleet.placement import Claim, Machine, Need, Pool, Room

_MAX_EVENTS = 64
"""Past this many endings, the rest of the queue is taken to drain like a fluid."""

CachedBytes = Callable[[Claim], Mapping[str, int]]
"""How much of a step's input is on each machine, by the machine's id."""


def admit(
    ready: Iterable[Claim],
    room: Room,
    cached_bytes: CachedBytes = lambda claim: {},
    only_pool: str | None = None,
) -> tuple[list[Claim], Collection[str]]:
    """Take room for the claims that may start now. Also returns the pools that have a queue.

    A claim comes back with its `machine` if it gets a standing one. `only_pool` says that every
    claim is for room in that pool, which saves reading a long queue to its end.
    """
    admitted, blockers, unplaced = [], dict[str, str](), set[Need]()
    room.earmarked.clear()
    for claim in ready:
        need = claim.need
        if need.kind and need not in unplaced and room.first_fit(need):
            machine = room.first_fit(need, room.ranked(need.kind, cached_bytes(claim)))
            claim = claim._replace(machine=machine.id if machine else "")
        elif need.borrows:
            if need not in unplaced:
                unplaced.add(need)
                room.earmark(need)
            continue
        elif blockers.get(need.pool, claim.run) != claim.run:
            if need.pool == only_pool:
                break
            continue
        elif not room.pool_fits(need):
            blockers[need.pool] = claim.run
            continue
        room.add(claim, -1)
        admitted.append(claim)
    return admitted, blockers


def waits(
    pools: Iterable[Pool],
    holding: Sequence[Claim],
    waiting: Sequence[Claim],
    needs: Iterable[Need],
    machines: Iterable[Machine] = (),
) -> dict[Need, float]:
    """The seconds until each need would be met, were it the next to join the queue.

    It is infinite for one that waits for a machine which is not there.
    """
    room, unmet, found = Room(pools, holding, machines), set(needs), dict[Need, float]()
    endings = [(claim.seconds, order, claim) for order, claim in enumerate(holding)]
    heapq.heapify(endings)
    queued = {(claim.run, claim.position): claim for claim in waiting}
    unfinished = {*queued, *((claim.run, claim.position) for claim in holding)}
    now, order, only_pool = 0.0, len(endings), _only_pool(waiting)
    for _ in range(_MAX_EVENTS):
        ready = (c for c in queued.values() if all((c.run, p) not in unfinished for p in c.parents))
        admitted, blocked = admit(ready, room, only_pool=only_pool)
        for claim in admitted:
            del queued[claim.run, claim.position]
            heapq.heappush(endings, (now + claim.seconds, order := order + 1, claim))
        found |= {need: now for need in unmet if _is_met(need, room, blocked)}
        found |= {n: math.inf for n in unmet - found.keys() if n.borrows and not room.able(n)}
        unmet -= found.keys()
        if not unmet or not endings:
            break
        now, _, ended = heapq.heappop(endings)
        room.add(ended, +1)
        unfinished.discard((ended.run, ended.position))
    left, shares = defaultdict[Need, float](float), cache(room.share)
    for claim in queued.values() if unmet else ():
        left[claim.need] += claim.seconds
    for at, _, claim in endings if unmet else ():
        left[claim.need] += at - now
    for need in unmet:
        rivals = (n for n in left if _is_rival(n, need))
        found[need] = now + sum(shares(n._replace(borrows=need.borrows)) * left[n] for n in rivals)
    return found


def _is_rival(other: Need, need: Need) -> bool:
    if need.borrows:
        return other.kind == need.kind and other.speed_class in (None, need.speed_class)
    return other.pool == need.pool


def _is_met(need: Need, room: Room, blocked: Collection[str]) -> bool:
    if need.borrows:
        return room.first_fit(need) is not None
    return need.pool not in blocked and room.pool_fits(need)


def _only_pool(claims: Iterable[Claim]) -> str | None:
    pools = {None if claim.need.kind else claim.need.pool for claim in claims}
    return pools.pop() if len(pools) == 1 else None
