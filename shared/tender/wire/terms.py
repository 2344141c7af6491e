"""Preferences, contracts and bids, to and from the wire. What comes from the wire is checked."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

from tender.core.charges import MICROS, Segment, Tariff
from tender.core.contracts import Bid, Contract, Interval, Mechanism
from tender.core.costs import Cost
from tender.core.guarantees import Guarantee
from tender.core.rules import MAX_INTERVALS, MAX_QUANTILES
from tender.core.utility import DEFAULT_TIME_VALUE, MAX_SECONDS, Piece, Preferences, Utility
from tender.errors import BadInput
from tender.money import MAX_NANOS, to_dollars, to_nanos
from tender.v1 import contract_pb2, terms_pb2

__all__ = [
    "bid_from_proto",
    "bid_to_proto",
    "contract_from_proto",
    "contract_to_proto",
    "cost_from_proto",
    "guarantee_from_proto",
    "guaranteed_terms",
    "mechanism_from_proto",
    "mechanism_to_proto",
    "preferences_from_proto",
    "preferences_to_proto",
    "tariff_from_proto",
]

RULES_VERSION = 1
"""The version of the rules under which this release's agents quote: see `charging`."""
GUARANTEED_RULES_VERSION = 2
_MECHANISMS = {
    terms_pb2.MECHANISM_UNSPECIFIED: Mechanism.POSTED,
    terms_pb2.MECHANISM_POSTED_PRICE: Mechanism.POSTED,
    terms_pb2.MECHANISM_VCG: Mechanism.VCG,
}


def mechanism_to_proto(mechanism: Mechanism) -> terms_pb2.Mechanism.ValueType:
    """The wire's name for a mechanism."""
    if mechanism is Mechanism.VCG:
        return terms_pb2.MECHANISM_VCG
    return terms_pb2.MECHANISM_POSTED_PRICE


def mechanism_from_proto(value: terms_pb2.Mechanism.ValueType) -> Mechanism:
    """The mechanism that the wire names; posted price if it names none."""
    if value not in _MECHANISMS:
        raise BadInput(f"mechanism: {value} is not one that this market knows.")
    return _MECHANISMS[value]


def preferences_to_proto(preferences: Preferences) -> terms_pb2.Preferences:
    """Preferences in nano-dollars."""
    message = terms_pb2.Preferences(
        deadline_seconds=preferences.deadline_seconds,
        budget_nanos=None if preferences.budget is None else to_nanos(preferences.budget),
        min_on_time=preferences.min_on_time,
        guarantee_nanos=None if preferences.guarantee is None else to_nanos(preferences.guarantee),
    )
    if preferences.utility is None:
        message.time_value_nanos_per_minute = to_nanos(60 * preferences.time_value_per_second)
        return message
    for piece in preferences.utility.pieces:
        message.utility.add(
            until_seconds=piece.until if piece.until < math.inf else None,
            constant=piece.constant,
            per_second=piece.per_time,
            per_dollar=piece.per_price,
        )
    return message


def preferences_from_proto(message: terms_pb2.Preferences) -> Preferences:
    """Preferences in dollars and seconds, with the defaults filled in and times on microseconds."""
    given = message.HasField
    with _blaming("preferences"):
        pieces = tuple(
            Piece(
                round(each.until_seconds, 6) if each.HasField("until_seconds") else math.inf,
                each.constant,
                each.per_second,
                each.per_dollar,
            )
            for each in message.utility
        )
        return Preferences(
            to_dollars(message.time_value_nanos_per_minute) / 60
            if given("time_value_nanos_per_minute")
            else DEFAULT_TIME_VALUE,
            round(message.deadline_seconds, 6) if given("deadline_seconds") else None,
            to_dollars(message.budget_nanos) if given("budget_nanos") else None,
            message.min_on_time if given("min_on_time") else Preferences.min_on_time,
            Utility(pieces) if pieces else None,
            to_dollars(message.guarantee_nanos) if given("guarantee_nanos") else None,
        )


def contract_to_proto(contract: Contract) -> terms_pb2.Terms:
    """A lawful contract in whole nano-dollars and microseconds. It stays lawful."""
    with _blaming("terms"):
        segments = Tariff.of(contract).segments
    message = terms_pb2.Terms(rules_version=RULES_VERSION)
    for interval, segment in zip(contract.intervals, segments, strict=False):
        message.intervals.add(
            start_seconds=segment.start_micros / MICROS,
            end_seconds=segment.end_micros / MICROS,
            probability=interval.probability,
            expected_seconds=interval.expected_seconds,
            price_at_start_nanos=segment.start_nanos,
            price_at_end_nanos=segment.end_nanos,
        )
    message.intervals.add(
        start_seconds=segments[-1].end_micros / MICROS,
        probability=contract.intervals[-1].probability,
        expected_seconds=contract.intervals[-1].expected_seconds,
    )
    return message


