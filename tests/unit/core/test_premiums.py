import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from tender.core.configurations import Billing, Configuration
from tender.core.contracts import Mechanism
from tender.core.distributions import RunTimes
from tender.core.guarantees import Guarantee, worst_loss
from tender.core.quoting import Decline, Request
from tender.core.ranking import rank
from tender.core.strategies import CostPlus, LearnedDemand, Strategy, load_strategy
from tender.core.utility import Piece, Preferences, Utility
from tender.wire import terms as wire
from tests.support.tenders import random_guarantee

TIMES = np.arange(101.0, 201.0)
STEADY = Configuration("steady", RunTimes(TIMES), Billing(0, fixed=0.2))
SHAKY = Configuration("shaky", RunTimes(TIMES, 0.1), Billing(0, fixed=0.1))
ASKED = Preferences(0.001, 400, guarantee=5)


class Released(Strategy):
    """Knows nothing of guarantees."""

    def quote(self, request):
        margin = 0 if request.mechanism is Mechanism.VCG else 0.1
        best = request.best(0.1)
        if isinstance(best, Decline):
            return best
        return request.propose(best, best.expected_cost * (1 + margin), "sloped")


def ask(strategy, preferences, configurations=(SHAKY,), mechanism=Mechanism.POSTED):
    return strategy.quote(Request(preferences, configurations, np.random.default_rng(0), mechanism))


def income(preferences, bid, price=None):
    """What the agent keeps on average, by the exact payments of every run."""
    price = bid.contract.max_price if price is None else price
    guarantee = Guarantee.of(preferences, price, bid.promised_seconds)
    miss, failure = guarantee.miss_nanos / 1e9, bid.times.failure_probability
    runs = [
        price - guarantee.refund_nanos(round(each * 1e6)) / 1e9
        if each < preferences.hard_deadline_seconds
        else -miss
        for each in bid.times.samples.tolist()
    ]
    return (1 - failure) * np.mean(runs) - failure * miss


@pytest.mark.parametrize("mechanism", Mechanism)
@pytest.mark.parametrize(
    ("strategy", "least"),
    [
        (CostPlus(0.1), 0.1),
        (Released(), 0.1),
        (LearnedDemand(risk_aversion=1, shape="sloped"), 0.05),
    ],
    ids=["cost-plus", "released", "learned"],
)
def test_every_guarantee_is_lawful_and_pays_its_way(strategy, least, mechanism):
    quoted = 0
    for seed in range(80):
        preferences, configurations = random_guarantee(seed)
        answer = ask(strategy, preferences, configurations, mechanism)
        if isinstance(answer, Decline):
            continue
        quoted += 1
        why = answer.explanation
        json.dumps(asdict(why), allow_nan=False)
        bid = wire.bid_from_proto(wire.bid_to_proto(answer.bid))
        winner = rank(preferences, mechanism, {"a": bid}, {}).winner
        assert winner.guarantee, seed
        assert bid.promised_seconds <= 0.8 * preferences.hard_deadline_seconds + 1e-6
        assert bid.contract.delivery_probability >= preferences.min_on_time - 1e-9

        rounding = 5e-9 + 1e-6 * max(p.per_time / p.per_price for p in preferences.pieces)
        kept = pytest.approx(income(preferences, bid), rel=1e-6, abs=rounding)
        assert why.expected_price - why.expected_payout == kept, seed
        if mechanism is Mechanism.VCG:
            assert why.expected_cost == kept, seed
        paid = income(preferences, bid, winner.terms.max_price)
        assert paid >= (1 + least) * why.expected_cost * (1 - 1e-6) - rounding, seed
    assert quoted > 40


