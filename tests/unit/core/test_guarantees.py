"""The guarantee's theorem, from a bid on the wire to the nano-dollars that the ledger moves."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from tender.core.contracts import Contract, Mechanism
from tender.core.distributions import RunTimes
from tender.core.guarantees import worst_loss
from tender.core.quoting import Decline, Request
from tender.core.ranking import rank
from tender.core.records import Record
from tender.core.rules import Rule
from tender.core.schedules import Shape, make_bid
from tender.core.strategies import CostPlus
from tender.core.utility import Piece, Preferences, Utility
from tender.errors import BadInput
from tender.v1 import terms_pb2 as pb
from tender.wire import terms as wire
from tender.wire.charging import charge_nanos, compensation_nanos, stake_nanos
from tests.support.tenders import random_guarantee

MISSES = (pb.OUTCOME_AGENT_FAILED, pb.OUTCOME_CUT_OFF)
OUTCOMES = [each for each in pb.Outcome.values() if each != pb.OUTCOME_UNSPECIFIED]
MORNING = Preferences(0.01 / 60, 3600, guarantee=5)
TIMES = RunTimes(np.linspace(2000, 3000, 11), 0.02)


def bid(preferences, price, promised, times=TIMES, reserve=None):
    made = replace(make_bid(preferences, times, price), promised_seconds=promised, reserve=reserve)
    return wire.bid_from_proto(wire.bid_to_proto(made))


def awarded(quote):
    return wire.guaranteed_terms(wire.contract_to_proto(quote.terms), quote.guarantee)


def payments(terms, outcome, seconds):
    return charge_nanos(terms, outcome, seconds), compensation_nanos(terms, outcome, seconds)


def random_bids(seed):
    """Three bids of any price, some of which promise zero, a breakpoint or the deadline."""
    preferences, configurations = random_guarantee(seed)
    rng, first = np.random.default_rng([seed, 2]), configurations[0]
    deadline, cost = preferences.hard_deadline_seconds, float(first.billing.cost(first.times.mean))
    bids = {}
    for agent in "abc":
        promised = rng.choice([*preferences.starts, deadline, *rng.uniform(0, deadline, 4)])
        price = min(cost * rng.uniform(0, 3), 0.9 * (preferences.budget or math.inf))
        reserve = min(2 * price, preferences.budget or 1e6) if rng.random() < 0.5 else None
        bids[agent] = bid(preferences, price, float(promised), first.times.thinned(20), reserve)
    return preferences, bids, rng


def moments(preferences, terms, rng):
    """Microseconds up to the deadline: both sides of every edge, and some between."""
    edges = [*preferences.starts, preferences.hard_deadline_seconds]
    edges += [each.start_seconds for each in terms.guarantee.refunds]
    last = round(1e6 * preferences.hard_deadline_seconds)
    near = {round(1e6 * edge) + step for edge in edges for step in (-1, 0, 1)}
    return sorted(
        each for each in near | {*rng.integers(last, size=3).tolist()} if 0 <= each <= last
    )


def loss(preferences, terms, outcome, micros):
    """The consumer's, in exact fractions. No result costs the wait and the stated amount."""
    charge, compensation = payments(terms, outcome, micros / 1e6)
    money = Fraction(charge - compensation, 10**9)
    if outcome in MISSES or micros / 1e6 >= preferences.hard_deadline_seconds:
        money += Fraction(preferences.guarantee)
    piece = next((p for p in preferences.pieces if micros / 1e6 < p.until), preferences.pieces[-1])
    drop = Fraction(preferences.pieces[0].constant) - Fraction(piece.constant)
    waited = Fraction(piece.per_time) * Fraction(micros, 10**6)
    return float(drop + waited + Fraction(piece.per_price) * money)


def rounding(preferences):
    """What a nano-dollar and a microsecond are worth."""
    return max(1e-9 * each.per_price + 1e-6 * each.per_time for each in preferences.pieces)


def test_the_worked_example():
    [quote] = rank(MORNING, Mechanism.POSTED, {"a": bid(MORNING, 0.4, 3000)}, {}).quotes
    terms = awarded(quote)
    assert quote.expected_utility == pytest.approx(-0.9)
    assert stake_nanos(terms) == 5_100_000_000
    assert payments(terms, pb.OUTCOME_DELIVERED, 2700) == (400_000_000, 0)
    assert payments(terms, pb.OUTCOME_DELIVERED, 3240) == (400_000_000, 40_000_000)
    assert payments(terms, pb.OUTCOME_DELIVERED, 3600) == (0, 5_100_000_000)
    assert payments(terms, pb.OUTCOME_CUT_OFF, 3600) == (0, 5_100_000_000)
    assert payments(terms, pb.OUTCOME_AGENT_FAILED, 60) == (0, 5_100_000_000)
    assert payments(terms, pb.OUTCOME_CANCELLED, 750) == (100_000_000, 0)
    assert payments(terms, pb.OUTCOME_CONSUMER_FAILED, 3240) == (360_000_000, 0)
    assert payments(terms, pb.OUTCOME_VOIDED, 60) == payments(terms, pb.OUTCOME_LAPSED, 0) == (0, 0)


