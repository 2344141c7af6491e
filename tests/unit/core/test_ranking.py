from dataclasses import replace

import numpy as np
import pytest

from tender.core.contracts import Mechanism
from tender.core.distributions import RunTimes
from tender.core.ranking import rank
from tender.core.records import Record
from tender.core.rules import Rule
from tender.core.schedules import Shape, make_bid
from tender.core.utility import Piece, Preferences, Utility
from tests.support.tenders import CAROL


def ranked(preferences, mechanism=Mechanism.POSTED, records=None, **offers):
    """Each offer is `(samples, price on delivery)`, and may add a reserve."""
    bids = {
        name: replace(make_bid(preferences, RunTimes(s), price), reserve=next(iter(reserve), None))
        for name, (s, price, *reserve) in offers.items()
    }
    return rank(preferences, mechanism, bids, records or {})


def prices(ranking):
    return pytest.approx({quote.agent: quote.terms.max_price for quote in ranking.quotes})


def test_quotes_rank_by_burden_plus_the_chance_of_no_result():
    preferences = Preferences(1, deadline_seconds=10)
    ranking = ranked(preferences, risky=([2, 2, 2, 12], 4), sure=([8], 4))
    penalty = 10 * min(7 / 0.75, 12)
    assert [(q.agent, q.expected_utility) for q in ranking.quotes] == [
        ("sure", -12),
        ("risky", pytest.approx(-7 - 0.25 * penalty)),
    ]


def test_an_explicit_utility_keeps_its_own_late_piece():
    quote = ranked(Preferences(utility=CAROL), only=([9, 15, 15, 21], 2)).winner
    assert quote.expected_utility == pytest.approx(quote.terms.expected_utility(CAROL))
    assert quote.expected_utility == pytest.approx((-2 - 7 - 7 - 50) / 4)


@pytest.mark.parametrize("time_value", [0, 1e-4, 1e3])
@pytest.mark.parametrize("price", [1e-9, 1, 1e5])
def test_a_free_quote_that_is_sure_to_be_late_never_wins(time_value, price):
    preferences = Preferences(time_value, deadline_seconds=10, min_on_time=0)
    assert ranked(preferences, late=([11], 0), paid=([9], price)).winner.agent == "paid"
    assert ranked(preferences, late=([11], 0)).winner is None


def test_a_quote_below_min_on_time_is_listed_last_with_its_reason():
    preferences = Preferences(0, deadline_seconds=10, min_on_time=0.95)
    sure, risky = ranked(preferences, risky=([1] * 9 + [11], 0), sure=([9], 5)).quotes
    assert (sure.agent, sure.objection) == ("sure", None)
    assert "90%" in risky.objection


def test_the_record_stretches_times_and_cuts_the_chance_of_delivery():
    record = Record(contracts=19, overrun=20 * np.log(2), failures=4)
    assert (record.time_factor, record.reliability) == pytest.approx((4, 0.8))
    quote = ranked(Preferences(deadline_seconds=10), records={"a": record}, a=([2, 3], 1)).quotes[0]
    assert quote.delivery_probability == pytest.approx(0.4)
    assert "it claims 100%, which its record lowers" in quote.objection


def test_the_papers_vcg_example_raises_the_price_by_five():
    preferences = Preferences(utility=Utility.linear(1, 2))
    ranking = ranked(preferences, Mechanism.VCG, best=([10], 3), second=([16], 5), third=([30], 9))
    assert ranking.quotes[0].expected_utility - ranking.quotes[1].expected_utility == 10
    assert ranking.winner.terms.max_price == 3 + 5


def test_an_auction_never_passes_the_budget():
    preferences = Preferences(1, deadline_seconds=100, budget=6)
    ranking = ranked(preferences, Mechanism.VCG, best=([1], 3), slow=([90], 5.6))
    assert prices(ranking) == {"best": 6, "slow": 6}


@pytest.mark.parametrize(("reserve", "paid"), [(5, 5), (3, 3), (1, 3), (None, 3.3)])
def test_a_bid_whose_price_no_rival_sets_is_paid_its_reserve(reserve, paid):
    preferences, us = Preferences(0, deadline_seconds=100), ([1], 3, reserve)
    for others in ({}, {"late": ([200], 0, 0)}, {"winner": ([1], 2, 9)}):
        quotes = ranked(preferences, Mechanism.VCG, us=us, **others).quotes
        assert [q.terms.max_price for q in quotes if q.agent == "us"] == [pytest.approx(paid)]
    assert prices(ranked(preferences, Mechanism.POSTED, us=us)) == {"us": 3}