def test_the_price_is_the_cost_the_margin_and_the_expected_payouts():
    answer = ask(CostPlus(0.2), ASKED)
    # Ten runs in a hundred are 1 to 10 s late, and a miss pays $5 and 210 s.
    payout = 0.9 * 0.1 * 5.5 * 0.001 + 0.1 * 5.21
    assert answer.bid.promised_seconds == 190
    assert answer.bid.contract.max_price == pytest.approx((0.12 + payout) / 0.9)
    assert answer.explanation.expected_payout == pytest.approx(payout)
    assert answer.explanation.margin == pytest.approx(0.2)


def test_the_least_worst_loss_decides_the_configuration():
    assert ask(CostPlus(), replace(ASKED, guarantee=0), [SHAKY, STEADY]).configuration == "shaky"
    assert ask(CostPlus(), ASKED, [SHAKY, STEADY]).configuration == "steady"
    for seed in range(30):
        preferences, configurations = random_guarantee(seed)
        preferences = replace(preferences, budget=None, min_on_time=0.5)
        alone = {each.name: ask(CostPlus(0), preferences, [each]) for each in configurations}
        losses = {
            name: worst_loss(preferences, each.bid.contract.max_price, each.bid.promised_seconds)
            for name, each in alone.items()
            if not isinstance(each, Decline)
        }
        if losses:
            chosen = ask(CostPlus(0), preferences, configurations).configuration
            assert losses[chosen] == pytest.approx(min(losses.values()), abs=1e-8), seed


def test_an_earlier_promise_costs_more_and_ranks_better():
    early, usual = (ask(CostPlus(promise=share), ASKED).bid for share in (0.5, 0.9))
    assert early.promised_seconds == 150
    assert early.contract.max_price > usual.contract.max_price
    assert income(ASKED, early) == pytest.approx(income(ASKED, usual))
    assert (
        rank(ASKED, Mechanism.POSTED, {"usual": usual, "early": early}, {}).winner.agent == "early"
    )
    with pytest.raises(ValueError, match="promise must be a share"):
        load_strategy("learned", {"promise": 90})


def test_a_budget_makes_the_promise_later_and_then_declines():
    later = ask(CostPlus(0.2), replace(ASKED, budget=0.705))
    assert later.bid.promised_seconds == pytest.approx(255, abs=0.002)
    assert later.explanation.margin == pytest.approx(0.2)
    assert "below its least price, $0.698" in ask(CostPlus(0.2), replace(ASKED, budget=0.69)).reason


def test_no_guarantee_is_given_for_less_than_its_payouts():
    request = Request(replace(ASKED, budget=0.5), [SHAKY], np.random.default_rng(0))
    assert request.propose(request.candidate("shaky"), 0.11).bid.promised_seconds is None


@pytest.mark.parametrize(
    ("preferences", "words"),
    [
        (replace(ASKED, min_on_time=0.95), "min_on_time is 95%"),
        (replace(ASKED, time_value_per_second=1e5), "no price and stake that the market allows"),
        (replace(ASKED, utility=Utility((Piece(350), Piece(constant=-1e9, per_price=2)))), "stake"),
    ],
)
def test_a_decline_gives_its_reason(preferences, words):
    assert words in ask(LearnedDemand(), preferences).reason


def test_a_premium_that_dwarfs_the_cost_carries_no_margin_and_teaches_nothing():
    plain, small, vast = (
        ask(LearnedDemand(), replace(ASKED, guarantee=stated)) for stated in (None, 0.1, 1000)
    )
    assert vast.explanation.expected_payout > 1000 * vast.explanation.expected_cost
    assert vast.explanation.margin == pytest.approx(plain.explanation.margin, abs=1e-6)
    assert (plain.instructive, small.instructive, vast.instructive) == (True, True, False)


def test_an_averse_agent_charges_for_the_misses_of_slow_runs():
    tight = replace(ASKED, deadline_seconds=240)
    neutral, averse = (ask(LearnedDemand(risk_aversion=each), tight, [STEADY]) for each in (0, 1))
    assert averse.explanation.risk > 0.09 * 5
    rise = averse.bid.contract.max_price - neutral.bid.contract.max_price
    assert rise == pytest.approx(averse.explanation.risk / 2)
