"""The rule that chooses a trial, and its price."""

import numpy as np
import pytest

from tender.core._trials import Untried, doubted_memory_gib, worthwhile_trials
from tender.core.configurations import Billing, Configuration
from tender.core.contracts import Mechanism
from tender.core.distributions import RunTimes
from tender.core.estimation import Run
from tender.core.quoting import Decline, Request
from tender.core.ranking import rank
from tender.core.strategies import CostPlus, LearnedDemand, Strategy
from tender.core.utility import Preferences
from tender.wire import terms as wire
from tests.support.tenders import random_tender

RATE = 1e-3
KNOWN = [100.0]
DOUBTFUL = [60.0, 160.0]
PATIENT = Preferences(time_value_per_second=0)


def trial(new=DOUBTFUL, known=KNOWN, purchases=6, preferences=PATIENT, noise=0.0, **belief):
    machines = [
        Configuration(name, RunTimes(seconds), Billing(RATE))
        for name, seconds in (("known", known), ("new", new))
    ]
    request = Request(preferences, machines, np.random.default_rng(0))
    untried = {"new": Untried(np.array(new), noise, **belief)}
    usual = CostPlus(0.1).quote(request)
    return next(worthwhile_trials(request, usual, purchases, {"known"}, untried), None)


def test_a_trial_can_be_worked_by_hand():
    found = trial(preferences=Preferences(time_value_per_second=RATE))
    assert (found.proposal.configuration, found.usual_configuration) == ("new", "known")
    # Half the time it saves 40 s, less a quarter of a second, of both money and waiting.
    assert (found.saving, found.purchases_ahead) == (pytest.approx(39.75 * RATE), 6)
    # The usual price is 11¢. It is 10 s slower, which takes 1¢ off that and adds 1¢ to the cost.
    assert found.proposal.bid.contract.expected_price == pytest.approx(0.10)
    assert found.proposal.bid.contract.expected_seconds == pytest.approx(110)
    assert (found.usual_margin, found.cost, found.shortfall) == pytest.approx((0.01, 0.02, 0))


def test_the_more_a_job_has_recurred_the_more_is_risked_up_to_a_limit():
    def first_trial_after(slow):
        return next((n for n in range(40) if trial([60, slow], purchases=n)), None)

    # A trial saves about 20 s on each later purchase, and costs (slow − 140) / 2 more now.
    assert [first_trial_after(slow) for slow in (160, 400, 560)] == [1, 7, None]


def test_a_spread_that_is_only_noise_is_not_worth_a_trial():
    assert trial(noise=0.3)
    assert not trial(noise=0.5)


def test_a_gain_within_the_clocks_jitter_is_none():
    assert trial([3, 8], [5])
    assert not trial([0.3, 0.8], [0.5])


def test_what_no_model_foresees_gets_a_chance():
    assert not trial([130])
    assert trial([130], opaque=True)
    assert trial([130], memory_ratio=4)
    assert not trial([130], memory_ratio=1)
    assert not trial([400], opaque=True, memory_ratio=4)


def test_memory_is_doubted_until_a_peak_shows_it_ample():
    def run(nodes, completed=True, peak=None):
        return Run("a", "m", nodes, 1, 8, 1, 10, completed, peak_memory_gib=peak)

    assert doubted_memory_gib([run(1), run(2, peak=7.5), run(9, completed=False)]) == 16
    assert doubted_memory_gib([run(1, peak=1), run(2)]) == np.inf


def test_a_trial_keeps_to_the_deadline_and_the_budget():
    mostly = [30.0] * 20 + [110.0] * 79 + [500.0]
    assert trial(mostly, [80], preferences=Preferences(0, 200, min_on_time=0.99))
    assert not trial(mostly, [80], preferences=Preferences(0, 200, min_on_time=0.995))
    assert not trial(mostly, [80], preferences=Preferences(0, 100, min_on_time=0))
    assert not trial(mostly, [80], preferences=Preferences(0, budget=0.09))


def test_what_a_price_of_zero_cannot_make_up_for_is_told():
    found = trial(preferences=Preferences(time_value_per_second=0.1))
    assert found.proposal.bid.contract.max_price == 0
    assert (found.cost, found.shortfall) == pytest.approx((0.12, 1 - 0.11))


@pytest.mark.parametrize("mechanism", Mechanism)
def test_every_trial_is_lawful_and_leaves_the_consumer_no_worse_off(mechanism):
    matched = 0
    for seed in range(200):
        preferences, machines = random_tender(seed)
        preferences = wire.preferences_from_proto(wire.preferences_to_proto(preferences))
        request = Request(preferences, machines, np.random.default_rng(0), mechanism)
        usual = LearnedDemand(shape="sloped" if seed % 2 else "step").quote(request)
        if isinstance(usual, Decline):
            continue
        untried = {
            each.name: Untried(each.times.samples, 0, memory_ratio=10, opaque=True)
            for each in request.configurations
            if each.name != usual.configuration
        }
        for found in worthwhile_trials(request, usual, 9, {usual.configuration}, untried):
            bids = {"usual": usual.bid, "trial": found.proposal.bid}
            bids = {name: wire.bid_from_proto(wire.bid_to_proto(b)) for name, b in bids.items()}
            ranked = {each.agent: each for each in rank(preferences, mechanism, bids, {}).quotes}
            assert ranked["trial"].objection is None
            if not found.shortfall:
                matched += 1
                before = ranked["usual"].expected_utility
                assert ranked["trial"].expected_utility >= before - 1e-4 * abs(before) - 1e-7
    assert matched > 20


def test_a_strategy_with_its_own_quote_has_trials_only_if_it_says_so():
    class Tuned(CostPlus):
        pass

    class Choosy(CostPlus):
        def quote(self, request):
            return Decline("no")

    class Willing(Choosy):
        allows_trials = True

    kinds = Strategy, LearnedDemand, Tuned, Choosy, Willing
    assert [each.allows_trials for each in kinds] == [False, True, True, False, True]