@pytest.mark.parametrize("mechanism", Mechanism)
def test_the_loss_never_passes_the_ranked_number_nor_a_payment_the_stake(mechanism):
    checked = 0
    for seed in range(100):
        preferences, bids, rng = random_bids(seed)
        quotes = rank(preferences, mechanism, bids, {}).quotes
        ranked = [preferences.pieces[0].constant - each.expected_utility for each in quotes]
        assert ranked == sorted(ranked), seed
        for place, (quote, number) in enumerate(zip(quotes, ranked, strict=True)):
            terms, promised = awarded(quote), bids[quote.agent].promised_seconds
            price = terms.intervals[0].price_at_start_nanos
            assert price <= round(1e9 * (preferences.budget or 1e6)), seed
            if mechanism is Mechanism.VCG:
                number = worst_loss(preferences, price / 1e9, promised)
                if place == 0 and len(quotes) > 1:
                    assert number <= ranked[1] + rounding(preferences), seed
            losses = []
            for micros in moments(preferences, terms, rng):
                for outcome in (pb.OUTCOME_DELIVERED, MISSES[micros % 2]):
                    losses.append(loss(preferences, terms, outcome, micros))
                charge, compensation = payments(terms, rng.choice(OUTCOMES), micros / 1e6)
                assert 0 <= charge <= price and 0 <= compensation <= stake_nanos(terms), seed
            assert max(losses) <= number + rounding(preferences), seed
            assert max(losses) >= number - 2 * rounding(preferences), f"{seed}: it is slack"
            checked += 1
    assert checked > 250


@pytest.mark.parametrize("mechanism", Mechanism)
def test_no_claim_or_record_changes_a_rank_or_a_payment(mechanism):
    def seen(preferences, bids, records, seed):
        ranking, rng = rank(preferences, mechanism, bids, records), np.random.default_rng(seed)
        quotes = []
        for quote in ranking.quotes:
            terms = awarded(quote)
            times = rng.uniform(0, 1.1 * preferences.hard_deadline_seconds, 2).tolist()
            paid = [payments(terms, outcome, each) for outcome in OUTCOMES for each in times]
            quotes.append((quote.agent, quote.expected_utility, quote.objection, paid))
        return quotes, ranking.dropped

    for seed in range(50):
        preferences, bids, rng = random_bids(seed)
        lies, records = {}, {}
        for agent, true in bids.items():
            # The intervals and the run times tell two different stories.
            first, second = (
                RunTimes(true.times.samples * 10 ** rng.uniform(-2, 1), rng.choice([0, 0.7, 1]))
                for _ in range(2)
            )
            told = bid(preferences, true.contract.max_price, true.promised_seconds, first)
            lies[agent] = replace(told, times=second, reserve=true.reserve)
            records[agent] = Record()
            for _ in range(rng.integers(20)):
                delivered = bool(rng.integers(2))
                records[agent] = records[agent].after_contract(
                    RunTimes([10.0]), 600, 500, delivered=delivered
                )
        assert seen(preferences, lies, records, seed) == seen(preferences, bids, {}, seed), seed


def test_no_other_price_earns_more_in_an_auction_than_a_bid_at_cost():
    def profit(preferences, own, rival, cost):
        winner = rank(preferences, Mechanism.VCG, {"own": own, "rival": rival}, {}).winner
        if winner.agent != "own":
            return 0.0
        terms, failure = awarded(winner), own.times.failure_probability
        runs = [payments(terms, pb.OUTCOME_DELIVERED, each) for each in own.times.samples.tolist()]
        kept = np.mean([charge - compensation for charge, compensation in runs])
        return ((1 - failure) * kept - failure * stake_nanos(terms)) / 1e9 - cost

    won = lost = 0
    for seed in range(80):
        preferences, [first, *_] = random_guarantee(seed)
        preferences, rng = (
            replace(preferences, budget=None, min_on_time=0.7),
            np.random.default_rng(seed),
        )
        machine = replace(first, times=first.times.thinned(7))
        answer = CostPlus().quote(Request(preferences, [machine], rng, Mechanism.VCG))
        if isinstance(answer, Decline):
            continue
        price, promised = answer.bid.contract.max_price, answer.bid.promised_seconds
        rival = bid(preferences, price * rng.uniform(0.6, 1.5), promised * rng.uniform(0.9, 1.1))
        true, *others = (
            profit(
                preferences,
                bid(preferences, factor * price, promised, machine.times),
                rival,
                answer.explanation.expected_cost,
            )
            for factor in (1, 0.3, 0.9, 1.1, 1.4)
        )
        assert true >= max(0, *others) - 10 * rounding(preferences), seed
        won, lost = won + (true > 0), lost + (true == 0)
    assert min(won, lost) > 10


