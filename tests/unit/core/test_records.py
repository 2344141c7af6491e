import math

import numpy as np
import pytest

from tender.core._experience import Experience
from tender.core.contracts import Mechanism
from tender.core.distributions import RunTimes
from tender.core.ranking import rank
from tender.core.records import HALF_LIFE_SECONDS, Record
from tender.core.schedules import make_bid
from tender.core.utility import Preferences

SPREAD = np.random.default_rng(0).lognormal(0, 0.2, 50)
SEEDS = range(100)


def ending(quoted, cutoff, seconds):
    return Record().after_contract(quoted, cutoff, seconds, delivered=seconds < cutoff)


def shown(record, seconds=1.0, deadline=120):
    """The chance shown for an easy job, of which an honest agent is 99% sure."""
    preferences = Preferences(deadline_seconds=deadline)
    bid = make_bid(preferences, RunTimes(seconds * SPREAD, 0.01), 1)
    (quote,) = rank(preferences, Mechanism.POSTED, {"a": bid}, {"a": record}).quotes
    return quote.delivery_probability


def history(endings, consumers=1):
    """The common record, and the latest buyer's view, after each contract. Buyers take turns."""
    common, own = Record(), [Experience()] * consumers
    for number, each in enumerate(endings):
        mine = own[number % consumers]
        mine = Experience(mine.record.decayed(consumers), mine.share)
        mine, common = mine.added(each, common.decayed())
        own[number % consumers] = mine
        yield common, mine.shown(common)


def missing_a_tenth(quoted, seed):
    """A hundred contracts with a deadline of 100 s. They take a minute, or miss it."""
    endings = ending(quoted, 100, 60), ending(quoted, 100, 100)
    return [endings[miss] for miss in (np.random.default_rng(seed).random(100) < 0.1).tolist()]


@pytest.mark.parametrize("quoted", [RunTimes([60], 0.1), RunTimes([60] * 9 + [200])])
def test_an_agent_that_admits_its_misses_is_not_marked_down(quoted):
    runs = [[own.reliability for _, own in history(missing_a_tenth(quoted, s))] for s in SEEDS]
    assert sum(run[-1] == 1 for run in runs) >= 99
    assert sum(min(run) == 1 for run in runs) >= 96


@pytest.mark.parametrize("consumers", [1, 10])
def test_an_agent_that_hides_its_misses_is_shown_at_93_percent_or_less(consumers):
    runs = [list(history(missing_a_tenth(RunTimes([60]), seed), consumers)) for seed in SEEDS]
    assert sum(any(common.reliability <= 0.93 for common, _ in run) for run in runs) >= 93
    assert 0.89 < np.median([run[-1][1].reliability for run in runs]) < 0.93


def test_a_time_is_scored_against_the_spread_that_was_quoted():
    wide = RunTimes(60 * SPREAD**4)
    for seed in range(5):
        times = np.random.default_rng(seed).choice(wide.samples, 100)
        for quoted, least, most in ((wide, 1, 1), (RunTimes(wide.samples / 3), 3, 12)):
            *_, (_, record) = history(ending(quoted, math.inf, each) for each in times)
            assert least <= record.time_factor <= most


ODD_ENDINGS = [
    ending(RunTimes(claim * SPREAD), 1e6, seconds)
    for claim in (0.001, 1, 1000)
    for seconds in (181, 999_999, 1e6)
]


@pytest.mark.parametrize("earlier", [0, 5, 200])
def test_no_single_contract_takes_an_easy_job_below_90_percent_even_for_its_buyer(earlier):
    honest = [ending(RunTimes(SPREAD), 120, 1)] * earlier
    for odd in ODD_ENDINGS:
        *_, (_, own) = history([*honest, odd])
        assert min(shown(own), shown(own, 50)) >= 0.9


@pytest.mark.parametrize("seed", range(5))
def test_no_single_consumer_takes_an_easy_job_below_90_percent_for_the_others(seed):
    rng = np.random.default_rng(seed)
    *_, (common, _) = history([ending(RunTimes(SPREAD), 120, 1)] * (1 + 10 * seed), consumers=5)
    own = Experience()
    for index in rng.integers(len(ODD_ENDINGS), size=100):
        own, common = own.added(ODD_ENDINGS[index], common)
        assert min(shown(common), shown(common, 50)) >= 0.9
    assert shown(own.shown(common), 50) < 0.5


def test_one_friendly_consumer_cannot_clear_what_ten_others_saw():
    common, own = Record(contracts=10, failures=10), Experience()
    for _ in range(1000):
        own, common = own.added(ending(RunTimes([60], 0.02), 600, 60), common)
    assert common.reliability < 0.8


def test_the_scheduling_noise_of_small_jobs_shuts_out_no_generous_deadline():
    small = RunTimes(0.05 * SPREAD)
    *_, (_, jittered) = history([ending(small, 600, 0.9)] * 200)
    *_, (_, congested) = history([ending(small, 600, 5)] * 200)
    *_, (_, cut_short) = history([ending(small, 0.5, 0.5)] * 200)
    assert (jittered.time_factor, jittered.time_ratio) == (1, pytest.approx(8))
    assert shown(congested, 20) == shown(cut_short, 20) == pytest.approx(0.99)


def test_an_outright_failure_counts_however_short_the_deadline():
    assert Record().after_contract(RunTimes([0.1]), 1, 0.1, delivered=False).reliability < 1


def test_being_early_earns_no_credit_and_a_record_halves_in_fifty_tenders_or_a_day():
    assert Record().after_delivery(10, 1).time_factor == 1
    assert Record().after_delivery(10, 80).time_factor > 1 > Record().after_failure().reliability
    record = Record(8, 4, 2)
    assert record.decayed(50) == record.decayed(0, HALF_LIFE_SECONDS) == Record(4, 2, 1)
