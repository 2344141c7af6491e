"""Jobs bought through a simulated agent."""

import random
from decimal import Decimal

import pytest

from tender.core.quoting import Decline
from tender.core.strategies import CostPlus
from tender.fleet.timer import Arrival
from tender.offline.replay import Assumptions, placing, read_log, replay_jobs
from tests.support.reference import reference

CENT_A_SECOND = {"rate_per_second": 0.01, "time_value_per_second": 0.01}


def replay(jobs, strategy=None, **assumed):
    return replay_jobs([Arrival(*job) for job in jobs], Assumptions(**assumed), strategy)


def poisson(count, span, seed=0, mean_seconds=20):
    rng = random.Random(seed)
    return sorted((rng.uniform(0, span), rng.expovariate(1 / mean_seconds)) for _ in range(count))


def times(report):
    return [each.seconds for each in report.market_purchases]


def over_best_fixed(jobs):
    reports = [replay(jobs, timer_seconds=each) for each in (None, 0, 60, 300, 900)]
    learned, *fixed = (each.market.burden - each.agent_profit for each in reports)
    return learned / min(fixed)


def test_two_jobs_worked_by_hand():
    """A launch of 100 + 10 s, 40 s idle, a warm job of 20 s, and 60 s idle."""
    report = replay([(0, 10), (150, 20)], timer_seconds=60, **CENT_A_SECOND)
    assert times(report) == [110, 20]
    assert (report.bill, report.idle_cost) == (Decimal("2.30"), Decimal("1.00"))
    fee = 2 * 0.40 / 20
    assert float(report.market.paid) == pytest.approx(1.1 * (1.10 + 0.20 + fee))
    assert report.market.burden == report.market.paid + Decimal("1.30")
    assert report.agent_profit == report.market.paid - Decimal("2.30") < 0
    assert (report.direct.paid, report.direct.burden) == (Decimal("2.30"), Decimal("4.60"))


def test_a_job_waits_for_a_busy_machine_only_if_its_time_is_cheap_enough():
    jobs = [(0, 200), (150, 10)]
    assert times(replay(jobs)) == [300, 160]
    assert times(replay(jobs, time_value_per_second=0.01)) == [300, 110]


def test_a_job_sold_as_a_launch_takes_an_idle_machine_and_pays_its_bid():
    class Cold(CostPlus):
        def quote(self, request):
            launch = request.default_candidate()
            return request.propose(launch, launch.expected_cost)

    report = replay([(0, 10), (150, 20)], Cold())
    assert (times(report), report.launches, report.warm_fees) == ([110, 20], 1, 0)
    assert float(report.market.paid) == pytest.approx(float(report.direct.paid))


def test_a_declined_job_goes_direct():
    class Never(CostPlus):
        def quote(self, request):
            return Decline("no")

    report = replay([(0, 10), (150, 20)], Never())
    assert (report.market, report.agent_profit, report.declined) == (report.direct, 0, 2)


def test_time_within_the_minimum_is_not_billed_twice():
    report = replay([(0, 5)], startup_seconds=10, timer_seconds=50, **CENT_A_SECOND)
    assert (report.bill, report.idle_cost) == (Decimal("0.65"), Decimal("0.05"))


def test_at_cost_the_agent_keeps_its_fees_less_its_idle_time():
    report = replay(poisson(400, 20_000), CostPlus(0))
    assert abs(report.agent_profit - report.warm_fees + report.idle_cost) < 1e-5
    assert float(report.warm_fees / report.idle_cost) == pytest.approx(1, abs=0.1)


def test_idle_time_stays_within_each_days_budget():
    day = poisson(200, 2_000, mean_seconds=200)
    assert replay(day).idle_cost > 0.3
    assert 0.15 < replay(day, idle_budget=0.2).idle_cost <= 0.2001
    two_days = day + [(at + 2 * 86_400, seconds) for at, seconds in day]
    assert 0.3 < replay(two_days, idle_budget=0.2, timer_seconds=250).idle_cost <= 0.4001


@pytest.mark.parametrize(("count", "span", "seconds"), [(110, 30, 15), (150, 1_500, 300)])
def test_a_large_fleet_is_placed_as_if_the_live_code_saw_all(monkeypatch, count, span, seconds):
    jobs, reports = poisson(count, span, mean_seconds=seconds), []
    for shown in (1, 10_000):
        monkeypatch.setattr(placing, "SHOWN_WHOLE", shown)
        reports.append(replay(jobs))
    narrow, whole = reports
    assert times(narrow) == pytest.approx(times(whole))
    assert narrow.bill == pytest.approx(whole.bill)


@pytest.mark.parametrize("queued", [0, 5, 62, 63, 64, 90])
def test_a_long_queue_is_quoted_the_wait_that_the_live_code_gives(monkeypatch, queued):
    lengths = (seconds for _, seconds in poisson(200, 1))
    steps = [placing.Step(number, 0, each, True) for number, each in enumerate(lengths)]
    running = sorted(placing.Running(7 + s.seconds, s, str(s.number)) for s in steps[:30])
    backlog, found = sum(step.seconds for step in steps[: 30 + queued]), []
    for shown in (0, 10_000):
        monkeypatch.setattr(placing, "SHOWN_WHOLE", shown)
        found.append(placing.wait_seconds(7, running, steps[30 : 30 + queued], backlog))
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize("mean_gap", [30, 200, 1_500])
def test_the_learned_timer_is_near_the_best_fixed_one(mean_gap):
    assert over_best_fixed(poisson(200, 200 * mean_gap)) < 1.1


@pytest.fixture(scope="module")
def real_day():
    return read_log(reference("data/arrivals/FB-2009_samples_24_times_1hr_0.tsv"), Assumptions())


def test_on_a_real_day_buying_halves_the_burden_at_a_profit(real_day):
    report = replay(real_day)
    direct = report.direct
    assert [round(n) for n in (direct.paid, direct.median_seconds, direct.burden)] == [86, 102, 215]
    assert report.market.burden <= direct.burden / 2
    assert report.agent_profit > 0


@pytest.mark.parametrize("every", [1, 10, 100])
def test_on_a_real_day_the_learned_timer_is_near_the_best_fixed_one(real_day, every):
    assert over_best_fixed(real_day[::every]) < 1.1
