import numpy as np
import pytest

from tender.core.configurations import Billing, Configuration
from tender.core.contracts import Mechanism
from tender.core.distributions import RunTimes
from tender.core.strategies import CostPlus, LearnedDemand
from tender.core.utility import Preferences
from tender.errors import BadInput
from tender.simulation import Agent, Market, Tender

SPREAD = np.random.default_rng(0).lognormal(0, 0.15, 50)
TENDERS = [Tender(Preferences())] * 1000


def machines(seconds=60.0, rate=1e-4, failure=0.0):
    times = RunTimes(seconds * SPREAD, failure)
    configurations = [Configuration("only", times, Billing(rate))]
    return lambda job: configurations


def honest(name, **machine):
    return Agent(name, LearnedDemand(), machines(**machine))


def sales(rounds, name):
    return [each.sale for each in rounds if each.sale and each.sale.agent == name]


def profit(rounds, name):
    return sum(sale.profit_nanos for sale in sales(rounds, name))


def margin(rounds):
    return sum(r.sale.profit_nanos for r in rounds) / sum(r.sale.cost_nanos for r in rounds)


def liar():
    """It claims half its time, and doubles the rate so that it still prices at its true cost."""
    return Agent("liar", LearnedDemand(), machines(seconds=30, rate=2e-4), truths=machines())


def test_claiming_half_the_time_earns_less_than_half_of_what_honesty_does():
    rounds = Market([liar(), honest("twin")], seed=1).run(TENDERS)
    assert profit(rounds, "twin") > 0
    assert profit(rounds, "liar") < 0.5 * profit(rounds, "twin")


def test_without_the_record_that_lie_would_pay():
    rounds = Market([liar(), honest("twin")], seed=1, use_records=False).run(TENDERS[:200])
    assert profit(rounds, "liar") > 2 * profit(rounds, "twin")


def test_a_cheap_agent_that_always_fails_wins_under_5_percent_and_is_never_paid():
    cheap = Agent("cheap", CostPlus(), machines(rate=1e-6), truths=machines(rate=1e-6, failure=1))
    won = sales(Market([cheap, honest("sound")], seed=2).run(TENDERS), "cheap")
    assert 0 < len(won) < 50
    assert {sale.charge_nanos for sale in won} == {0}


def test_an_honest_agent_recovers_from_an_early_failure():
    sound, broken = machines(), machines(failure=1)
    unlucky = Agent("unlucky", LearnedDemand(), sound, lambda job: (broken if job else sound)(job))
    market = Market([unlucky, honest("twin")], seed=3)
    while not market.records["unlucky"].failures:
        market.hold(Tender(Preferences(), job="outage"))
    rounds = market.run(TENDERS)
    assert not sales(rounds[:10], "unlucky")
    assert len(sales(rounds[500:], "unlucky")) > 0.4 * 500


def test_two_learning_agents_end_far_below_a_lone_agents_margin():
    alone = Market([honest("a")], seed=4).run(TENDERS)
    rivals = Market([honest("a"), honest("b")], seed=4).run(TENDERS)
    assert margin(alone[500:]) > 0.9
    assert 0 < margin(rivals[500:]) < 0.15


def test_the_same_defaults_price_a_second_and_ten_hours_alike():
    by_length = {seconds: machines(seconds=seconds) for seconds in (1, 36_000)}
    agents = [Agent(name, LearnedDemand(), lambda job: by_length[job](job)) for name in "ab"]
    rounds = Market(agents, seed=5).run([Tender(Preferences(), job) for job in by_length] * 500)
    for each in rounds:
        assert each.sale.delivered
        assert 1.049 < each.sale.charge_nanos / (1e5 * each.tender.job * SPREAD.mean()) <= 2


def test_a_newcomer_that_is_better_wins_against_a_long_record():
    old = machines()
    new = Agent("new", LearnedDemand(), lambda job: machines(seconds=50)(job) if job else [])
    market = Market([Agent("old", LearnedDemand(), old), new], seed=6)
    market.run(TENDERS[:50])
    assert market.hold(Tender(Preferences(), job="open")).sale.agent == "new"


def test_the_same_seed_gives_the_same_rounds_and_leaves_the_agents_untouched():
    agents = [honest("a"), honest("b")]
    first, again, other = (Market(agents, seed).run(TENDERS[:30]) for seed in (7, 7, 8))
    assert first == again == Market(agents[::-1], 7).run(TENDERS[:30])
    assert first != other


def test_an_auction_pays_the_cheaper_agent_its_rivals_cost_and_teaches_nothing():
    market = Market([honest("cheap", rate=1e-4), honest("dear", rate=3e-4)], seed=9)
    sale = market.hold(Tender(Preferences(), mechanism=Mechanism.VCG)).sale
    assert sale.agent == "cheap"
    assert sale.charge_nanos == pytest.approx(3e5 * 60 * SPREAD.mean(), abs=1)
    assert market.strategies["cheap"].state() == LearnedDemand().state()


def test_a_lone_agent_posts_its_price_in_an_auction():
    held = [Market([honest("a")], 9).hold(Tender(Preferences(), None, each)) for each in Mechanism]
    assert held[0].sale == held[1].sale


def test_a_consumer_whose_jobs_all_fail_sees_that_in_full_and_the_others_hardly():
    sound, broken = machines(), machines(failure=1)
    market = Market([Agent("a", CostPlus(), sound, lambda job: (broken if job else sound)(job))], 0)
    market.run([Tender(Preferences(min_on_time=0), "doomed", consumer="odd")] * 30)
    odd, other = (market.hold(Tender(Preferences(), consumer=name)) for name in ("odd", "other"))
    assert odd.ranking.quotes[0].delivery_probability < 0.1
    assert 0.92 < other.ranking.winner.delivery_probability < 0.93
    assert market.run([odd.tender] * 120)[-1].sale.delivered


def test_a_missed_deadline_is_free_and_the_work_stops_at_it():
    hopeful = Agent("hopeful", CostPlus(), machines(seconds=10), truths=machines(seconds=100))
    sale = Market([hopeful], seed=10).hold(Tender(Preferences(deadline_seconds=20))).sale
    assert (sale.delivered, sale.seconds) == (False, 20)
    assert (sale.charge_nanos, sale.cost_nanos) == (0, 2_000_000)


def test_two_agents_cannot_share_a_name():
    with pytest.raises(BadInput, match="name"):
        Market([honest("a"), honest("a")], seed=0)
