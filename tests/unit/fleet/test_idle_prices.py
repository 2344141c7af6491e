"""How prices recover idle time."""

import pytest

from tender.fleet.idle_prices import Use, idle_markup, warm_fee
from tender.fleet.timer import Rental

RENTAL = Rental(0.4 / 3_600, 100, 60, 0.01 / 60)


def test_the_fee_is_a_warm_starts_part_of_the_idle_cost():
    assert warm_fee(Use(), RENTAL) == 0
    assert warm_fee(Use(idle=1, warm_starts=199), RENTAL) == pytest.approx(0.005)
    assert warm_fee(Use(idle=1, warm_starts=199, fees=1), RENTAL) == pytest.approx(0.005)


def test_the_first_warm_start_does_not_bear_all_that_went_before():
    assert 0 < warm_fee(Use(idle=RENTAL.launch_worth), RENTAL) < RENTAL.launch_worth / 10


def test_a_shortfall_at_most_doubles_it_and_a_surplus_at_most_cancels_it():
    fees = [warm_fee(Use(1, 0, 199, paid), RENTAL) for paid in (0, 0.96, 1.04, 9)]
    assert fees == pytest.approx([0.01, 0.007, 0.003, 0])


def test_fees_keep_up_with_an_idle_cost_that_rises():
    idle = fees = 0.0
    for count in range(1_000):
        idle += 0.002 if count < 500 else 0.005
        fees += warm_fee(Use(idle, 0, count, fees), RENTAL)
    assert fees == pytest.approx(idle, rel=0.05)


def test_it_never_drives_a_step_to_launch():
    dear = Use(idle=1_000)
    assert warm_fee(dear, RENTAL) == RENTAL.launch_worth
    behind_a_launch = RENTAL.startup_seconds * RENTAL.time_value_per_second
    assert 0 < warm_fee(dear, RENTAL, queued=True) < RENTAL.launch_worth - behind_a_launch


@pytest.mark.parametrize(
    ("use", "markup"), [(Use(), 0), (Use(1, 4), 0.25), (Use(9, 1), 2), (Use(1, 0), 0)]
)
def test_paid_for_capacity_is_marked_up_within_a_bound(use, markup):
    assert idle_markup(use, greatest=2) == markup
