"""Each task's peak memory, as the engines measure it."""

from dataclasses import replace

import pytest

from tender.engines.commands import CommandEngine
from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.sandbox import Sandbox
from tender.engines.streaming import MapReduceEngine
from tender.engines.usage import Usage
from tender.v1 import job_pb2
from tests.support.engines import LIMITS, Heard, run
from tests.support.executor import command_task, sql_task
from tests.support.programs import program
from tests.support.sql_work import export_task, session_task

MIB = 2**20
MEDIAN = "select median(i) as m from range(2000000) t(i)"
"""It holds two million values of 8 bytes."""
HOLD = """
import os, sys, time
held = b"x" * 60 * 2**20
forked = os.fork() == 0
own = b"y" * 40 * 2**20
if sys.argv[1] == "brief":
    del held, own
open(f"ready-{forked}", "w").close()
while not os.path.exists("seen"):
    time.sleep(0.02)
forked or os.wait()
"""


def peaks(engine, folder, tasks, inputs=None, **options):
    run(engine, folder, tasks, inputs, monitor=(heard := Heard()), **options)
    return {task: size / MIB for task, size in heard.peaks.items()}


@pytest.fixture
def sandbox(monkeypatch, tmp_path):
    """`HOLD` ends only once it has been measured at its fullest, however slow this host is."""
    program("bwrap", "apt install bubblewrap")
    check = Usage.check

    def checked(usage):
        ready = list(tmp_path.rglob("ready-*"))
        if len(ready) == 2:
            usage._next_at = usage._next_exact_at = 0
        check(usage)
        if len(ready) == 2:
            (ready[0].parent / "seen").touch()

    monkeypatch.setattr(Usage, "check", checked)
    return Sandbox()


def test_a_query_has_its_own_peak_however_its_result_is_written(tmp_path):
    hungry = [
        sql_task("plain", MEDIAN),
        sql_task("huge", f"select sum(m::int) from ({MEDIAN})"),
        sql_task("interval", f"select to_days(m::int) from ({MEDIAN})"),
        session_task("session", MEDIAN, settings={"default_order": "desc"}),
        export_task("export", MEDIAN, file="m.csv", format="csv"),
    ]
    found = peaks(DuckDbEngine(), tmp_path, [*hungry, sql_task("after", "select 1")])
    assert all(15 < found[task.name] < 60 for task in hungry), found
    assert found["after"] < 4


def test_what_a_query_spills_counts_as_memory_that_it_wanted(tmp_path):
    task = sql_task("q", "select count(distinct hash(i)) from range(3000000) t(i)")
    limits = replace(LIMITS, memory_bytes=48 * MIB)
    assert peaks(DuckDbEngine(), tmp_path, [task], limits=limits)["q"] > 48


def test_a_query_that_turns_the_profiler_off_has_no_peak_and_still_its_result(tmp_path):
    task = session_task("q", "from disable_profiling()", settings={"default_order": "desc"})
    assert peaks(DuckDbEngine(), tmp_path, [task]) == {"q": 0}


def test_a_programs_processes_are_summed_and_what_they_share_counts_once(sandbox, tmp_path):
    task = command_task("c", "python3 -S hold.py long; touch out", "hold.py", outputs=["out"])
    found = peaks(CommandEngine(sandbox), tmp_path, [task], {"hold.py": HOLD.encode()})
    assert 60 + 2 * 40 < found["c"] < 190


def test_a_mappers_peak_between_two_looks_is_not_missed(sandbox, tmp_path):
    work = job_pb2.MapReduceWork(mapper="python3 -S hold.py brief", inputs=["hold.py"])
    task = job_pb2.Task(name="m", reads=["hold.py"], map_reduce=work)
    found = peaks(MapReduceEngine(sandbox), tmp_path, [task], {"hold.py": HOLD.encode()})
    assert 100 < found["m"] < 200
