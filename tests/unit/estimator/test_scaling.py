"""From trials to a reading, to a configuration, to a group: all without a clock."""

from dataclasses import replace

import numpy as np
import pytest

from tender.core.estimation import Calibration, Prediction
from tender.v1 import job_pb2
from tender_estimator.forecasts import Forecast
from tender_estimator.groups import group_estimate
from tender_estimator.guesses import guess
from tender_estimator.job_history.setbacks import Risk
from tender_estimator.lru import LruCache
from tender_estimator.probes.growth import Provenance, extrapolate
from tender_estimator.probes.readings import Reading
from tender_estimator.probes.trials import Trial
from tender_estimator.probes.usage import Usage
from tender_estimator.probes.uses import Parsed, Uses
from tender_estimator.scaling import Reads, evidence, failure_probability
from tender_estimator.tasks import Subjects
from tests.support.estimator import configuration, sql_job, width

GIB = 2**30
READING = Reading("probe", "a probe", "duckdb", 0.01, 10.0, 0.3, 0.1 * GIB, 0, 10**7)


def read(*trials, rows=1_000_000):
    trials = [replace(each, own_rows=each.own_rows or each.rows) for each in trials]
    subject = Subjects(sql_job({"q": "from t"}, [job_pb2.Table(name="t", rows=rows)]))["q"]
    return extrapolate(subject, trials, Provenance("probe", "a probe", 0.3))


def test_the_fixed_cost_is_not_multiplied_and_a_slow_repeat_is_ignored():
    trials = [Trial(0.5 + n * 1e-5, rows=n, work=n, held_bytes=10 * n) for n in (5_000, 50_000)]
    reading = read(*trials, replace(trials[1], seconds=3.0))
    assert reading.fixed_seconds == pytest.approx(0.5, rel=0.01)
    assert 10 < reading.work_seconds < 13
    assert reading.memory_bytes == pytest.approx(1e7, rel=0.01)


def test_work_that_grows_with_the_square_is_extrapolated_so():
    reading = read(*(Trial(n * n * 1e-8, rows=n, work=n * n) for n in (1_000, 10_000)))
    assert 1e4 < reading.work_seconds < 1.5e4


def test_a_task_that_reads_only_a_total_does_not_grow_with_the_tables_behind_it():
    trials = Trial(0.002, rows=1_000, own_rows=1), Trial(0.003, rows=16_000, own_rows=1)
    reading = read(*trials, rows=10**10)
    assert reading.fixed_seconds + reading.work_seconds < 0.003


def test_a_trial_that_was_cut_short_is_a_lower_bound_and_says_so():
    reading = read(Trial(0.001, rows=1_000), Trial(2.0, rows=10_000, cut=True))
    assert reading.work_seconds > 200
    assert reading.log_spread > 1
    assert "cut short" in reading.basis


def test_a_difference_that_is_lost_in_noise_widens_the_reading():
    clear = read(Trial(0.01, rows=1_000), Trial(0.1, rows=16_000))
    lost = read(Trial(0.1, rows=1_000), Trial(0.1, rows=16_000))
    assert lost.log_spread > 2 * clear.log_spread


def test_threads_help_only_an_input_that_has_row_groups_for_them():
    def speedup(reading):
        return (
            evidence(reading, configuration(1)).seconds
            / evidence(reading, configuration(8)).seconds
        )

    assert 3 < speedup(READING) < 8
    assert speedup(replace(READING, rows=50_000)) == 1


def test_other_machines_and_engines_are_wider_and_calibrated_apart():
    places = [{}, {"provider": "ec2"}, {"provider": "rds", "engine": "postgresql"}]
    local, ec2, rds = (evidence(READING, configuration(**place)) for place in places)
    assert local.log_spread < ec2.log_spread < rds.log_spread
    assert len({local.source, ec2.source, rds.source}) == 3
    assert "another engine" in rds.basis


def test_the_serial_share_falls_as_the_work_grows():
    def speedup(work_seconds):
        reading = replace(READING, fixed_seconds=0, work_seconds=work_seconds)
        return work_seconds / evidence(reading, configuration(16)).seconds

    assert speedup(1e-4) == pytest.approx(1 / (0.08 + 0.92 / 16), rel=1e-3)
    assert speedup(1e-4) < speedup(0.3) < speedup(1e3)
    assert speedup(1e3) == pytest.approx(1 / (0.02 + 0.98 / 16), rel=1e-3)


