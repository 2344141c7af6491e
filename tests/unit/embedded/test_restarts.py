"""A process that keeps dying is restarted ever more slowly, on a clock that the test moves."""

import sys
from types import SimpleNamespace

import pytest

from tender.embedded import processes


@pytest.fixture
def run(monkeypatch):
    """Lets each life of a process last so many seconds, and gives the pauses between them."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(processes, "time", clock)
    monkeypatch.setattr(sys, "executable", "false")
    with processes.Processes() as launcher:
        launcher.start("gateway", "gateway", {})
        child = launcher.children["gateway"]

        def pause_after(seconds):
            dead = child.process
            dead.wait()
            died = clock.now = clock.now + seconds
            launcher.restart_ended()
            while child.process is dead and clock.now < died + 600:
                clock.now += 0.5
                launcher.restart_ended()
            return clock.now - died

        yield lambda *lives: [pause_after(seconds) for seconds in lives]


def test_the_pause_doubles_up_to_a_minute_and_each_death_is_logged_once(run, caplog):
    assert run(*[3] * 8) == [0, 2, 4, 8, 16, 32, 60, 60]
    assert [record.levelname for record in caplog.records] == ["WARNING"] + ["ERROR"] * 7
    assert caplog.messages[3] == (
        "gateway keeps dying: 4 times in a row, now with status 1 after 3 s. "
        "See its log above for the cause; restarting in 8 s"
    )


def test_a_process_that_has_run_for_a_minute_is_forgiven(run):
    assert run(1, 1, 1, 60, 1) == [0, 2, 4, 0, 2]
