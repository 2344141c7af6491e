"""No estimate is a trap with no way out, and one consumer's odd runs spoil nobody else's quotes."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest
import sqlalchemy as sa

from tender.core.estimation import Run
from tender.errors import BadInput
from tender.runtime.database import MICROS, now_us
from tender.runtime.migrations import open_database
from tender.v1 import estimator_pb2
from tender_estimator import schema
from tender_estimator.history import store
from tender_estimator.history.fading import DAY, HOUR
from tender_estimator.history.store import Entry
from tender_estimator.job_history.kinship import JobRuns
from tender_estimator.probes.prober import Prober
from tender_estimator.probes.readings import Reading
from tender_estimator.tasks import Subjects
from tests.integration.estimator.test_history import MIGRATIONS, command, import_runs, past, query
from tests.support.estimator import configuration, quantile, running_estimator, sql_job, width

SMALL, LARGE = configuration(1, 2), configuration(2, 8)
OUT_OF_MEMORY = {"completed": False, "exhausted": True}
READING = Reading("probe", "a probe", "duckdb", 0.1, 0.1, 0.3, 0, 0, 1)


@pytest.fixture
def wait(monkeypatch):
    """Moves the estimator's clock on."""
    ahead = [0.0]
    monkeypatch.setattr(store, "now_us", lambda c: now_us(c) + round(ahead[0] * MICROS))
    monkeypatch.setattr(store.History, "now", lambda _: time.time() + ahead[0])
    monkeypatch.setattr("tender_estimator.estimates._ANSWER_SECONDS", -1)
    monkeypatch.setattr("tender_estimator.models._REFIT_SECONDS", 0)
    return lambda seconds: ahead.__setitem__(0, ahead[0] + seconds)


@pytest.fixture
def readings(monkeypatch):
    """What every probe finds, so that nothing hangs on this machine's speed."""
    found = [READING]
    monkeypatch.setattr(Prober, "probe", lambda *_: None)
    monkeypatch.setattr(Prober, "readings", lambda *_: (found, True))
    return found


@pytest.fixture
def estimator(tmp_path, wait, readings):
    with running_estimator(tmp_path) as running:
        yield running


@pytest.fixture
def ann(estimator):
    return estimator.of("ann")


@pytest.fixture
def bob(estimator):
    return estimator.of("bob")


def chance(consumer, job, deadline=600, on=None):
    [estimate] = consumer.estimate(job, on and [on])
    return (1 - estimate.failure_probability) * np.mean(np.array(estimate.seconds) <= deadline)


def mean(consumer, job):
    return np.mean(consumer.estimate(job)[0].seconds)


def test_running_out_of_memory_counts_against_that_very_job_and_hardly_its_relatives(ann, bob):
    ann.record(query(), {"q": 1}, **OUT_OF_MEMORY)
    assert chance(ann, query()) < 0.25
    assert 0.75 < chance(ann, query(10)) < 1
    assert chance(ann, query(rows=10)) == 1
    assert 0.95 < chance(bob, query()) == chance(bob, query(10)) < 1


def test_no_number_of_failures_or_of_tasks_lifts_the_bound_on_relatives(ann, bob):
    for least in range(10):
        ann.record(query(least), {"q": 1}, **OUT_OF_MEMORY)
    texts = {f"q{n}": f"select sum(x) from t where x > {100 + n}" for n in range(40)}
    job = sql_job(texts, query().tables)
    (own,), (others,) = (each.estimate(job, groups=[list(texts)]) for each in (ann, bob))
    assert 0 < others.failure_probability < 0.05 < own.failure_probability <= 0.2


def test_a_job_that_outgrew_the_largest_machine_says_when_it_is_tried_again_and_then_is(ann, wait):
    for pause_minutes in (15, 60):
        ann.record(command(), {"q": 1}, **OUT_OF_MEMORY)
        [estimate] = ann.estimate(command())
        assert "ran out of memory or disk on a machine of 4 GiB" in estimate.caution
        assert f"again in {pause_minutes} min, or now with a lower min_on_time" in estimate.caution
        assert estimate.basis.endswith(estimate.caution)
        wait(60 * (pause_minutes - 1))
        assert chance(ann, command()) < 0.25
        wait(120)
        assert 0.55 < chance(ann, command()) < 0.65
    wait(150 * DAY)
    assert chance(ann, command()) > 0.95


def test_tomorrow_it_still_goes_to_the_larger_machine(ann, wait):
    ann.record(query(), {"q": 1}, SMALL, **OUT_OF_MEMORY)
    ann.record(query(10), {"q": 0.1}, SMALL)
    wait(DAY)
    small, large = ann.estimate(query(), [SMALL, LARGE])
    assert (small.failure_probability, large.failure_probability) == (0.8, 0)
    assert large.caution == ""
    ann.record(query(), {"q": 1}, SMALL)
    assert ann.estimate(query(), [SMALL, LARGE])[0].failure_probability < 0.25


