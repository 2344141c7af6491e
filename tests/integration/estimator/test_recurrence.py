"""What the estimator tells an agent that weighs a trial."""

import pytest

from tender.v1 import estimator_pb2, job_pb2
from tests.support.estimator import configuration, quantile, running_estimator

OLD, NEW = configuration(machine="old"), configuration(machine="new")


@pytest.fixture
def alice(tmp_path):
    with running_estimator(tmp_path, probe_seconds=0.001) as estimator:
        yield estimator.of("alice")


def commands(*names, size_bytes=100):
    tasks = [{"name": n, "reads": ["f"], "command": {"command": f"run {n}"}} for n in names]
    return job_pb2.Job(files=[{"name": "f", "size_bytes": size_bytes}], tasks=tasks)


def nightly(day):
    table = {"name": "t", "rows": 1_000 + day, "columns": [{"name": "a", "type": "BIGINT"}]}
    task = {"name": "q", "reads": ["t"], "sql": {"query": f"select a from t where a = {day}"}}
    return job_pb2.Job(tables=[table], tasks=[task])


def test_purchases_are_the_consumers_own_finished_contracts(alice):
    job = commands("a", "b")
    past = {"job": "a", "machine": "old", "nodes": 1, "vcpus": 1, "memory_gib": 4}
    imported = [past | {"input_size": 1, "seconds": 10}]
    alice.stub.ImportRuns(estimator_pb2.ImportRunsRequest(job=job, runs=imported), timeout=120)
    for other in ("bob", ""):
        alice.of(other).record(job, {"a": 10, "b": 10}, OLD)

    def purchases(job):
        return alice.estimate(job, [OLD], [[task.name for task in job.tasks]])[0].purchases

    assert (purchases(job), alice.of("").estimate(job, [OLD])[0].purchases) == (0, 0)
    alice.record(job, {"a": 1}, OLD, completed=False)
    for _ in range(2):
        alice.record(job, {"a": 10, "b": 10}, OLD, contract_id="told twice")
    assert (purchases(job), purchases(commands("a", "c"))) == (1, 0)


def test_hardware_is_tried_by_any_run_but_not_for_a_far_larger_input(alice):
    job, roomy = commands("a"), configuration(1, 16, machine="old")
    alice.record(job, {"a": 10}, OLD)
    alice.record(job, {"a": 1}, configuration(1, 2, machine="old"), completed=False, exhausted=True)
    asked = [
        configuration(machine="old", spot=True),
        configuration(1, 2, machine="old"),
        NEW,
        roomy,
    ]
    estimates = alice.estimate(job, asked)
    assert [each.tried for each in estimates] == [True, True, False, False]
    assert (estimates[3].memory_ratio, estimates[3].opaque) == (4, True)
    assert 0 < estimates[2].log_noise < 0.5
    assert not alice.estimate(commands("a", size_bytes=10_000), [OLD])[0].tried


@pytest.mark.parametrize(("seconds", "tried"), [(10, False), (1_000, True)])
@pytest.mark.parametrize("days", [(1, 1, 1, 1), (1, 2, 3, 4)], ids=["same", "new literals"])
def test_a_trial_that_surprises_is_learned_of_its_own_machine(alice, days, seconds, tried):
    for day in days[:2]:
        alice.record(nightly(day), {"q": 100}, OLD)
    larger = configuration(2, machine="old")
    assert [each.opaque for each in alice.estimate(nightly(1), [larger, NEW])] == [False, True]
    alice.record(nightly(days[2]), {"q": seconds}, NEW)
    old, new = alice.estimate(nightly(days[3]), [OLD, NEW])
    assert (new.purchases, old.caution, "3 runs of this job" in new.basis) == (3, "", True)
    # It is believed, or else it is worth a second trial.
    assert new.tried is (tried or quantile(new) < 15)


def test_a_trial_counts_at_the_next_quote_however_long_the_history(alice):
    job = commands("a")
    for _ in range(20):
        alice.record(job, {"a": 100}, OLD)
    alice.estimate(job, [OLD, NEW])
    alice.record(job, {"a": 30}, NEW)
    assert quantile(alice.estimate(job, [OLD, NEW])[1]) == pytest.approx(30, rel=0.1)


def test_a_cut_off_on_a_new_machine_does_not_close_the_one_that_worked(alice):
    job, larger = commands("a"), configuration(2, 8, machine="old")
    alice.record(job, {"a": 10}, OLD)
    alice.record(job, {"a": 40}, larger, completed=False)
    worked, stopped = alice.estimate(job, [OLD, larger])
    assert (worked.caution, quantile(worked, 0.95) < 20) == ("", True)
    assert quantile(stopped) > 40
    alice.record(job, {"a": 40}, OLD, completed=False)
    assert quantile(alice.estimate(job, [OLD])[0], 0.95) > 40