def test_a_second_thread_adds_a_quarter_and_a_quicker_core_is_quicker_throughout():
    def on(vcpus, **facts):
        return evidence(READING, configuration(vcpus, provider="ec2", **facts), 5.0)

    assert on(1).seconds / on(2, cores=1).seconds == pytest.approx(1.25, rel=0.01)
    assert on(4, core_speed=10).seconds == pytest.approx(on(4).seconds / 2)
    assert on(4, core_speed=5).log_spread < on(4, core_speed=10).log_spread < on(4).log_spread
    assert on(4, machine="m7i.xlarge") == on(4, cores=2, core_speed=5.94)


def test_noise_between_two_measurements_of_this_host_moves_no_local_estimate():
    plain = evidence(READING, configuration())
    assert evidence(READING, configuration(core_speed=3.6), 5.4) == plain
    assert evidence(READING, configuration(core_speed=2), 6).seconds == pytest.approx(3 * 10.01)


def wide_table_task():
    columns = [job_pb2.Column(name=f"c{n}", type="BIGINT") for n in range(10)]
    table = job_pb2.Table(name="t", rows=10**9, size_bytes=32 * GIB, columns=columns)
    return Subjects(sql_job({"q": "select sum(c1) from t"}, [table]))["q"]


def test_the_columns_that_are_not_in_memory_are_read_at_the_disks_rate_whatever_the_cores():
    subject = wide_table_task()
    read_bytes = Usage([subject], Parsed([Uses({("t", "c1")}, [], {}, {})])).read_bytes(subject)
    reading = replace(READING, fixed_seconds=0, memory_bytes=0, read_bytes=read_bytes)
    reads = Reads.of(subject, "duckdb", [READING, reading])

    def on(vcpus, memory_gib, rate=GIB / 10):
        machine = configuration(vcpus, memory_gib, provider="ec2", read_bytes_per_second=rate)
        return evidence(reading, machine, 5.0, reads)

    assert on(4, 8).seconds == on(64, 8).seconds == pytest.approx(3.2 * (1 - 8 / 32) * 10)
    assert "limited by the disk" in on(4, 8).basis
    assert on(4, 32) == on(4, 16, rate=0)
    assert on(64, 1, rate=0).seconds == pytest.approx(3.2 * GIB * (1 - 8 / 32) / 500e6)
    assert Reads.of(subject, "postgresql", [reading]) == Reads(8e10, 8e10)


def test_a_guess_heeds_cores_speed_and_the_disk():
    subject = wide_table_task()

    def on(vcpus, **facts):
        machine = configuration(vcpus, 16, provider="ec2", **facts)
        return guess(subject, machine, Calibration(), 5.0, Reads.of(subject, "duckdb")).seconds

    assert on(8, cores=4) == pytest.approx(on(5))
    assert on(4, core_speed=2.5) == pytest.approx(2 * on(4))
    assert on(64, read_bytes_per_second=GIB / 10) == pytest.approx(160, abs=0.1)


def test_outgrowing_the_memory_is_slower_and_fails_if_it_cannot_spill():
    hungry, roomy, tight = (
        replace(READING, memory_bytes=8 * GIB),
        configuration(1, 64),
        configuration(1, 1),
    )
    assert evidence(hungry, tight).seconds > 1.5 * evidence(hungry, roomy).seconds
    assert "outgrow" in evidence(hungry, tight).basis
    assert failure_probability(hungry, roomy) == 0 < failure_probability(hungry, tight) < 0.1
    assert failure_probability(replace(hungry, pinned_bytes=8 * GIB), tight) > 0.8


def test_a_group_is_wider_than_independent_tasks_and_narrower_than_one():
    logs = np.sort(np.random.default_rng(1).normal(0, 0.4, 1000))
    task = Forecast(Prediction(logs, "a probe"), Risk(0.01), "probe", hurried=False)
    one, many = group_estimate([task], 200), group_estimate([task] * 25, 200)
    assert np.mean(many.seconds) == pytest.approx(25 * np.mean(one.seconds), rel=0.02)
    assert width(one) ** 0.5 < width(many) < width(one) ** 0.85  # independent: the power 0.2
    assert 0.01 < many.failure_probability < 1 - 0.99**25


def test_a_cache_drops_what_was_used_longest_ago_and_what_is_old():
    cache = LruCache(most_bytes=20, lifetime_seconds=1000)
    cache.put("a", 1, 10)
    cache.put("b", 2, 10)
    cache.get("a")
    cache.put("c", 3, 10)
    assert [cache.get(key) for key in "abc"] == [1, None, 3]
    expired = LruCache(20, lifetime_seconds=-1)
    expired.put("a", 1, 10)
    assert expired.get("a") is None