def test_a_failure_that_is_only_foreseen_leaves_the_largest_machine_a_try(ann, readings):
    readings[0] = replace(READING, memory_bytes=2**40, pinned_bytes=2**40)
    small, large = ann.estimate(query(), [SMALL, LARGE])
    assert large.failure_probability < 0.5 < small.failure_probability


def test_a_run_that_was_stopped_bounds_that_very_job_for_a_while(ann, bob, wait):
    ann.record(query(), {"q": 600}, completed=False)
    assert chance(ann, query(), 599) == 0
    assert "again in 15 min, or now with a later deadline" in ann.estimate(query())[0].caution
    for consumer, job in ((ann, query(10)), (ann, query(rows=10)), (bob, query())):
        assert mean(consumer, job) < 0.5
    wait(HOUR)
    assert chance(ann, query(), 20) > 0.55
    assert quantile(ann.estimate(query())[0], 0.95) > 600
    wait(30 * DAY)
    assert mean(ann, query()) < 0.5


def test_a_query_that_is_stopped_with_one_literal_after_another_is_expected_to_be_slow(ann):
    for least in range(4):
        ann.record(query(least), {"q": 600}, completed=False)
    assert 0.55 < chance(ann, query(10), 599) < 0.7


def test_a_run_that_is_cancelled_early_changes_nothing(ann):
    [before] = ann.estimate(query())
    ann.record(query(), {"q": 0.01}, completed=False)
    assert ann.estimate(query()) == [before]


@pytest.mark.parametrize("usual_runs", [1, 5])
def test_one_slow_run_is_a_passing_doubt_for_its_owner_and_nothing_to_others(
    ann, bob, wait, usual_runs
):
    for number in range(usual_runs):
        ann.record(command(), {"q": 1 + number / 50})
    ann.record(command(), {"q": 181})
    assert 0.7 < chance(ann, command(), 5) < 0.95
    assert mean(bob, command()) < 1.5
    wait(20 * HOUR)
    assert mean(ann, command()) < 1.5


def test_runs_held_up_by_one_sleep_are_one_accident_and_three_apart_are_a_change(ann, wait):
    for job, apart_seconds in ((command("asleep"), 1), (command("changed"), HOUR)):
        for seconds in (1, 1.02, 0.98, 1.01, 0.99, 1, 181, 182, 180):
            ann.record(job, {"q": seconds})
            wait(apart_seconds)
    assert chance(ann, command("asleep"), 5) > 0.95
    assert quantile(ann.estimate(command("changed"))[0]) == pytest.approx(181, rel=0.1)


def test_a_slow_first_run_is_believed_for_its_owner_until_it_fades(ann, bob, wait):
    new = mean(bob, command())
    ann.record(command(), {"q": 181})
    assert mean(bob, command()) < 1.2 * new
    assert mean(ann, command("another")) == new
    wait(23 * HOUR)
    assert chance(ann, command(), 20) == 0
    wait(DAY)
    assert chance(ann, command(), 20) > 0.6
    wait(30 * DAY)
    assert mean(ann, command()) < 1.2 * new


def test_a_long_job_is_given_time_to_finish_next_month_and_is_then_known(ann, wait):
    ann.record(command(), {"q": 7200})
    wait(30 * DAY)
    assert chance(ann, command(), 20) > 0.9
    assert 10 * quantile(ann.estimate(command())[0], 0.95) > 2 * 7200
    ann.record(command(), {"q": 7200})
    wait(30 * DAY)
    assert quantile(ann.estimate(command())[0], 0.05) > 5000


def test_slow_literals_and_large_inputs_neither_shut_out_nor_blur_quick_ones(ann):
    for seconds in (600, 610, 590):
        ann.record(query(), {"q": seconds})
        ann.record(command(size_bytes=10**9), {"q": seconds})
    assert chance(ann, query(10), 5) > 0.6
    assert chance(ann, command(size_bytes=1000), 20) > 0.6
    ann.record(query(10), {"q": 2})
    assert quantile(ann.estimate(query(10))[0]) == pytest.approx(2, rel=0.1)
    assert quantile(ann.estimate(query())[0]) == pytest.approx(600, rel=0.1)


def test_consumers_share_a_history_as_far_as_their_runs_agree(estimator, ann, bob):
    job = command("python main.py")
    bob.record(job, {"q": 2})
    for seconds in (600, 610, 590, 605):
        ann.record(job, {"q": seconds})
    assert mean(bob, job) < 2.5
    assert mean(ann, job) > 500
    for name in ("cat", "dan"):
        estimator.of(name).record(job, {"q": 600})
    assert "6 runs of this job" in ann.estimate(job)[0].basis
    assert chance(estimator.of("eve"), job, 400) < 0.05


