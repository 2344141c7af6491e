"""Queries never seen, on a real DuckDB. Times are compared only where they differ a hundredfold."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from filelock import FileLock

from tender import tpch
from tender.errors import BadInput
from tender.v1 import job_pb2
from tender_estimator.probes import trials
from tender_estimator.probes.cache import ProbeCache
from tender_estimator.probes.readings import Reading
from tests.support.estimator import (
    configuration,
    described,
    quantile,
    running_estimator,
    sql_job,
    width,
)
from tests.support.executor import ENDLESS_SQL, sql_task
from tests.support.hard_sql import NESTED_ARRAYS
from tests.support.sql_work import export_task, session_task
from tests.support.tpch import tpch_tables

PROBE = "a probe on synthesised tables"


@pytest.fixture
def estimator(tmp_path):
    with running_estimator(tmp_path, probe_cells=200_000) as running:
        yield running


def events(rows=10**8, name="events"):
    table = job_pb2.Table(name=name, rows=rows)
    table.columns.add(name="id", type="BIGINT", distinct=rows, min="1", max=str(rows))
    table.columns.add(name="note", type="VARCHAR", distinct=rows, mean_bytes=20)
    table.columns[1].common_values.add(value="confidential", frequency=0.1)
    return table


@pytest.mark.parametrize(
    ("method", "options", "basis"),
    [
        ("probe", {}, PROBE),
        ("probe", {"minimal": True}, "minimal statistics"),
        ("sample", {"sample": 0.05}, "shared sample"),
        ("optimiser", {}, "optimiser"),
    ],
)
def test_each_method_reads_tpch(tmp_path, method, options, basis):
    queries = dict(list(tpch.queries().items())[:: 3 if options else 1])
    job = sql_job(queries, described(tpch_tables(), tmp_path / "cache", **options))
    with running_estimator(tmp_path, methods=method, probe_cells=100_000) as estimator:
        estimates = estimator.estimate(job)
    assert [basis in each.basis for each in estimates] == [True] * len(queries)
    assert all(list(each.seconds) == sorted(each.seconds) for each in estimates)


@pytest.mark.parametrize("method", ["probe", "optimiser"])
def test_size_and_the_work_in_tasks_between_decide_the_estimate(tmp_path, method):
    queries = {
        "small": "from few order by note",
        "large": "from events where id > $least order by note",
        "after": "select count(distinct note) from large",
        "summed": "select sum(id) as total from events",
        "after_sum": "select total + 1 from summed",
    }
    job = sql_job(queries, [events(10**9), events(10, "few")])
    job.parameters["least"].integer = 5
    with running_estimator(tmp_path, methods=method, probe_cells=500_000) as estimator:
        estimates = estimator.estimate(job)
    assert all(method in each.basis for each in estimates)
    small, large, after, _, after_sum = map(quantile, estimates)
    assert large > 100 * small
    assert after > 100 * after_sum


def test_a_join_that_grows_with_the_square_is_seen_to_although_it_is_cut_short(
    tmp_path, monkeypatch
):
    """The usual sizes are reported as cut short, and the smaller ones that follow really run."""
    run_trials, rounds = trials.run_trials, []

    def cut_short_at_first(inquiry, rungs, **options):
        rounds.append(rungs)
        if len(rounds) > 1:
            return run_trials(inquiry, rungs, **options)
        return {each: [trials.Trial(1.0, rows=20_000, cut=True)] for each in inquiry.subjects}

    monkeypatch.setattr(trials, "run_trials", cut_short_at_first)
    pairs = "select count(*) from events a join events b on (a.id * b.id) % 1000 = 7"
    job = sql_job({"pairs": pairs}, [events(10**7)])
    with running_estimator(tmp_path, methods="probe") as estimator:
        [estimate] = estimator.estimate(job)
    assert (len(rounds), estimate.basis) == (2, PROBE)
    assert quantile(estimate) > 1e4


def test_a_query_that_never_ends_is_cut_short_and_says_so(tmp_path, monkeypatch):
    """Only the subprocess is short of time, so however slowly it starts, it is heard."""
    orders = trials._orders
    monkeypatch.setattr(trials, "_orders", lambda *given: orders(*given) | {"seconds": 5})
    with running_estimator(tmp_path, methods="probe") as estimator:
        [estimate] = estimator.estimate(sql_job({"endless": ENDLESS_SQL}, []))
    assert estimate.basis == f"{PROBE} that was cut short"


def test_state_that_cannot_spill_makes_failure_likely_on_a_small_machine(estimator):
    job = sql_job({"q": "select median(id) from events"}, [events(10**9)])
    small, large = estimator.estimate(job, [configuration(1, 1), configuration(1, 256)])
    assert small.failure_probability > 0.5
    assert large.failure_probability < 0.01


def test_where_made_up_values_break_a_query_the_optimiser_answers_more_widely(estimator):
    queries = {"cast": "select sum(note::date - date '2020-01-01') from events"}
    queries["fine"] = "select max(note) from events"
    cast, fine = estimator.estimate(sql_job(queries, [events()]))
    assert (cast.basis, fine.basis) == ("the optimiser's row estimates", PROBE)
    assert width(cast) > 10


def test_a_probe_reads_and_writes_no_file_outside_and_keeps_no_value(estimator, tmp_path):
    (tmp_path / "private.csv").write_text("a\n1\n")
    queries = {
        "reads": f"select * from '{tmp_path}/private.csv'",
        "writes": f"copy (select 1) to '{tmp_path}/written.csv'",
        "fine": "select count(*) from events where note = 'confidential'",
    }
    job = sql_job(queries, [events()])
    reads, writes, fine = estimator.estimate(job)
    assert "guess" in reads.basis
    assert "guess" in writes.basis
    assert fine.basis == PROBE
    assert not (tmp_path / "written.csv").exists()
    estimator.record(job, {"fine": 1.0})
    kept = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"confidential" not in kept
    assert b"events" not in kept


def test_statistics_that_make_no_sense_still_get_an_answer(estimator):
    table = events(2**62)
    table.columns[0].MergeFrom(job_pb2.Column(nulls=-5, distinct=-1, min="inf", max="x"))
    table.columns[1].common_values[0].frequency = table.columns[1].mean_bytes = float("nan")
    broken = job_pb2.Table(name="odd", rows=-3, sample=b"no", columns=[{"name": "x", "type": "?"}])
    job = sql_job({"a": "from events", "b": "from odd", "c": "((((" * 2000}, [table, broken])
    assert all(0 < quantile(each) < float("inf") for each in estimator.estimate(job))


def test_estimators_on_one_host_probe_a_job_once_between_them(tmp_path):
    job = sql_job({"q": "select max(note) from events"}, [events()])
    with ExitStack() as stack, ThreadPoolExecutor(3) as threads:
        three = [
            stack.enter_context(running_estimator(tmp_path / name, work_dir=tmp_path / "shared"))
            for name in "abc"
        ]
        first, *others = threads.map(lambda each: each.estimate(job), three)
    assert first[0].basis == PROBE
    assert others == [first, first]


def test_behind_another_probe_it_answers_in_time_with_a_guess_that_it_does_not_keep(
    estimator, tmp_path
):
    job = sql_job({"q": "select max(note) from events"}, [events()])
    with FileLock(tmp_path / "probes" / "probe.lock"):
        assert "guess" in estimator.estimate(job, timeout=6)[0].basis
    assert estimator.estimate(job)[0].basis == PROBE


def test_a_small_query_does_not_queue_behind_another_jobs_probe(estimator, tmp_path):
    job = sql_job({"q": "select max(note) from events"}, [events(1_000)])
    with FileLock(tmp_path / "probes" / "probe.lock"), ThreadPoolExecutor() as threads:
        answer = threads.submit(estimator.estimate, job, timeout=600)
        assert "guess" in answer.result(60)[0].basis


def test_sql_that_would_keep_the_parser_for_hours_is_still_probed(estimator):
    job = sql_job({"q": f"{NESTED_ARRAYS}, note from events"}, [events(1_000)])
    assert PROBE in estimator.estimate(job)[0].basis


def test_probes_are_recalibrated_by_what_other_queries_really_took(estimator):
    job = sql_job({f"q{n}": f"select max(note) as c{n} from events" for n in range(16)}, [events()])
    before = [quantile(each) for each in estimator.estimate(job)]
    estimator.record(job, {f"q{n}": 5 * before[n] for n in range(15)})
    assert 3 < quantile(estimator.estimate(job)[15]) / before[15] <= 5
    assert estimator.scores()["probe, duckdb, local"].median_error_factor == pytest.approx(5, 0.01)


def test_data_that_has_grown_past_all_experience_is_probed_again(estimator):
    def job(rows):
        return sql_job({"q": "select max(note) from events"}, [events(rows)])

    estimator.record(job(100), {"q": 0.01})
    [estimate] = estimator.estimate(job(10**6))
    assert "1 run of this job" in estimate.basis
    assert PROBE in estimate.basis


def test_a_reading_is_gone_after_its_retention_and_a_torn_one_is_ignored(tmp_path):
    reading = Reading("probe", "a probe", "duckdb", 0, 1, 0.3, 0, 0, 1)
    kept, expired = ProbeCache(tmp_path, 3600), ProbeCache(tmp_path, -1)
    kept.put("key", reading, hurried=False)
    (tmp_path / "torn").write_text('{"reading": ')
    kept.forget()
    assert (kept.get("key").reading, kept.get("torn"), expired.get("key")) == (reading, None, None)
    expired.forget()
    assert list(tmp_path.iterdir()) == []


def test_a_misspelt_method_is_refused_at_the_start(tmp_path):
    with (
        pytest.raises(BadInput, match="Did you mean 'optimiser'"),
        running_estimator(tmp_path, methods="optimizer"),
    ):
        pass


@pytest.mark.parametrize("method", ["probe", "optimiser"])
def test_a_scripts_macros_variables_and_exports_are_probed_with_its_queries(tmp_path, method):
    script = {
        "definitions": ["macro later() as table from events where id > getvariable('least')"],
        "variables": {"least": "cell"},
        "settings": {"default_order": "desc"},
    }
    export = {"file": "out", "format": "json", "partition_by": "k"}
    tasks = [
        sql_task("cell", "select 5"),
        sql_task("plain", "from events where id > 5 order by note", "events"),
        session_task("scripted", "from later() order by note", "events", **script),
        export_task("copied", "select id % 2 k, note from scripted", "scripted", **export),
    ]
    with running_estimator(tmp_path, methods=method, probe_cells=100_000) as estimator:
        estimates = estimator.estimate(job_pb2.Job(tables=[events(10**9)], tasks=tasks))
    assert all(method in each.basis for each in estimates)
    cell, *large = map(quantile, estimates)
    assert min(large) > 100 * cell
