"""Going direct, from a measured run, with honest bidders and with a winner that lies."""

import math

import pytest

from tender.v1.terms_pb2 import DirectEstimate, MeasuredStep
from tender_gateway.tendering.directs import checked_direct, median_direct
from tender_gateway.tendering.restatement import Delivered, restate
from tests.support.puppet import direct_estimate


def step(seconds, vcpus=2, configuration="other", **more):
    return MeasuredStep(configuration=configuration, vcpus=vcpus, work_seconds=seconds, **more)


def restated(directs, *steps, clock=20, quoted=20, moved_bytes=0):
    return restate(directs, Delivered("winner", quoted, clock, moved_bytes, steps))


def figures(direct):
    return pytest.approx((direct.expected_seconds, direct.expected_cost_nanos / 1e9))


def test_the_measured_work_gets_the_machines_startup_loading_and_unbilled_transfer():
    cold = direct_estimate(
        500,
        startup_seconds=100,
        load_seconds=8,
        transfer_bytes_per_second=1_000,
        billing={"billed_startup_share": 0.5, "rounding_seconds": 5, "fixed_nanos": 10**9},
    )
    direct = restated([cold], step(10), moved_bytes=3_000)
    assert figures(direct) == (100 + 8 + 10 + 3, 1 + 0.001 * 70)
    assert direct.restatement.measured and not direct.restatement.capped


def test_a_short_job_pays_the_minimum():
    direct = restated([direct_estimate(9, billing={"minimum_seconds": 60})], step(2))
    assert figures(direct) == (2, 0.06)


@pytest.mark.parametrize(
    ("share", "vcpus", "seconds"),
    [(1, 8, 16), (0, 8, 4), (0.8, 8, 8), (0.8, 1, 2.4), (None, 8, 4), (None, 1, 2)],
)
def test_work_is_carried_by_amdahls_law_and_in_doubt_to_the_shorter_time(share, vcpus, seconds):
    direct = restated([direct_estimate(30, parallel_share=share)], step(4, vcpus))
    assert direct.expected_seconds == pytest.approx(seconds)


def test_steps_that_ran_side_by_side_run_in_turn_after_one_startup():
    direct = restated([direct_estimate(60, startup_seconds=5)], *[step(18)] * 3)
    assert direct.expected_seconds == 5 + 3 * 18


def test_a_run_that_started_the_default_machine_gives_its_own_startup():
    told = [direct_estimate(9, startup_seconds=100, load_seconds=50)]
    cold = step(10, configuration="default", startup_seconds=7, load_seconds=1)
    assert figures(restated(told, cold)) == (18, 0.018)
    assert restated(told, step(10, configuration="default")).expected_seconds == 160
    assert restated(told, step(10, startup_seconds=0)).expected_seconds == 160
    cold.startup_seconds = 9_000
    assert restated(told, cold).expected_seconds == 160


def test_crowded_cores_can_only_lower_the_forecast():
    slow, quick = (restated([direct_estimate(5)], step(s, crowded=True)) for s in (15, 3))
    assert (slow.expected_seconds, slow.restatement.measured) == (5, False)
    assert (quick.expected_seconds, quick.restatement.measured) == (3, True)


@pytest.mark.parametrize("lie", [[step(9_000)], [step(19, 9_000)], [step(19)] * 500])
def test_invented_work_is_capped_by_the_clock_or_the_rivals_forecast(lie):
    def seconds(forecast, quoted):
        directs = [
            direct_estimate(9_000, agent="winner", parallel_share=1),
            direct_estimate(forecast, agent="rival", parallel_share=1),
        ]
        direct = restated(directs, *lie, quoted=quoted)
        assert direct.restatement.capped
        return direct.expected_seconds

    assert seconds(forecast=5, quoted=20) == 20
    assert seconds(forecast=50, quoted=20) == 50
    assert seconds(forecast=50, quoted=40) == 25
    assert seconds(forecast=50, quoted=0.001) == 100


@pytest.mark.parametrize("rivals", [1, 2, 3])
@pytest.mark.parametrize(
    "lie",
    [
        direct_estimate(0.001, 3_600, "winner"),
        direct_estimate(10, 3.6, "winner", {"minimum_seconds": 9_000}),
        direct_estimate(10, 3.5, "winner", {"billed_startup_share": 0}, startup_seconds=9_000),
        direct_estimate(10, 3.5, "winner", transfer_bytes_per_second=1),
    ],
)
def test_an_invented_machine_gives_no_more_than_a_rivals(lie, rivals):
    honest = [direct_estimate(10, agent=f"rival{n}") for n in range(rivals)]
    direct = restated([lie, *honest], step(10), moved_bytes=9_000)
    assert direct.expected_seconds < 10.001 and direct.expected_cost_nanos <= 10**7
    assert direct.restatement.checked


def test_a_winner_with_no_rival_is_marked_unchecked():
    old = DirectEstimate(agent="rival", expected_seconds=1)
    assert not restated([direct_estimate(9, agent="winner"), old], step(1)).restatement.checked


@pytest.mark.parametrize("steps", [[], [step(math.nan)], [step(-1)], [step(1), step(1, 0)]])
def test_with_no_sound_measure_the_forecast_stands_within_the_same_cap(steps):
    direct = restated([direct_estimate(50)], *steps, quoted=40)
    assert (direct.expected_seconds, direct.restatement.measured) == (25, False)


def test_an_estimate_without_parts_is_a_last_resort_and_is_never_restated():
    old, whole = DirectEstimate(expected_seconds=1), direct_estimate(9)
    assert (median_direct([old]), median_direct([old, old, whole])) == (old, whole)
    assert restated([old], step(1)) is None


@pytest.mark.parametrize(
    "fault",
    [
        {"startup_seconds": -1},
        {"load_seconds": math.nan},
        {"transfer_bytes_per_second": 0},
        {"vcpus": 0},
        {"parallel_share": 1.5},
        {"billing": {"fixed_nanos": -1}},
        {"billing": {"minimum_seconds": math.inf}},
        {"billing": {"billed_startup_share": 2}},
    ],
)
def test_an_estimate_with_a_part_out_of_range_is_dropped(fault):
    assert checked_direct("ada", direct_estimate(9, **fault)) is None


def test_a_bidder_cannot_pass_for_another_or_call_its_own_estimate_checked():
    told = direct_estimate(9, agent="rival")
    told.restatement.checked = True
    assert checked_direct("ada", told) == direct_estimate(9, agent="ada")