@pytest.mark.parametrize("reserve", [None, 0, 3.5, 1000])
def test_a_reserve_moves_no_rank_and_no_price_that_a_rival_sets(reserve):
    ranking = ranked(Preferences(0), Mechanism.VCG, us=([1], 3, reserve), rival=([1], 4, reserve))
    assert (ranking.winner.agent, ranking.winner.terms.max_price) == ("us", pytest.approx(4))


@pytest.mark.parametrize(
    ("reserve", "rule"),
    [(None, Rule.BUDGET), (4, Rule.BUDGET), (-1, Rule.WELL_FORMED), (np.nan, Rule.WELL_FORMED)],
)
def test_a_budget_cannot_press_a_reserve_down_to_cost(reserve, rule):
    ranking = ranked(Preferences(budget=3.1), Mechanism.VCG, us=([1], 3, reserve))
    assert (ranking.quotes, ranking.dropped["us"].rule) == ((), rule)


@pytest.mark.parametrize(("cost", "bid", "profit"), [(6, 3, -1), (4, 3, 1), (4, 4, 1)])
def test_the_vcg_payment_profits_only_an_agent_whose_cost_beats_the_runner_up(cost, bid, profit):
    preferences = Preferences(utility=Utility.linear(1, 2))
    winner = ranked(preferences, Mechanism.VCG, us=([5, 15], bid), rival=([12], 4)).winner
    assert winner.terms.expected_price - cost == pytest.approx(profit)


@pytest.mark.parametrize(
    "preferences",
    [
        Preferences(0.2),
        Preferences(0.2, deadline_seconds=14, min_on_time=0.1),
        Preferences(0, deadline_seconds=14, min_on_time=0.1),
        Preferences(utility=CAROL, min_on_time=0.1),
    ],
    ids=["linear", "deadline", "deadline alone", "three pieces"],
)
def test_no_bid_earns_more_in_an_auction_than_the_true_cost(preferences):
    rng = np.random.default_rng(0)
    wins = 0
    for _ in range(40):
        times = {
            name: RunTimes(rng.lognormal(rng.uniform(2, 2.5), 0.3, 20), rng.choice([0, 0.05]))
            for name in ("us", "b", "c")
        }
        bids = {
            name: make_bid(preferences, each, rng.uniform(1, 9)) for name, each in times.items()
        }
        at_cost = bids["us"].contract

        def payoff(factor, shape=Shape.STEP, bids=bids, at_cost=at_cost):
            bid = make_bid(preferences, bids["us"].times, factor * at_cost.max_price, shape)
            winner = rank(preferences, Mechanism.VCG, bids | {"us": bid}, {}).winner
            return (winner.terms.expected_price - at_cost.expected_price) * (winner.agent == "us")

        truthful = payoff(1)
        wins += truthful > 0
        assert truthful >= 0
        for factor in (0, 0.3, 0.7, 0.95, 1.05, 1.5, 3, 10):
            assert max(payoff(factor), payoff(factor, Shape.SLOPED)) <= truthful + 1e-7
    assert 5 < wins < 35


@pytest.mark.parametrize("late_piece", [False, True])
def test_the_parts_of_a_cost_add_up_and_a_miss_is_risk(late_piece):
    pieces = (Piece(100, 0, 0.01), Piece(constant=-50, per_price=0))
    utility = Utility(pieces) if late_piece else None
    preferences = Preferences(0.01, 100, min_on_time=0, utility=utility)
    bid = make_bid(preferences, RunTimes([40], 0.1), 2, Shape.STEP)
    record = Record().after_failure()
    (plain,) = rank(preferences, Mechanism.POSTED, {"a": bid}, {}).quotes
    (marked,) = rank(preferences, Mechanism.POSTED, {"a": bid}, {"a": record}).quotes
    assert plain.cost.price == pytest.approx(bid.contract.expected_price)
    assert plain.cost.time == pytest.approx(0.36 if late_piece else 0.4)
    assert plain.cost.risk == pytest.approx(5 if late_piece else (plain.cost.price + 0.4) / 0.9)
    assert plain.cost.record == 0 < marked.cost.record
    for each in (plain, marked):
        assert each.cost.total == pytest.approx(-each.expected_utility)