def test_a_bid_with_no_guarantee_is_listed_and_sets_no_price():
    bids = {"plain": bid(MORNING, 0.01, None), "sure": bid(MORNING, 0.4, 3000, reserve=0.5)}
    sure, plain = rank(MORNING, Mechanism.VCG, bids, {}).quotes
    assert (sure.agent, sure.terms.max_price) == ("sure", 0.5)
    assert (plain.objection, plain.guarantee) == ("it offers no guarantee", None)
    assert rank(MORNING, Mechanism.POSTED, {"plain": bids["plain"]}, {}).winner is None


def test_a_promise_that_nobody_asked_for_is_ignored():
    unasked = replace(MORNING, guarantee=None)
    promising, plain = ({"a": bid(unasked, 0.4, each)} for each in (math.nan, None))
    assert rank(unasked, Mechanism.POSTED, promising, {}) == rank(
        unasked, Mechanism.POSTED, plain, {}
    )


def test_a_large_constant_in_the_utility_hides_no_price():
    asked = replace(MORNING, utility=Utility((Piece(constant=1e15, per_time=0.01 / 60),)))
    bids = {"dear": bid(asked, 0.41, 3000), "cheap": bid(asked, 0.4, 3000)}
    winner = rank(asked, Mechanism.POSTED, bids, {}).winner
    assert (winner.agent, winner.guarantee.miss_nanos) == ("cheap", 5_100_000_000)


@pytest.mark.parametrize(
    ("preferences", "made", "words"),
    [
        *((MORNING, bid(MORNING, 1, t), "promised time") for t in (math.nan, math.inf, -1, 1e300)),
        (replace(MORNING, deadline_seconds=3599.9999995), bid(MORNING, 1, 3600), "promised time"),
        (
            MORNING,
            replace(make_bid(MORNING, TIMES, 1, Shape.SLOPED), promised_seconds=9),
            "the same",
        ),
        (replace(MORNING, time_value_per_second=1e15), bid(MORNING, 1, 3000), "the stake is over"),
    ],
)
def test_an_unlawful_guarantee_is_dropped_with_its_reason(preferences, made, words):
    breach = rank(preferences, Mechanism.POSTED, {"a": made}, {}).dropped["a"]
    assert breach.rule is Rule.GUARANTEE and words in breach.detail


@pytest.mark.parametrize("mechanism", Mechanism)
def test_no_number_in_a_bid_raises_or_spoils_a_rivals_terms(mechanism):
    hostile = [math.nan, math.inf, -math.inf, 1e308, -1e308, 1e19, 1e6, 5e-324, -1.0, 0.0]
    fields = [
        "start",
        "end",
        "probability",
        "expected_seconds",
        "price_at_start",
        "price_per_second",
    ]
    dropped = 0
    for seed in range(8):
        preferences, bids, _ = random_bids(seed)
        own = bids["a"]
        spoilt = [replace(own, **{f: x}) for f in ("promised_seconds", "reserve") for x in hostile]
        for at in (0, -1):
            for change in ({field: number} for field in fields for number in hostile):
                intervals = list(own.contract.intervals)
                intervals[at] = replace(intervals[at], **change)
                spoilt.append(replace(own, contract=Contract(tuple(intervals))))
        for each in spoilt:
            ranking = rank(preferences, mechanism, {"a": each, "b": bids["b"]}, {})
            dropped += "a" in ranking.dropped
            assert "b" not in ranking.dropped
            for quote in ranking.quotes:
                assert math.isfinite(quote.expected_utility)
                assert stake_nanos(awarded(quote)) >= round(1e9 * preferences.guarantee)
    assert dropped > 800


@pytest.mark.parametrize(
    "spoil",
    [
        lambda terms: terms.ClearField("guarantee"),
        lambda terms: setattr(terms.guarantee, "miss_nanos", -1),
        lambda terms: setattr(terms.guarantee, "miss_nanos", 2**62),
        lambda terms: setattr(terms.guarantee, "promised_seconds", math.nan),
        lambda terms: setattr(terms.guarantee.refunds[0], "end_seconds", math.inf),
        lambda terms: setattr(terms.guarantee.refunds[0], "at_end_nanos", 6 * 10**9),
        lambda terms: setattr(terms.guarantee.refunds[0], "at_start_nanos", -1),
    ],
)
def test_spoilt_terms_are_bad_input(spoil):
    terms = awarded(rank(MORNING, Mechanism.POSTED, {"a": bid(MORNING, 0.4, 3000)}, {}).winner)
    spoil(terms)
    with pytest.raises(BadInput, match=r"^terms: "):
        compensation_nanos(terms, pb.OUTCOME_DELIVERED, 3100)


def test_a_promise_at_a_cliff_is_ranked_before_it_and_refunds_the_fall():
    asked = replace(MORNING, utility=Utility((Piece(3000), Piece(constant=-2, per_price=4))))
    winner = rank(asked, Mechanism.POSTED, {"a": bid(asked, 0.4, 3000)}, {}).winner
    assert winner.expected_utility == -0.4
    assert payments(awarded(winner), pb.OUTCOME_DELIVERED, 3000) == (400_000_000, 800_000_000)
