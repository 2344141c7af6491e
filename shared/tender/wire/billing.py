"""A machine's bill, as the core computes it."""

from __future__ import annotations

from tender.core.configurations import Billing
from tender.money import to_dollars
from tender.v1 import machines_pb2


def billing_from_proto(
    terms: machines_pb2.Billing, startup_seconds: float = 0.0, waiting_seconds: float = 0.0
) -> Billing:
    """For a time that includes this start-up, and this wait with no machine."""
    return Billing(
        to_dollars(terms.nanos_per_hour) / 3_600,
        terms.minimum_seconds,
        terms.rounding_seconds,
        (1 - terms.billed_startup_share) * startup_seconds + waiting_seconds,
        to_dollars(terms.fixed_nanos),
    )
