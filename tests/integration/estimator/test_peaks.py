"""What the estimator makes of peak memory, and of machines' cores and speeds."""

from dataclasses import replace

import pytest

from tender.core.estimation import Pool, Question, Run
from tender.errors import BadInput, IdReused
from tender.runtime.migrations import open_database
from tender.sdk.operator import _past_run
from tender.v1 import estimator_pb2
from tender_estimator.fingerprints import digest
from tender_estimator.history.fading import DAY, HOUR
from tender_estimator.history.marks import Marks
from tender_estimator.history.store import Entry, History
from tender_estimator.job_history.kinship import JobRuns
from tender_estimator.job_history.model import JobHistory
from tender_estimator.tasks import Subjects
from tests.integration.estimator.test_history import MIGRATIONS, command, import_runs, past, query
from tests.integration.estimator.test_traps import (  # noqa: F401
    LARGE,
    READING,
    SMALL,
    ann,
    bob,
    estimator,
    readings,
    wait,
)
from tests.support.estimator import configuration

# ruff: noqa: F811
GIB = 2**30


def failures(consumer, job, machines=(SMALL, LARGE)):
    return [each.failure_probability for each in consumer.estimate(job, list(machines))]


def stored(folder, job):
    with open_database(f"sqlite:///{folder}/estimator.db", "estimator", MIGRATIONS) as database:
        return [each.run for each in History(database).latest(Subjects(job)["q"].history_key(""))]


def need_gib(runs, input_bytes, engine="command"):
    """Each run is an input's size and a peak in GiB, latest first."""
    entries = [Entry(Run("j", "m", 1, 1, 64, size, 9, peak_memory_gib=gib)) for size, gib in runs]
    need = JobRuns(entries).seen_by("", "").peaks.need(engine, input_bytes, 0)
    return need and need.size_bytes / GIB


def test_facts_and_peaks_are_stored_from_contracts_and_from_imports(estimator, tmp_path):
    job = command()
    estimator.record(job, {"q": 5})
    estimator.record(job, {"q": 5}, configuration(4, cores=2, core_speed=6.5), peak_gib=1.5)
    old = Run("q", "m", 1, 8, 4, 1, 5, cores=4, core_speed=3, peak_memory_gib=2)
    assert import_runs(estimator, [_past_run(old)], job=job).added == 1
    facts = [(run.cores, run.core_speed, run.peak_memory_gib) for run in stored(tmp_path, job)]
    assert facts == [(4, 3, 2), (2, 6.5, 1.5), (None, None, None)]
    as_released = past("q", 5, machine="m", vcpus=8)
    assert import_runs(estimator, [as_released], job=job).added == 0


def test_facts_that_cannot_be_are_refused_by_name(estimator):
    with pytest.raises(BadInput, match="cannot have held"):
        estimator.record(command(), {"q": 5}, peak_gib=-1)
    with pytest.raises(BadInput, match="core_speed"):
        estimator.estimate(command(), [configuration(core_speed=float("nan"))])
    with pytest.raises(BadInput, match="Run 1: peak_memory_gib"):
        import_runs(estimator, [past("j", 5, peak_memory_gib=-2)])


def test_a_retry_across_an_upgrade_is_the_same_request(estimator, tmp_path):
    job = command()
    estimator.record(job, {"q": 5}, contract_id="agent")
    estimator.record(job, {"q": 5}, contract_id="agent", peak_gib=1)
    with pytest.raises(IdReused):
        estimator.record(job, {"q": 6}, contract_id="agent", peak_gib=1)

    request = estimator_pb2.RecordRunsRequest(contract_id="estimator", job=job)
    request.runs.add(task="q", configuration=SMALL, seconds=5, peak_memory_bytes=GIB)
    with open_database(f"sqlite:///{tmp_path}/estimator.db", "estimator", MIGRATIONS) as database:
        whole = digest(request.SerializeToString(deterministic=True))
        History(database).add("contract estimator", [whole], [Entry(stored(tmp_path, job)[0])])
    estimator.stub.RecordRuns(request, timeout=120)
    assert len(stored(tmp_path, job)) == 2


def test_a_command_is_kept_off_a_machine_that_its_peak_exceeds(ann):
    ann.record(command("unmeasured"), {"q": 9}, LARGE)
    ann.record(command("fits"), {"q": 9}, LARGE, peak_gib=1)
    assert failures(ann, command("unmeasured")) == failures(ann, command("fits")) == [0, 0]
    for _ in range(3):  # Its script was more modest then.
        ann.record(command(), {"q": 9}, SMALL, peak_gib=0.1)
    ann.record(command(), {"q": 9}, LARGE, peak_gib=3)
    ann.record(command(), {"q": 9}, LARGE, peak_gib=3)
    ann.record(command(), {"q": 9}, LARGE, peak_gib=3)
    small, large = ann.estimate(command(), [SMALL, LARGE])
    assert (small.failure_probability, large.failure_probability) == (pytest.approx(0.9), 0)
    assert "it held 3 GiB of memory" in small.caution
    assert not large.caution
    assert failures(ann, command(size_bytes=10**5))[0] > 0.85, "so small an input is not the cause"


def test_a_peak_is_no_trap(ann, wait):
    ann.record(command(), {"q": 9}, LARGE, peak_gib=3)
    [alone] = ann.estimate(command(), [SMALL])
    assert alone.failure_probability > 0.85
    assert "tried again in 15 min" in alone.caution
    wait(HOUR)
    assert failures(ann, command(), [SMALL]) == [pytest.approx(0.4)]
    wait(60 * DAY)
    assert failures(ann, command())[0] < 0.02


