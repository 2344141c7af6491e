"""The bidders' estimates of going direct: which are sound, and which one stands for them all."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tender.core.utility import MAX_SECONDS
from tender.money import MAX_NANOS
from tender.v1 import terms_pb2


def checked_direct(agent: str, told: terms_pb2.DirectEstimate) -> terms_pb2.DirectEstimate | None:
    """What is kept of a bidder's estimate: nothing, if any figure in it is out of range."""
    if not (
        0 < told.expected_seconds <= MAX_SECONDS
        and 0 <= told.expected_cost_nanos <= MAX_NANOS
        and len(told.configuration) <= 500
        and (not told.HasField("parts") or _are_sound(told.parts))
    ):
        return None
    direct = terms_pb2.DirectEstimate()
    direct.CopyFrom(told)
    direct.DiscardUnknownFields()
    direct.ClearField("restatement")
    direct.agent = agent
    return direct


def median_direct(directs: Sequence[terms_pb2.DirectEstimate]) -> terms_pb2.DirectEstimate:
    """The median by cost, and the cheaper of two, so that no one bidder can raise it.

    Those without parts leave out transfer, and count only where there are no others.
    """
    whole = [each for each in directs if each.HasField("parts")] or directs
    ranked = sorted(whole, key=lambda each: (each.expected_cost_nanos, each.expected_seconds))
    return ranked[(len(ranked) - 1) // 2]


def _are_sound(parts: terms_pb2.DirectParts) -> bool:
    billing = parts.billing
    times = (parts.startup_seconds, parts.load_seconds, parts.work_seconds, parts.transfer_seconds)
    times_billed = (billing.minimum_seconds, billing.rounding_seconds)
    return (
        all(0 <= seconds <= MAX_SECONDS for seconds in (*times, *times_billed))
        and all(0 <= nanos <= MAX_NANOS for nanos in (billing.nanos_per_hour, billing.fixed_nanos))
        and all(0 <= share <= 1 for share in (parts.parallel_share, billing.billed_startup_share))
        and 1 <= parts.transfer_bytes_per_second < math.inf
        and parts.vcpus > 0
    )
