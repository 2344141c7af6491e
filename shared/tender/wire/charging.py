"""What awarded terms charge, under the version of the rules that they were made under.

The audit charges every contract again, however old, so a released version never changes. To charge
in another way, add a version here.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from tender.core.charges import MICROS
from tender.core.utility import MAX_SECONDS
from tender.errors import BadInput
from tender.v1 import terms_pb2
from tender.wire.terms import tariff_from_proto


def charge_nanos(
    terms: terms_pb2.Terms, outcome: terms_pb2.Outcome.ValueType, seconds: float
) -> int:
    """What a contract that ended so, at this time on the market's clock, costs its consumer."""
    check_rules(terms)
    if outcome == terms_pb2.OUTCOME_UNSPECIFIED or outcome not in terms_pb2.Outcome.values():
        raise BadInput("outcome: say how the contract ended.")
    if not 0 <= seconds < math.inf:
        raise BadInput("seconds: a measured time must be a finite number, zero or more.")
    return RULES[rules_version(terms)](terms, outcome, round(min(seconds, MAX_SECONDS) * MICROS))


def rules_version(terms: terms_pb2.Terms) -> int:
    """Terms that name no version were made under the first."""
    return terms.rules_version or 1


def check_rules(terms: terms_pb2.Terms) -> None:
    """Refuse terms that this release would not know how to charge."""
    if rules_version(terms) not in RULES:
        raise BadInput(
            f"terms: they follow version {terms.rules_version} of the rules, and this market "
            f"knows up to {max(RULES)}."
        )


def _version_1(terms: terms_pb2.Terms, outcome: terms_pb2.Outcome.ValueType, micros: int) -> int:
    tariff = tariff_from_proto(terms)
    if outcome == terms_pb2.OUTCOME_DELIVERED:
        return tariff.delivery_nanos(micros)
    if outcome in (terms_pb2.OUTCOME_CANCELLED, terms_pb2.OUTCOME_CONSUMER_FAILED):
        return tariff.cancellation_nanos(micros)
    return 0


RULES: dict[int, Callable[[terms_pb2.Terms, terms_pb2.Outcome.ValueType, int], int]] = {
    1: _version_1
}
