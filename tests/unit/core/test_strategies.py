import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from tender.core.configurations import Billing, Configuration
from tender.core.contracts import Mechanism
from tender.core.distributions import RunTimes
from tender.core.error_bounds import ErrorBounds
from tender.core.quoting import Decline, Request
from tender.core.ranking import rank
from tender.core.risk import solve_json
from tender.core.strategies import CostPlus, LearnedDemand, Strategy, load_strategy
from tender.core.utility import Preferences
from tender.wire import terms as wire
from tests.support.tenders import random_tender

SPREAD = np.linspace(0.5, 1.5, 101)
SLOW = Configuration("slow", RunTimes(100 * SPREAD), Billing(1e-4))
FAST = Configuration("fast", RunTimes(20 * SPREAD), Billing(1e-3))


def ask(strategy, preferences, configurations=(SLOW, FAST), **more):
    return strategy.quote(Request(preferences, configurations, np.random.default_rng(0), **more))


@pytest.mark.parametrize(
    ("strategy", "mechanism", "tenders"),
    [
        (LearnedDemand(), Mechanism.POSTED, 400),
        (LearnedDemand(shape="sloped"), Mechanism.POSTED, 400),
        (LearnedDemand(risk_aversion=2, shape="sloped"), Mechanism.POSTED, 150),
        (CostPlus(0.01, "sloped"), Mechanism.POSTED, 200),
        (LearnedDemand(shape="sloped"), Mechanism.VCG, 200),
    ],
    ids=["step", "sloped", "risk-averse", "cost-plus", "auction"],
)
def test_every_quote_is_lawful_and_profitable_after_crossing_the_wire(strategy, mechanism, tenders):
    quoted = 0
    for seed in range(tenders):
        preferences, configurations = random_tender(seed)
        preferences = wire.preferences_from_proto(wire.preferences_to_proto(preferences))
        answer = ask(strategy, preferences, configurations, mechanism=mechanism)
        if isinstance(answer, Decline):
            continue
        quoted += 1
        json.dumps(asdict(answer.explanation), allow_nan=False)
        bid = wire.bid_from_proto(wire.bid_to_proto(answer.bid))
        ranking = rank(preferences, mechanism, {"a": bid}, {})
        assert ranking.winner, (seed, ranking)
        chosen = next(each for each in configurations if each.name == answer.configuration)
        runs = np.minimum(bid.times.samples, bid.contract.cutoff_seconds)
        cost = chosen.billing.cost(runs).mean()
        if mechanism is Mechanism.POSTED:
            assert bid.contract.expected_price > cost or cost == 0, seed
        else:
            assert bid.contract.expected_price == pytest.approx(cost, abs=1.001e-9), seed
    assert quoted > 0.6 * tenders


@pytest.mark.parametrize("strategy", [LearnedDemand(shape="sloped"), CostPlus(0.05, "sloped")])
def test_no_budget_or_deadline_buys_from_a_lone_bidder_below_its_least_margin(strategy):
    sold = 0
    for seed in range(150):
        preferences, configurations = random_tender(seed)
        answer = ask(strategy, preferences, configurations, mechanism=Mechanism.VCG)
        if isinstance(answer, Decline) or answer.explanation.expected_cost < 1e-6:
            continue
        for room in (None, 1.001, 1.06):
            tight = replace(preferences, budget=room and room * answer.bid.contract.max_price)
            offer = ask(strategy, tight, configurations, mechanism=Mechanism.VCG)
            if not isinstance(offer, Decline):
                sold += 1
                terms = rank(tight, Mechanism.VCG, {"a": offer.bid}, {}).winner.terms
                assert terms.expected_price >= 1.0499 * offer.explanation.expected_cost, seed
    assert sold > 100


@pytest.mark.parametrize(("markup", "paid"), [(1, 1.1), (1.02, 1.02), (2, 2)])
def test_a_strategy_that_names_no_reserve_gets_a_margin_unless_it_has_taken_one(markup, paid):
    request = Request(Preferences(), [SLOW], np.random.default_rng(0), Mechanism.VCG)
    best = request.best()
    bid = request.propose(best, markup * best.expected_cost).bid
    terms = rank(request.preferences, Mechanism.VCG, {"a": bid}, {}).winner.terms
    assert terms.expected_price == pytest.approx(paid * best.expected_cost)


def test_the_value_of_time_decides_the_configuration():
    assert ask(LearnedDemand(), Preferences(1e-6)).configuration == "slow"
    assert ask(LearnedDemand(), Preferences(1e-2)).configuration == "fast"


def test_a_deadline_or_a_budget_overrides_it():
    assert ask(LearnedDemand(), Preferences(0, deadline_seconds=110)).configuration == "fast"
    assert ask(LearnedDemand(), Preferences(1e-2, budget=0.015)).configuration == "slow"


