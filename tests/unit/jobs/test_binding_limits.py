"""SQL that is too hard to check is refused, from any caller, and leaves nothing running."""

import enum
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import psutil
import pytest

from tender.errors import BadInput, LimitExceeded
from tender.jobs import queries
from tender.sql import bounded, dialects
from tender.v1 import job_pb2
from tests.support.hard_sql import NESTED_ARRAYS, chained_aliases, huge_constant
from tests.support.servers import eventually


@pytest.fixture
def limit(monkeypatch):
    return lambda **lower: monkeypatch.setattr(queries, "LIMITS", queries.LIMITS._replace(**lower))


def worker():
    return psutil.Process(bounded.call("os:getpid", queries.LIMITS))


@pytest.mark.parametrize(
    ("sql", "dialect", "lower", "words"),
    [
        (chained_aliases(22), "duckdb", {"part_seconds": 0.3}, "0.3 s of processor time"),
        (NESTED_ARRAYS, "postgresql", {"part_seconds": 0.3}, "0.3 s of processor time"),
        (huge_constant(30_000_000), "duckdb", {"memory_bytes": 2**28}, "0.25 GiB of memory"),
        ("from range(sleep_ms(600000)::int)", "duckdb", {"part_seconds": 0.3}, "0.3 s"),
    ],
    ids=["aliases", "translation", "constant", "sleep"],
)
def test_hard_sql_is_refused_with_the_limit_and_its_process_is_gone(
    prepared, limit, sql, dialect, lower, words
):
    used = worker()
    limit(**lower)
    with pytest.raises(LimitExceeded, match=f"^sql: checking the SQL .* limit of {words}"):
        prepared(sql=sql, dialect=dialect)
    assert not used.is_running()


def test_an_allocation_that_the_kernel_refuses_is_no_mistake_to_pass_over(prepared, limit):
    limit(memory_bytes=2**28)
    with pytest.raises(LimitExceeded, match=r"0\.25 GiB of memory"):
        prepared(sql="select * from range(len(range(1500000000)))", dialect="postgresql")


def test_many_queries_share_one_limit_for_the_job(prepared, limit):
    limit(total_seconds=0.05)
    with pytest.raises(LimitExceeded, match=r"0\.05 s of processor time for one job"):
        prepared(sql=[chained_aliases(7)] * 500)


def test_other_threads_are_served_while_one_is_held_up(prepared, limit):
    limit(part_seconds=600)
    prepared(sql="select 0 from orders")
    held = worker()
    before = held.cpu_times().user
    with ThreadPoolExecutor(9) as threads:
        slow = threads.submit(prepared, workflow={"slow": {"sql": chained_aliases(30)}})
        try:
            eventually(lambda: held.cpu_times().user > before + 0.2)
            quick = threads.map(lambda n: prepared(sql=f"select {n}, id from orders"), range(20))
            assert [each.job.tasks[0].sql.query[7:-16] for each in quick] == [*map(str, range(20))]
            assert not slow.done()
        finally:
            held.send_signal(signal.SIGPROF)
        with pytest.raises(LimitExceeded, match=r"^workflow: slow: checking"):
            slow.result()


def test_jobs_share_a_process_and_no_tables(prepared):
    used = worker()
    prepared(workflow={"a": {"sql": "select 1 as x"}, "b": {"sql": "select x from a"}})
    with pytest.raises(BadInput, match="no column 'x'"):
        prepared(workflow={"a": {"sql": "select 1 as y"}, "b": {"sql": "select x from a"}})
    assert worker() == used
    used.kill()
    eventually(lambda: used.status() == psutil.STATUS_ZOMBIE)
    assert prepared(sql="select 'after a death'").job.tasks


def test_values_of_the_callers_own_classes_reach_the_binder(prepared):
    class Moment(datetime):
        pass

    word, number = enum.StrEnum("Word", ["text"]).text, enum.IntEnum("Number", ["one"]).one
    given = {"a": word, "b": number, "c": Moment.fromisoformat("2026-01-31T07:00+01:00")}
    sent = prepared(sql="select $a, $b, $c", params=given).job.parameters
    assert (sent["a"].text, sent["b"].integer) == ("text", 1)
    assert sent["c"].timestamp == "2026-01-31T07:00:00+01:00"


def test_an_engine_declines_what_it_would_translate_for_hours(monkeypatch):
    monkeypatch.setattr(dialects, "LIMITS", dialects.LIMITS._replace(part_seconds=0.3))
    job = job_pb2.Job(tasks=[{"name": "q", "sql": {"query": NESTED_ARRAYS}}])
    assert "limit of 0.3 s" in dialects.refusal(job, job_pb2.DIALECT_POSTGRESQL)


SCRIPT = """
import os, pathlib, sys, threading
from tender.jobs import Job, prepare, queries
from tender.sql import bounded
queries.LIMITS = queries.LIMITS._replace(part_seconds=600)
if sys.argv[1] == "threaded":
    threading.Thread(target=threading.Event().wait, daemon=True).start()
prepare(Job(sql="select 1"), pathlib.Path("cache"))
print(bounded.call("os:getpid", queries.LIMITS), flush=True)
prepare(Job(sql=sys.argv[2]), pathlib.Path("cache"))
"""


@pytest.mark.parametrize(
    ("kind", "stop"),
    [("alone", signal.SIGINT), ("threaded", signal.SIGKILL)],
)
def test_a_script_with_no_guard_is_stopped_and_leaves_nothing(tmp_path, kind, stop):
    (tmp_path / "script.py").write_text(SCRIPT)
    line = [sys.executable, "script.py", kind, chained_aliases(30)]
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE, process_group=0) as script:
        try:
            binding = psutil.Process(int(script.stdout.readline()))
            assert ("script.py" in binding.cmdline()) == (kind == "alone"), "only it may be forked"
            before = binding.cpu_times().user
            eventually(lambda: binding.cpu_times().user > before + 0.05)
            os.killpg(script.pid, stop)
            assert script.wait() == -stop and not script.stdout.read()
        finally:
            script.kill()
    eventually(lambda: has_ended(binding))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