def contract_from_proto(message: terms_pb2.Terms) -> Contract:
    """A contract in dollars and seconds. Whether it obeys the market rules is not checked."""
    if not 2 <= len(message.intervals) <= MAX_INTERVALS:
        raise BadInput(f"terms: a contract has between 2 and {MAX_INTERVALS} intervals.")
    if message.intervals[-1].HasField("end_seconds"):
        raise BadInput("terms: the last interval has no end.")
    last = message.intervals[-1]
    if last.price_at_start_nanos or last.price_at_end_nanos:
        raise BadInput("terms: the last interval starts at the cut-off, and must be free.")
    paid = (_interval(each, round(each.end_seconds, 6)) for each in message.intervals[:-1])
    intervals = (*paid, _interval(last, math.inf))
    if any(before.end != after.start for before, after in pairwise(intervals)):
        raise BadInput("terms: each interval must start where the one before it ends.")
    return Contract(intervals)


def _interval(message: terms_pb2.Interval, end: float) -> Interval:
    start = round(message.start_seconds, 6)
    if not (0 <= start <= MAX_SECONDS and 0 <= message.expected_seconds <= MAX_SECONDS):
        raise BadInput(f"terms: an interval's times must be between 0 and {MAX_SECONDS:g} seconds.")
    if not start < end:
        raise BadInput("terms: every interval but the last needs an end after its start.")
    if not 0 <= message.probability <= 1:
        raise BadInput("terms: a probability must be between 0 and 1.")
    if message.price_at_start_nanos > MAX_NANOS:
        raise BadInput("terms: a price is over the limit of $1,000,000,000.")
    slope = to_dollars(message.price_at_end_nanos - message.price_at_start_nanos) / (end - start)
    price = to_dollars(message.price_at_start_nanos)
    return Interval(start, end, message.probability, message.expected_seconds, price, slope)


def tariff_from_proto(message: terms_pb2.Terms) -> Tariff:
    """The exact prices of awarded terms. A price that is negative or rises is refused."""
    contract = contract_from_proto(message)
    with _blaming("terms"):
        segments = tuple(
            Segment(
                round(interval.start * MICROS),
                round(interval.end * MICROS),
                exact.price_at_start_nanos,
                exact.price_at_end_nanos,
            )
            for interval, exact in zip(contract.intervals[:-1], message.intervals, strict=False)
        )
        expected_micros = max(1, round(contract.expected_seconds * MICROS))
        return Tariff(segments, to_nanos(contract.expected_price), expected_micros)


def guaranteed_terms(terms: terms_pb2.Terms, guarantee: Guarantee) -> terms_pb2.Terms:
    """The same prices, with what the agent pays."""
    message = terms_pb2.Terms(intervals=terms.intervals, rules_version=GUARANTEED_RULES_VERSION)
    message.guarantee.promised_seconds = guarantee.promised_micros / MICROS
    message.guarantee.miss_nanos = guarantee.miss_nanos
    for each in guarantee.refunds:
        message.guarantee.refunds.add(
            start_seconds=each.start_micros / MICROS,
            end_seconds=each.end_micros / MICROS,
            at_start_nanos=each.start_nanos,
            at_end_nanos=each.end_nanos,
        )
    return message


def guarantee_from_proto(message: terms_pb2.Terms) -> Guarantee | None:
    """The exact amounts of awarded terms' guarantee, if they have one."""
    if message.rules_version != GUARANTEED_RULES_VERSION:
        return None
    if not message.HasField("guarantee") or message.guarantee.miss_nanos > MAX_NANOS:
        raise BadInput("terms: these rules need a guarantee, of at most $1,000,000,000.")
    given = message.guarantee
    with _blaming("terms"):
        refunds = tuple(
            Segment(
                round(each.start_seconds * MICROS),
                round(each.end_seconds * MICROS),
                each.at_start_nanos,
                each.at_end_nanos,
            )
            for each in given.refunds
        )
        return Guarantee(round(given.promised_seconds * MICROS), refunds, given.miss_nanos)


def bid_to_proto(bid: Bid) -> terms_pb2.Quote:
    """A quote that holds a bid's terms and run times. The agent fills in the rest."""
    return terms_pb2.Quote(
        terms=contract_to_proto(bid.contract),
        time_quantiles_seconds=bid.times.samples.tolist(),
        failure_probability=bid.times.failure_probability,
        reserve_nanos=None if bid.reserve is None else to_nanos(bid.reserve),
        promised_seconds=bid.promised_seconds,
    )


def bid_from_proto(message: terms_pb2.Quote) -> Bid:
    """The bid in a quote. The ranking checks it against the market rules."""
    from tender.core.distributions import RunTimes

    if len(message.time_quantiles_seconds) > MAX_QUANTILES:
        raise BadInput(f"quote: it has more than {MAX_QUANTILES} time quantiles.")
    contract = contract_from_proto(message.terms)
    with _blaming("quote"):
        times = RunTimes(message.time_quantiles_seconds[:], message.failure_probability)
    reserve = to_dollars(message.reserve_nanos) if message.HasField("reserve_nanos") else None
    promised = round(message.promised_seconds, 6) if message.HasField("promised_seconds") else None
    return Bid(contract, times, reserve, promised)


def cost_from_proto(message: contract_pb2.QuoteCost) -> Cost:
    """What the gateway made of a quote."""
    return Cost(message.price, message.time, message.risk, message.record)


@contextmanager
def _blaming(field: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError) as error:
        raise BadInput(f"{field}: {error}.") from error