@pytest.mark.parametrize(
    ("preferences", "configurations", "words"),
    [
        (Preferences(), [], "no configuration"),
        (Preferences(budget=0.01), [SLOW], "below its least price, $0.0105"),
        (Preferences(deadline_seconds=60), [SLOW], "9.9%, and min_on_time is 50%"),
    ],
)
def test_a_decline_gives_its_reason(preferences, configurations, words):
    assert words in ask(LearnedDemand(), preferences, configurations).reason


@pytest.mark.parametrize(("time_value", "gain"), [(2e-4, 0.02 + 0.016), (1, 5 * 0.02)])
def test_the_margin_shares_in_the_time_saved_up_to_four_times_the_cost(time_value, gain):
    explanation = ask(LearnedDemand(0.5, 0.5), Preferences(time_value)).explanation
    assert explanation.expected_price == pytest.approx(0.02 + 0.5 * gain)
    assert [each.name for each in explanation.considered] == ["fast", "slow"]


def test_a_sloped_price_falls_from_near_the_step_price_and_has_its_expectation():
    step, sloped = (
        ask(CostPlus(shape=shape), Preferences(1e-3)).bid.contract for shape in ("step", "sloped")
    )
    assert sloped.expected_price == pytest.approx(step.expected_price, abs=2e-9)
    assert step.max_price < sloped.max_price < 1.4 * step.max_price
    assert sloped.intervals[0].price_at(30) < step.max_price


def test_the_margin_is_learned_within_its_bounds_and_survives_a_restart():
    strategy = LearnedDemand(least_margin=0.2, greatest_margin=0.7)
    for won, bound in ((True, 0.7), (False, 0.2)):
        for _ in range(50):
            strategy.learn(won)
        assert strategy.margin == bound
    restarted = LearnedDemand()
    restarted.restore(json.loads(json.dumps(strategy.state())))
    assert restarted.margin == 0.2


def test_a_closed_form_is_priced_inline_and_underestimates_raise_it():
    def never(_):
        pytest.fail("the solver was called")

    more = {"errors": ErrorBounds(1, 1.3), "solve_risk": never}
    neutral = ask(LearnedDemand(), Preferences(0), **more).explanation
    averse = ask(LearnedDemand(risk_aversion=1), Preferences(0), **more).explanation
    assert "closed form" in averse.method
    assert averse.expected_price == pytest.approx(neutral.expected_price + 0.3 * 0.01 / 4)


@pytest.mark.parametrize("time_value", [0.01, 1, 100])
@pytest.mark.parametrize("deadline", [None, 145])
def test_dear_time_does_not_drive_an_averse_agent_to_its_greatest_margin(time_value, deadline):
    preferences = Preferences(time_value, deadline_seconds=deadline)
    neutral, averse = (
        ask(LearnedDemand(greatest_margin=10, risk_aversion=aversion), preferences, [SLOW])
        for aversion in (0, 10)
    )
    assert "risk-aware" in averse.explanation.method
    assert averse.explanation.margin == pytest.approx(neutral.explanation.margin, rel=0.5)


def test_a_deadline_goes_to_the_solver_and_falls_back_to_the_neutral_price():
    preferences, strategy = Preferences(deadline_seconds=29), LearnedDemand(risk_aversion=1)
    remote = ask(
        strategy, preferences, solve_risk=lambda sent: solve_json(json.loads(json.dumps(sent)))
    )
    assert "search" in remote.explanation.method
    assert remote == ask(strategy, preferences)
    fallen = ask(strategy, preferences, solve_risk=lambda _: None)
    assert "no answer in time" in fallen.explanation.method
    assert remote.bid != fallen.bid == ask(LearnedDemand(), preferences).bid


class Doubler(Strategy):
    def quote(self, request):
        best = request.best()
        return best if isinstance(best, Decline) else request.propose(best, 2 * best.expected_cost)


def test_an_operators_class_is_loaded_by_name():
    assert ask(
        load_strategy(f"{__name__}:Doubler"), Preferences()
    ).explanation.margin == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("lerned", {}, "use learned, cost-plus, module:Class or FILE.py"),
        ("no_such_module:Thing", {}, "cannot be loaded"),
        ("json:loads", {}, "not a subclass"),
        ("learned", {"margin": 1}, "'margin'"),
        ("learned", {"least_margin": 2}, "at most greatest_margin"),
        ("cost-plus", {"margin": "10%"}, "must be a number"),
        ("cost-plus", {"shape": "round"}, "step or sloped"),
    ],
)
def test_a_wrong_strategy_setting_says_what_is_wrong(name, options, words):
    with pytest.raises(ValueError, match=words):
        load_strategy(name, options)
