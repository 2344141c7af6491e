"""Jobs of more queries than a quote has time to probe, on a real DuckDB."""

from tender.v1 import estimator_pb2
from tender_estimator.probes import background, growth, trials
from tests.integration.estimator.test_probes import PROBE, events
from tests.support.estimator import quantile, running_estimator, sql_job, width
from tests.support.executor import ENDLESS_SQL
from tests.support.hard_sql import chained_aliases
from tests.support.servers import eventually

COLUMNS = "the size of the columns that it reads"
QUERIES = {f"q{n}": f"select max(id + {n}) from events" for n in range(8)}
NO_TIME = {"probe_seconds": 0.01, "probe_cells": 50_000}


def test_with_no_time_to_probe_a_large_job_is_priced_by_its_columns(tmp_path):
    others = {"small": "select max(id) from few", "made": "select sum(range) from range(1000)"}
    job = sql_job(QUERIES | others, [events(), events(1000, "few")])
    with running_estimator(tmp_path, **NO_TIME) as estimator:
        large, *_, small, made = estimator.estimate(job)
        [whole] = estimator.estimate(job, groups=[[task.name for task in job.tasks]])
    assert (large.basis, large.evidence) == (COLUMNS, estimator_pb2.EVIDENCE_KIND_COLUMNS)
    assert quantile(large) > 20 * quantile(small)
    assert width(large) < width(made)
    assert whole.basis.startswith(
        "the columns read for 9 of 10 tasks, and a very rough guess for 1"
    )


def test_the_background_reads_the_rest_for_every_estimator_of_the_host(tmp_path, monkeypatch):
    monkeypatch.setattr(background, "_NICENESS", 0)
    job, shared = sql_job(QUERIES, [events()]), NO_TIME | {"work_dir": tmp_path / "shared"}
    with (
        running_estimator(tmp_path / "a", background_probe_seconds=100, **shared) as first,
        running_estimator(tmp_path / "b", **shared) as second,
    ):
        assert second.estimate(job, groups=[list(QUERIES)])[0].basis.startswith(COLUMNS)
        first.estimate(job)
        eventually(lambda: list(tmp_path.glob("shared/probe-readings/background-*")), 200)
        [whole] = second.estimate(job, groups=[list(QUERIES)])
        assert whole.basis == f"{PROBE}, for all 8 tasks"
        kept = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
        assert b"confidential" not in kept
        more = sql_job(QUERIES | {"new": "select min(id) from events"}, [events()])
        assert "at the rate of the job's other queries" in second.estimate(more)[-1].basis


def test_a_query_that_holds_up_the_binder_costs_the_others_nothing(tmp_path, monkeypatch):
    """Only the subprocess is short of time, so however slowly it starts, it is heard."""
    orders = trials._orders
    monkeypatch.setattr(trials, "_orders", lambda *given: orders(*given) | {"seconds": 0})
    job = sql_job({"deaf": chained_aliases(30), "after": "from deaf", "fine": "select 1"}, [])
    with running_estimator(tmp_path, methods="probe") as estimator:
        deaf, after, fine = estimator.estimate(job)
    assert "guess" in deaf.basis and "guess" in after.basis
    assert fine.basis == PROBE


def test_a_huge_table_does_not_leave_the_others_too_few_rows_to_time(tmp_path, monkeypatch):
    rows, extrapolate = {}, growth.extrapolate

    def counted(subject, timed, provenance):
        rows[subject.task.name] = max(trial.rows for trial in timed)
        return extrapolate(subject, timed, provenance)

    monkeypatch.setattr(growth, "extrapolate", counted)
    queries = {"huge": "select max(id) from events", "usual": "select max(id) from some_events"}
    job = sql_job(queries, [events(10**12), events(10**6, "some_events")])
    with running_estimator(tmp_path, methods="probe", probe_cells=500_000) as estimator:
        _, usual = estimator.estimate(job)
    assert usual.basis == PROBE
    assert rows["usual"] > 100_000


def test_a_slow_table_is_given_up_and_the_queries_on_others_are_timed(tmp_path, monkeypatch):
    orders = trials._orders

    def with_endless_table(*given):
        changed = orders(*given) | {"seconds": 0}
        for table in changed["rungs"][0]:
            if table["name"] == "slow":
                table["sql"] = ENDLESS_SQL
        return changed

    monkeypatch.setattr(trials, "_orders", with_endless_table)
    job = sql_job({"a": "from slow", "b": "from few"}, [events(10, "slow"), events(10, "few")])
    with running_estimator(tmp_path, methods="probe") as estimator:
        slow, fine = estimator.estimate(job)
    assert "guess" in slow.basis
    assert fine.basis == PROBE
