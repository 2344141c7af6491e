"""What the estimator learns from runs. Commands need no probe, so nothing here hangs on a clock."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa

import tender_estimator
from tender.core.estimation import MAX_JOB_RUNS
from tender.errors import BadInput, IdReused, LimitExceeded, Unauthenticated
from tender.runtime.channel import connect
from tender.runtime.migrations import open_database
from tender.v1 import estimator_pb2, estimator_pb2_grpc, job_pb2
from tender_estimator import schema
from tender_estimator.history.store import History
from tests.support.estimator import configuration, quantile, running_estimator, sql_job, width
from tests.support.schema import schema_differences
from tests.support.servers import eventually

MIGRATIONS = Path(tender_estimator.__file__).with_name("migrations")


@pytest.fixture
def estimator(tmp_path):
    with running_estimator(tmp_path) as running:
        yield running


def command(text="sort data", size_bytes=10**6):
    task = {"name": "q", "reads": ["data"], "command": {"command": text}}
    return job_pb2.Job(files=[{"name": "data", "size_bytes": size_bytes}], tasks=[task])


def query(least=5, rows=10**6):
    table = job_pb2.Table(name="t", rows=rows, columns=[{"name": "x", "type": "BIGINT"}])
    return sql_job({"q": f"select sum(x) from t where x > {least}"}, [table])


def past(job, seconds, **others):
    usual = {"machine": "local", "nodes": 1, "vcpus": 1, "memory_gib": 4, "input_size": 1}
    return {"job": job, "seconds": seconds} | usual | others


def import_runs(estimator, runs, **fields):
    return estimator.stub.ImportRuns(estimator_pb2.ImportRunsRequest(runs=runs, **fields), 120)


def test_migrations_build_the_declared_tables(database_url):
    with open_database(database_url, "estimator", MIGRATIONS) as database:
        assert schema_differences(database, schema.metadata, "estimator") == []


def test_a_query_known_with_two_literals_is_not_probed_with_more_or_on_grown_data(
    estimator, tmp_path
):
    for seconds in (99, 101, 100, 102, 98):
        estimator.record(query(), {"q": seconds})
    estimator.record(query(6), {"q": 100})
    [same], [other], [grown] = map(estimator.estimate, (query(), query(7), query(rows=2 * 10**6)))
    assert quantile(same) == pytest.approx(100, rel=0.03)
    assert "6 runs of this job" in same.basis
    assert quantile(other) == pytest.approx(100, rel=0.05)
    assert width(other) > 1.5 * width(same)
    assert "other literals" in other.basis
    assert 130 < quantile(grown) < 220
    assert list((tmp_path / "probes").iterdir()) == []


def test_a_command_never_seen_is_not_run_and_gets_a_wide_guess_that_says_so(estimator, tmp_path):
    job = command(f"touch {tmp_path}/ran")
    [small], [large] = estimator.estimate(job), estimator.estimate(command(size_bytes=10**10))
    assert width(small) > 50
    assert "guess" in small.basis
    assert quantile(large) > 100 * quantile(small)
    assert not (tmp_path / "ran").exists()


def test_a_guess_borrows_from_other_jobs_of_its_kind_alone(estimator):
    spark = job_pb2.Job(tasks=[{"name": "q", "spark": {"script": "a.py"}}])
    [before] = estimator.estimate(spark)
    for number in range(20):
        estimator.record(command(f"step {number}"), {"q": 50 + number})
    [new] = estimator.estimate(command("another"))
    assert 25 < quantile(new) < 80
    assert "other commands" in new.basis
    assert quantile(estimator.estimate(spark)[0]) == pytest.approx(quantile(before))


def test_a_run_that_was_cut_off_is_a_lower_bound_and_no_failure(estimator):
    estimator.record(command(), {"q": 500}, completed=False)
    [estimate] = estimator.estimate(command())
    assert min(estimate.seconds) >= 500
    assert estimate.failure_probability == 0


def test_running_out_of_memory_counts_against_that_much_memory_and_less(estimator):
    estimator.record(command(), {"q": 5}, configuration(1, 2), completed=False, exhausted=True)
    estimator.record(command(), {"q": 9}, configuration(1, 8))
    sizes = [configuration(1, gib) for gib in (1, 2, 8)]
    less, same, more = (e.failure_probability for e in estimator.estimate(command(), sizes))
    assert less == same > 0.5
    assert more == 0


def test_a_contract_counts_once_across_replicas_and_restarts(tmp_path, database_url):
    def replica():
        return running_estimator(tmp_path, database_url=database_url)

    with replica() as one, replica() as other, ThreadPoolExecutor(4) as threads:
        assert "guess" in other.estimate(command())[0].basis
        sent = [(each, f"c{n}") for n in range(3) for each in (one, other)]
        list(threads.map(lambda s: s[0].record(command(), {"q": 7}, contract_id=s[1]), sent))
        other.estimate(command())
        one.record(command(), {"q": 7})
        eventually(lambda: "4 runs of this job" in other.estimate(command())[0].basis)
        with pytest.raises(IdReused):
            one.record(command(), {"q": 8}, contract_id="c0")
    with replica() as restarted:
        assert quantile(restarted.estimate(command())[0]) == pytest.approx(7, rel=0.05)
        assert restarted.scores()["all"].runs == 4


def test_the_report_scores_each_run_against_what_was_said_before_it(estimator):
    assert estimator.scores()["all"].runs == 0
    for seconds in np.random.default_rng(3).lognormal(np.log(4000), 0.2, 60):
        estimator.record(command(), {"q": seconds})
    scores = estimator.scores()
    assert scores["guess, command, local"].median_error_factor > 1000
    assert (scores["all"].runs, scores["history"].runs) == (60, 55)
    [ninety] = [each for each in scores["history"].coverage if each.level == 0.9]
    assert 0.8 <= ninety.covered < 1
    assert 1.5 < ninety.width_factor < 3
    assert len(scores["all"].reliability) > 10


def test_imported_runs_become_the_named_tasks_history_once(estimator):
    runs = [past("q", 60, input_size=2), past("q", 30), past("q", 31), past("other", 5)]
    first, second = (import_runs(estimator, runs, job=query()) for _ in range(2))
    assert (first.added, first.matched, second.added) == (4, 3, 0)
    assert quantile(estimator.estimate(query(rows=2 * 10**6))[0]) == pytest.approx(60, rel=0.1)


def test_a_commands_imported_runs_need_no_engine_and_sql_among_commands_is_duckdbs(estimator):
    import_runs(estimator, [past("q", 30)], job=command())
    estimator.record(query(), {"q": 3}, configuration(engine="duckdb"))
    for job in (command(), query()):
        [estimate] = estimator.estimate(job, [configuration(engine="command")])
        assert "1 run of this job" in estimate.basis


def test_other_jobs_imported_runs_teach_how_a_machine_never_used_compares(estimator):
    slowness = {"local": 1, "old": 3}
    runs = [past(f"j{n}", (9 + n) * by, machine=m) for n in range(12) for m, by in slowness.items()]
    import_runs(estimator, runs)
    estimator.record(command(), {"q": 10})
    assert 18 < quantile(estimator.estimate(command(), [configuration(machine="old")])[0]) < 40


def test_history_is_bounded_and_forgotten_after_its_retention(tmp_path, database_url):
    with running_estimator(tmp_path, database_url=database_url) as estimator:
        import_runs(
            estimator, [past("a", 1 + n) for n in range(MAX_JOB_RUNS + 50)] + [past("b", 1)]
        )
        estimator.record(query(), {"q": 3})
    with open_database(database_url, "estimator", MIGRATIONS) as database:

        def counts():
            kept = (schema.runs, schema.jobs, schema.outcomes, schema.batches)
            with database.reading() as connection:
                return [connection.scalar(sa.select(sa.func.count()).select_from(t)) for t in kept]

        History(database).forget(3600)
        assert counts() == [MAX_JOB_RUNS + 2, 3, 1, 2]
        History(database).forget(-1)
        assert counts() == [0, 0, 0, 0]


def test_bad_requests_are_refused_with_their_cause_and_add_nothing(estimator):
    with pytest.raises(BadInput, match="no task 'r'"):
        estimator.estimate(command(), groups=[["r"]])
    with pytest.raises(BadInput, match="vcpus"):
        estimator.estimate(command(), [configuration(0)])
    with pytest.raises(BadInput, match="position 3"):
        groups = [{"tasks": ["q"], "configurations": [3]}]
        estimator.stub.Estimate(estimator_pb2.EstimateRequest(job=command(), groups=groups))
    with pytest.raises(LimitExceeded, match="20,000"):
        estimator.estimate(command(), [configuration()] * 201, [["q"]] * 100)
    with pytest.raises(BadInput, match="nan seconds"):
        estimator.record(command(), {"q": float("nan")})
    with pytest.raises(BadInput, match="Run 2: seconds"):
        import_runs(estimator, [past("q", 1), past("q", -1)], job=command())
    assert "guess" in estimator.estimate(command())[0].basis


def test_only_its_agent_is_served(estimator):
    with connect(estimator.address, "tender_other") as channel, pytest.raises(Unauthenticated):
        estimator_pb2_grpc.EstimatorServiceStub(channel).Estimate(estimator_pb2.EstimateRequest())
