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
from tender.wire.terms import guarantee_from_proto, tariff_from_proto

DISPUTABLE = (terms_pb2.OUTCOME_DELIVERED, terms_pb2.OUTCOME_CONSUMER_FAILED)
"""The outcomes that rest on the agent's word that it ran the job."""
_CUT_SHORT = (terms_pb2.OUTCOME_CANCELLED, terms_pb2.OUTCOME_CONSUMER_FAILED)


def charge_nanos(
    terms: terms_pb2.Terms, outcome: terms_pb2.Outcome.ValueType, seconds: float
) -> int:
    """What a contract that ended so, at this time on the market's clock, costs its consumer."""
    micros = _checked_micros(terms, outcome, seconds)
    return RULES[rules_version(terms)](terms, outcome, micros)


def compensation_nanos(
    terms: terms_pb2.Terms, outcome: terms_pb2.Outcome.ValueType, seconds: float
) -> int:
    """What such a contract costs its agent, unless an outage of the market excuses it."""
    micros, guarantee = _checked_micros(terms, outcome, seconds), guarantee_from_proto(terms)
    if guarantee is None:
        return 0
    if outcome == terms_pb2.OUTCOME_DELIVERED:
        return guarantee.refund_nanos(micros)
    missed = outcome in (terms_pb2.OUTCOME_AGENT_FAILED, terms_pb2.OUTCOME_CUT_OFF)
    return guarantee.miss_nanos if missed else 0


def stake_nanos(terms: terms_pb2.Terms) -> int:
    """The most that terms can cost their agent."""
    guarantee = guarantee_from_proto(terms)
    return 0 if guarantee is None else guarantee.miss_nanos


def _checked_micros(
    terms: terms_pb2.Terms, outcome: terms_pb2.Outcome.ValueType, seconds: float
) -> int:
    check_rules(terms)
    if outcome == terms_pb2.OUTCOME_UNSPECIFIED or outcome not in terms_pb2.Outcome.values():
        raise BadInput("outcome: say how the contract ended.")
    if not 0 <= seconds < math.inf:
        raise BadInput("seconds: a measured time must be a finite number, zero or more.")
    return round(min(seconds, MAX_SECONDS) * MICROS)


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
    return tariff.cancellation_nanos(micros) if outcome in _CUT_SHORT else 0


def _version_2(terms: terms_pb2.Terms, outcome: terms_pb2.Outcome.ValueType, micros: int) -> int:
    """With a guarantee, whose cancellation fee reads no claim."""
    price, guarantee = tariff_from_proto(terms).delivery_nanos(micros), guarantee_from_proto(terms)
    if outcome == terms_pb2.OUTCOME_DELIVERED:
        return price
    return guarantee.cancellation_nanos(price, micros) if guarantee and outcome in _CUT_SHORT else 0


RULES: dict[int, Callable[[terms_pb2.Terms, terms_pb2.Outcome.ValueType, int], int]] = {
    1: _version_1,
    2: _version_2,
}
