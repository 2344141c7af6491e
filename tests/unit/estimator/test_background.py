"""The queue of jobs that are probed after their quote, and how that work gives way."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from filelock import FileLock

from tender.engines.work import Stopped
from tender_estimator.probes import background
from tender_estimator.probes.background import Allowance, Backlog
from tender_estimator.probes.turns import Turns
from tests.support.servers import eventually


@pytest.fixture
def backlog(tmp_path, monkeypatch):
    monkeypatch.setattr(background, "_SETTLING_SECONDS", 0.01)
    backlog = Backlog(tmp_path, Turns(tmp_path), 1000)
    yield backlog
    backlog.stop()


def allowance(folder, cpu_seconds=1000):
    return Allowance(cpu_seconds, time.monotonic() + 1000, threading.Event(), Turns(folder))


def test_the_queue_takes_a_job_once_two_of_a_consumer_and_eight_in_all(backlog, tmp_path):
    done = []
    with FileLock(tmp_path / "background.lock"):
        for key in ["a1", "a1", "a2", "a3", *(f"{scope}1" for scope in "bcdefghi")]:
            backlog.add(key, key[0], lambda *_, key=key: done.append(key))
        assert not done, "another estimator is at work"
    eventually(lambda: backlog._thread is None)
    assert done == ["a1", "a2", "b1", "c1", "d1", "e1", "f1", "g1"]


def test_a_job_that_never_gets_its_turn_is_not_kept(backlog, tmp_path, monkeypatch):
    monkeypatch.setattr(background, "_KEPT_SECONDS", 0.05)
    with FileLock(tmp_path / "background.lock"):
        backlog.add("job", "", pytest.fail)
        eventually(lambda: not backlog._jobs)


def test_stopping_ends_the_work_and_deletes_its_tables(backlog, tmp_path):
    begun = threading.Event()

    def endless(allowance, folder):
        folder.mkdir()
        begun.set()
        while not time.sleep(0.01):
            allowance.check()

    backlog.add("job", "", endless)
    assert begun.wait(60)
    backlog.stop()
    assert not (tmp_path / "background-scratch").exists()
    eventually(lambda: backlog._thread is None)


def test_a_subprocess_spends_the_allowance(tmp_path, monkeypatch):
    monkeypatch.setattr(background, "_NICENESS", 0)
    with subprocess.Popen(
        [sys.executable, "-S", "-c", "while 1: 0"], start_new_session=True
    ) as spin:
        try:
            limited = allowance(tmp_path, 0.2)
            limited.adopt(spin.pid)
            with pytest.raises(Stopped):
                eventually(limited.check)
            assert sum(psutil.Process(spin.pid).cpu_times()[:2]) > 0.05
        finally:
            spin.kill()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it only has a low priority")
def test_a_subprocess_has_a_low_priority_and_stands_still_for_a_quotes_probe(tmp_path):
    with (
        subprocess.Popen(["sleep", "600"], start_new_session=True) as child,
        ThreadPoolExecutor(1) as thread,
    ):
        try:
            seen, limited = psutil.Process(child.pid), thread.submit(allowance, tmp_path).result()
            limited.adopt(child.pid)
            assert os.getpriority(os.PRIO_PROCESS, child.pid) >= 15
            with Turns(tmp_path).taken("job", 0, 0) as got:
                checked = thread.submit(limited.check)
                eventually(lambda: seen.status() == psutil.STATUS_STOPPED)
                assert got and not checked.done()
            checked.result(60)
            eventually(lambda: seen.status() != psutil.STATUS_STOPPED)
        finally:
            child.kill()


def test_the_note_of_a_probe_that_crashed_holds_nothing_up(tmp_path):
    (tmp_path / "probe.job").write_text("job")
    assert not Turns(tmp_path).is_taken()