def test_a_peak_that_is_only_scaled_never_rules_out_the_largest_machine(ann):
    ann.record(command(size_bytes=GIB), {"q": 9}, LARGE, peak_gib=4)
    small, large = ann.estimate(command(size_bytes=5 * GIB), [SMALL, LARGE])
    assert small.failure_probability > 0.85
    assert large.failure_probability == pytest.approx(0.4)
    assert "about 19.5 GiB for this input" in large.caution


def test_a_peak_counts_little_against_other_packages_and_less_against_other_consumers(
    ann, bob, wait
):
    job, newer = command(), command()
    job.requirements.append("numpy==1.26")
    newer.requirements.append("numpy==2.1")
    ann.record(job, {"q": 9}, LARGE, peak_gib=6)
    assert failures(ann, newer) == [pytest.approx(1 / 3), pytest.approx(0, abs=0.01)]
    assert failures(ann, newer, [SMALL]) == [pytest.approx(0.2)]
    [theirs] = bob.estimate(job, [SMALL])
    assert (theirs.failure_probability, theirs.caution) == (pytest.approx(0.04), "")
    wait(10 * HOUR)
    assert failures(bob, job)[0] < 0.001


def test_one_consumers_peak_is_in_no_other_model():
    run = Run("j", "m", 1, 1, 8, 1, 9, peak_memory_gib=6)
    job = JobRuns([Entry(run, scope="ann"), Entry(replace(run, peak_memory_gib=1))])

    def peaks(entries):
        return [entry.run.peak_memory_gib for entry in entries]

    assert peaks(job.seen_by("ann", "").entries) == [6, 1]
    assert peaks(job.seen_by("bob", "").entries) == peaks(job.lessons()) == [None, 1]


def test_a_querys_peak_replaces_the_probes_guess_for_its_own_line_alone(ann, bob, readings):
    readings[:] = [replace(READING, memory_bytes=8 * GIB, pinned_bytes=8 * GIB)]
    ann.record(query(), {"q": 0.2}, LARGE, peak_gib=0.1)
    [own] = ann.estimate(query(), [SMALL])
    assert (own.failure_probability, "outgrow" in own.basis) == (0, False)
    for consumer, job in ((bob, query()), (ann, query(6)), (ann, query(rows=10**8))):
        assert failures(consumer, job)[0] > 0.8

    readings[:] = [replace(READING, memory_bytes=2**20, pinned_bytes=2**20)]
    bob.record(query(), {"q": 0.2}, LARGE, peak_gib=6)
    small, _ = bob.estimate(query(), [SMALL, LARGE])
    assert small.failure_probability > 0.8
    assert "outgrow" in small.basis
    assert failures(ann, query()) == [0, 0]


def test_with_no_probe_only_a_query_that_cannot_spill_fails_by_its_peak(ann, readings):
    readings.clear()
    spilling, pinning = query(), query()
    pinning.tasks[0].sql.query = "select MEDIAN (x) from t"
    for job in (spilling, pinning):
        ann.record(job, {"q": 0.2}, configuration(4, 16), peak_gib=8)
    assert failures(ann, spilling) == [0, 0]
    small, large = failures(ann, pinning)
    assert small > 0.7 > 0.25 > large > 0
    assert failures(ann, pinning, [SMALL]) == [pytest.approx(0.4)]


def test_a_peak_is_scaled_by_what_its_runs_show():
    assert need_gib([(GIB, 2.125)], 3 * GIB) == pytest.approx(6.125)
    assert need_gib([(GIB, 2.125)], 1000 * GIB) == pytest.approx(20.125)
    assert need_gib([(1000, 2)], 5000) == pytest.approx(2, rel=1e-3)
    assert need_gib([(2 * GIB, 2), (GIB, 2)], 8 * GIB) == 2
    assert need_gib([(2 * GIB, 3), (GIB, 2)], 4 * GIB) == 5
    assert need_gib([(GIB, 1), (GIB, 2), (GIB, 1), (GIB, 9)], GIB) == 2
    assert need_gib([(GIB, 2)], GIB, "spark") is None


def test_the_allowance_for_a_machine_goes_by_its_cores_and_their_speed():
    def slowdown(one, other):
        marks = (
            Marks.asked(Question("j", name, 1, vcpus, 8, 1, **facts))
            for name, vcpus, facts in (one, other)
        )
        return float(next(marks).slowdown_to(next(marks))[0])

    whole, threaded = {"cores": 4, "core_speed": 6}, {"cores": 2, "core_speed": 3}
    assert slowdown(("a", 4, whole), ("b", 4, threaded)) == pytest.approx(4 / 2.5 * 2)
    assert slowdown(("b", 4, threaded), ("a", 4, whole)) == 1
    assert slowdown(("a", 4, whole), ("b", 64, {"cores": 64, "core_speed": 3})) == 2
    assert slowdown(("b", 4, {}), ("b", 4, threaded)) == 1
    assert slowdown(("a", 4, whole), ("b", 2, {})) == 2
    assert slowdown(("c7a.xlarge", 4, {}), ("c4.xlarge", 4, {})) > 2


def test_the_model_is_given_the_facts_of_a_machine_for_a_job_that_never_ran(monkeypatch):
    history, asked = JobHistory(Pool(), []), []
    monkeypatch.setattr(type(history._model), "predict", lambda _, each: asked.extend(each))
    history.predict([Question("j", "m", 1, 4, 8, 5, cores=2, core_speed=7)], "")
    assert [(each.cores, each.core_speed) for each in asked] == [(2, 7)]