def test_one_consumers_errors_recalibrate_its_own_quotes_and_barely_anothers(ann, bob):
    bob.record(command(), {"q": 1})
    [known], [new] = bob.estimate(command()), bob.estimate(command("new"))
    for number in range(6):
        for seconds in (100, 390):
            ann.record(command(f"step {number}"), {"q": seconds})
    assert bob.estimate(command()) == [known]
    [after] = bob.estimate(command("new"))
    assert 1 < quantile(after) / quantile(new) < 1.51
    assert width(after) == pytest.approx(width(new))
    assert quantile(ann.estimate(command("new"))[0]) > 10 * quantile(new)


def test_a_consumers_own_recalibration_fades_and_only_nudges_a_known_job(ann, wait):
    ann.record(command(), {"q": 1})
    for number in range(6):
        for seconds in (100, 18_100):
            ann.record(command(f"step {number}"), {"q": seconds})
    assert quantile(ann.estimate(command())[0]) < 2
    wait(100 * DAY)
    ann.record(command(), {"q": 1})
    assert quantile(ann.estimate(command("new"))[0]) < 1.5


def test_one_consumers_slow_runs_on_a_machine_do_not_teach_that_it_is_slow(estimator, ann, bob):
    bob.record(command(), {"q": 1}, SMALL)
    for number in range(4):
        ann.record(command(f"step {number}"), {"q": 1}, SMALL)
        ann.record(command(f"step {number}"), {"q": 181}, LARGE)
    import_runs(estimator, [])  # fits the pool now
    [estimate] = bob.estimate(command(), [LARGE])
    assert "4 other jobs" in estimate.basis
    assert quantile(estimate, 0.95) < 3


def test_ordinary_runs_on_other_machines_and_inputs_still_teach_other_jobs():
    places = [(1, 1, 100), (2, 1, 55), (4, 1, 40), (4, 8, 290)]
    entries = [Entry(Run("j", "local", 1, n, n, size, s), scope="ann") for n, size, s in places]
    assert JobRuns(entries).lessons() == entries


def test_an_imported_lower_bound_still_shapes_the_model(estimator, bob):
    runs = [past("q", 30), past("q", 900, memory_gib=1, unfinished=True)]
    import_runs(estimator, runs, job=command())
    [estimate] = bob.estimate(command(), [configuration(1, 1)])
    assert "1 unfinished" in estimate.basis
    assert min(estimate.seconds) >= 900


def test_a_repeat_may_add_the_scope_but_a_scope_must_be_a_name(estimator, ann):
    for each in (estimator, ann):
        each.record(command(), {"q": 1}, contract_id="c")
    assert estimator.scores()["all"].runs == 1
    with pytest.raises(BadInput, match="consumer_scope"):
        estimator.of("\0").estimate(command())
    with pytest.raises(BadInput, match="consumer_scope"):
        request = estimator_pb2.RecordRunsRequest(contract_id="d", consumer_scope="x" * 201)
        estimator.stub.RecordRuns(request)


def test_an_earlier_history_opens_as_the_operators_and_its_traps_fade(tmp_path, database_url):
    released = tmp_path / "released"
    released.mkdir()
    (released / "0001_history.py").write_bytes((MIGRATIONS / "0001_history.py").read_bytes())
    then = round((time.time() - HOUR) * MICROS)
    errors = json.dumps({"guess, command, local": [[3.0, 1.6]] * 20})
    with open_database(database_url, "estimator", released) as old, old.transaction() as writing:
        for at, (text, batch) in enumerate({"failed": "contract c", "past": "import i"}.items()):
            subject, when = Subjects(command(text))["q"], {"recorded_at_us": then + at}
            job = {"job": subject.history_key("")} | when
            run = {"variant": subject.variant, "machine": "local", "nodes": 1, "vcpus": 1}
            run |= {"memory_gib": 4, "input_size": 10**6, "seconds": 30}
            run |= {"completed": text == "past", "exhausted": text == "failed"}
            writing.execute(schema.runs.insert().values(job | run))
            writing.execute(schema.jobs.insert().values(job | {"runs_added": 1}))
            writing.execute(schema.batches.insert().values({"id": batch, "digest": ""} | when))
        writing.execute(schema.state.update().values(runs_added=2, calibration=errors))
    with running_estimator(tmp_path, database_url=database_url) as estimator:
        ann = estimator.of("ann")
        assert ann.estimate(command("failed"))[0].failure_probability == 0.4
        assert quantile(ann.estimate(command("past"))[0]) == pytest.approx(30, rel=0.05)
        assert quantile(ann.estimate(command("new"))[0]) > 8
    with open_database(database_url, "estimator", MIGRATIONS) as new, new.reading() as reading:
        rows = reading.execute(sa.select(schema.runs.c["scope", "imported"]).order_by("id"))
        assert list(rows) == [("", False), ("", True)]
