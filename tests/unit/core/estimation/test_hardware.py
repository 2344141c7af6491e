"""What the model knows of a machine before a job has run on it."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import estimation_data as data
from benchmarks.estimation_prior import fitted
from tender.core.estimation import Pool, Question, Run
from tender.core.estimation._start import from_scout
from tender.core.hardware import core_equivalents, ec2_processor
from tests.support.reference import reference


def medians(runs, *questions, pool=None):
    return [each.quantile(0.5) for each in (pool or Pool()).model(runs).predict(questions)]


def on(machine, vcpus=8, memory_gib=32, size=1, **facts):
    return Question("job", machine, 1, vcpus, memory_gib, size, **facts)


@pytest.mark.parametrize(
    ("name", "processor"),
    [
        ("c7g.xlarge", "Graviton3"),
        (" M7I-flex.Large", "Xeon Sapphire Rapids"),
        ("db.r6g.2xlarge", "Graviton2"),
        ("c7a.metal-48xl", "EPYC Genoa"),
        ("c5", None),
        ("c5.example.com", None),
        ("local", None),
    ],
)
def test_an_ec2_type_is_known_by_its_name(name, processor):
    assert getattr(ec2_processor(name), "name", None) == processor


def test_the_facts_agree_with_their_source():
    with reference("data/prices/ec2_hardware_2026-07.csv").open() as file:
        types = [row for row in csv.DictReader(file) if row["cores"]]
    wrong = [
        row["instance_type"]
        for row in types
        if ec2_processor(row["instance_type"]).cores(float(row["vcpus"])) != float(row["cores"])
    ]
    assert wrong == ["u-6tb1.56xlarge"]  # The one size of its family with one thread a core.
    with reference("data/prices/ec2_core_speed.csv").open() as file:
        for row in csv.DictReader(file):
            speed = ec2_processor(row["instance_type"]).core_speed
            assert speed == pytest.approx(float(row["specint_single_base"]), rel=0.08)


def test_a_second_thread_adds_a_quarter():
    assert [core_equivalents(threads, 4) for threads in (2, 4, 6, 8, 64)] == [2, 4, 4.5, 5, 5]


def test_whole_and_faster_cores_shorten_a_job_on_a_type_that_it_never_used():
    run = Run("job", "m6i.2xlarge", 1, 8, 32, 1, 600)
    old, whole, newest = medians([run], *map(on, ("m5a.2xlarge", "m7g.2xlarge", "m8g.2xlarge")))
    assert old == pytest.approx(600 * 4.94 / 2.91, rel=0.15)
    assert 600 / 1.6 < whole < 600 / 1.15
    assert newest == pytest.approx(whole * 4.8 / 6.17, rel=0.08)


def test_stated_facts_count_as_a_name_does_and_a_machine_without_any_is_in_more_doubt():
    model = Pool().model([Run("job", "a", 1, 8, 32, 1, 600, cores=4, core_speed=4.94)])
    named, stated, unknown = model.predict(
        [on("m8g.2xlarge"), on("b", cores=8, core_speed=6.17), on("b")]
    )
    assert stated.quantile(0.5) == pytest.approx(named.quantile(0.5))
    rated, unrated = model.predict([on("b", cores=4, core_speed=5), on("b", cores=4)])
    assert unrated.log_spread > 1.2 * rated.log_spread
    assert unknown.quantile(0.5) > named.quantile(0.5)


@pytest.mark.parametrize("before", [None, 7.0])
def test_a_new_measurement_of_a_machine_does_not_move_the_times_that_it_has_shown(before):
    runs = [Run("job", "local", 1, 8, 32, 1, 10, core_speed=before)] * 3
    assert medians(runs, on("local", cores=4, core_speed=9)) == pytest.approx([10], rel=0.01)


@pytest.mark.parametrize("other", [on("local", 16), on("local", 4, 16), on("elsewhere")])
def test_a_gap_between_machines_that_no_law_explains_is_believed(other):
    quick = Run("job", other.machine, 1, other.vcpus, other.memory_gib, 1, 5)
    runs = [*(Run("job", "local", 1, 8, 32, 1, seconds) for seconds in (200, 205)), quick]
    assert medians(runs, on("local"), other) == pytest.approx([202, 5], rel=0.1)


def test_more_work_is_expected_to_gain_more_from_more_cores():
    def gain(seconds):
        [time] = medians([Run("job", "local", 1, 8, 32, 1, seconds)], on("local", 32))
        return seconds / time

    assert 1 < gain(0.02) < gain(2_000) / 1.3 < 4


def test_a_measured_peak_places_the_cliff():
    plain = Run("job", "local", 1, 8, 64, 1, 100)
    small, large = (Pool().model([replace(plain, peak_memory_gib=gib)]) for gib in (0.5, 30))

    def chance_of_slowing(model, question, seconds=150):
        return 1 - model.predict([question])[0].probability_within(seconds)

    tight = on("local", memory_gib=4)
    assert chance_of_slowing(small, tight) < 0.1 < chance_of_slowing(Pool().model([plain]), tight)
    assert chance_of_slowing(large, tight) > 0.4
    assert chance_of_slowing(large, on("local", memory_gib=60)) < 0.1
    assert medians([replace(plain, peak_memory_gib=60)], tight) == medians([plain], tight)


def test_the_shipped_prior_is_not_for_a_program_on_a_small_machine():
    def both(nodes):
        runs, question = [Run("job", "a", nodes, 2, 8, 1, 900)], replace(on("a"), nodes=nodes)
        return [medians(runs, question, pool=pool) for pool in (Pool(), Pool.fit([], blank=True))]

    shipped, blank = both(1)
    assert shipped == blank
    shipped, blank = both(8)
    assert shipped < blank


def test_an_unknown_job_is_expected_to_suffer_as_others_did_from_little_memory():
    runs = [
        Run("hungry", f"kind {gib}", nodes, 4, gib, 1, 3_600 / nodes / gib**0.5)
        for gib in (8, 16, 32)
        for nodes in (2, 4, 8)
    ]
    pool = Pool.fit(runs, blank=True).for_newcomer()
    asked = [Question("new", "a", 4, 4, gib, 1) for gib in (1, 8, 16, 32)]
    expected = [2**0.5, 2**0.5, 1, 0.5**0.5]
    assert list(map(pool.memory_slowness, asked)) == pytest.approx(expected, rel=1e-3)
    assert pool.memory_slowness(on("a", memory_gib=1)) == 1


def test_the_shipped_prior_is_what_scout_teaches():
    refitted = fitted(data.scout(reference(data.SCOUT), reference(data.MACHINES)))
    for name, values in json.loads(from_scout().to_json()).items():
        np.testing.assert_allclose(getattr(refitted, name), values, atol=0.03)


def test_a_newcomer_learns_nothing_of_the_jobs_left_out():
    jobs = data.synthetic(0, 1, (2, 4), 1)
    pool, blank = Pool.fit(jobs["job 0"], blank=True), Pool.fit([], blank=True)
    case = [Run("job", "a", 2, 2, 8, 1, 900)], replace(on("a"), nodes=8)
    assert medians(*case, pool=pool.for_newcomer(["job 0"])) == medians(*case, pool=blank)
    assert medians(*case, pool=pool.for_newcomer()) != medians(*case, pool=blank)
