"""The learned idle timer."""

import random
from dataclasses import replace

import pytest

from tender.fleet.timer import MAX_ARRIVALS, Arrival, Rental, Timer, affordable_seconds

RENTAL = Rental(0.4 / 3_600, 100, 60, 0.01 / 60)
BREAK_EVEN = 250


def every(period, count, start=0, seconds=5):
    return [Arrival(start + period * turn, seconds) for turn in range(count)]


def as_they_end(arrivals, rental=RENTAL):
    """The timer after each step, and how often it learned, when asked as an executor asks it."""
    timer, timers, lessons = Timer(rental), [], 0
    for count, (at, seconds) in enumerate(arrivals, 1):
        if timer.is_stale(count, at + seconds):
            timer.learn(arrivals[max(0, count - MAX_ARRIVALS) : count], count, at + seconds)
            lessons += 1
        timers.append(timer.seconds)
    return timers, lessons


def learned(arrivals, timer=None):
    timer = timer or Timer(RENTAL)
    timer.learn(arrivals, len(arrivals), max((sum(each) for each in arrivals), default=0))
    return timer.seconds


@pytest.mark.parametrize("count", [0, 1])
def test_with_nothing_to_go_on_it_is_the_break_even_time(count):
    assert learned(every(1, count)) == pytest.approx(BREAK_EVEN)


@pytest.mark.parametrize("period", [8, 120, 200, 240])
def test_jobs_in_a_row_each_find_a_machine(period):
    timers, _ = as_they_end(every(period, 30))
    assert min(timers) >= period - 5


@pytest.mark.parametrize("period", [300, 3_600, 86_400])
def test_it_falls_to_zero_when_jobs_come_far_apart(period):
    timers, _ = as_they_end(every(period, 30))
    assert set(timers[5:]) == {0}


def test_one_close_pair_among_far_jobs_is_taken_for_luck():
    assert learned([*every(2_000, 20), Arrival(19 * 2_000 + 130, 5)]) == 0


def test_a_busy_past_does_not_keep_machines_through_a_quiet_night():
    timers, _ = as_they_end(every(20, 1_000) + every(900, 10, start=21_000))
    assert timers[999] > 0
    assert set(timers[1_002:]) == {0}


def test_it_rises_again_when_the_night_ends():
    timers, _ = as_they_end(every(900, 40) + every(60, 60, start=36_000))
    assert timers[39] == 0
    assert min(timers[80:]) > 0


def test_it_covers_the_gaps_within_bursts_and_not_those_between():
    bursts = [job for hour in range(12) for job in every(55, 12, start=3_600 * hour)]
    assert 50 <= learned(bursts) < BREAK_EVEN / 2


def test_dearer_waiting_keeps_machines_over_longer_gaps():
    hurried = replace(RENTAL, time_value_per_second=0.10 / 60)
    assert learned(every(600, 30)) == 0
    assert learned(every(600, 30), Timer(hurried)) >= 595


def test_steps_that_all_overlap_teach_nothing():
    """Those that reused their machines are still running."""
    overlapping = every(0.2, MAX_ARRIVALS, seconds=600)
    assert learned(overlapping) == pytest.approx(BREAK_EVEN)
    timer = Timer(RENTAL)
    learned(every(3_600, 10), timer)
    assert learned(overlapping, timer) == 0


def test_a_busy_fleet_weighs_earlier_lessons_until_they_are_old():
    wasteful, steady = every(7_000, 2, seconds=600) * 500, every(5, MAX_ARRIVALS, seconds=2)
    found = []
    for later in (0, 10 * 86_400):
        timer = Timer(RENTAL)
        for lesson in range(1, 31):
            timer.learn(wasteful, 1_000 * lesson, 8_000)
        timer.learn(steady, 31_000, 8_000 + later)
        found.append(timer.seconds)
    assert found[0] == 0 < found[1]


def test_the_order_of_the_arrivals_is_of_no_account():
    bursts = [job for hour in range(12) for job in every(55, 12, start=3_600 * hour)]
    assert learned(random.Random(0).sample(bursts, len(bursts))) == learned(bursts)


def test_a_new_timer_is_stale_once_any_step_has_ended():
    timer = Timer(RENTAL)
    assert not timer.is_stale(0, 0)
    assert timer.is_stale(1, 0)
    timer.learn(every(1, 500), 5_000, 505)
    assert not timer.is_stale(5_001, 506)
    assert timer.is_stale(5_001, 5_000)


def test_a_busy_fleet_learns_seldom():
    assert as_they_end(every(1, 2_000))[1] < 50


def test_it_follows_a_new_rental_and_keeps_within_the_longest_timer():
    timer = Timer(RENTAL)
    timer.rental = replace(RENTAL, startup_seconds=200)
    assert timer.seconds == pytest.approx(2 * BREAK_EVEN)
    timer.rental = replace(RENTAL, longest_timer_seconds=90)
    assert learned(every(80, 30), timer) == 90


def test_free_machines_are_kept_and_instant_ones_are_not():
    free = replace(RENTAL, rate_per_second=0)
    assert learned(every(1_000, 9), Timer(free)) == free.longest_timer_seconds
    assert affordable_seconds(60, free, 1) == 60
    assert learned(every(10, 9), Timer(Rental(1, 0, 0, 1))) == 0


@pytest.mark.parametrize(("left", "seconds"), [(1, 300), (0.01, 90), (0, 0), (-1, 0)])
def test_the_budget_cuts_the_timer(left, seconds):
    assert affordable_seconds(300, RENTAL, left) == pytest.approx(seconds)
