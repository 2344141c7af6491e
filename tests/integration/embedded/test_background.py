import os
import shutil
import signal
import subprocess
import sys

import psutil

from tender.embedded.attach import attach, stop
from tender.embedded.home import Home, Running
from tests.support.servers import eventually


def test_a_market_whose_home_is_deleted_leaves_and_spares_its_successor():
    home = Home.locate()
    (home.path / "market.toml").write_text("agents = {}")
    first = attach(home).pid
    try:
        assert home.pid() == first
        os.kill(first, signal.SIGSTOP)
        shutil.rmtree(home.path)
        successor = Running(os.getpid(), "127.0.0.1:1", {}, background=True)
        home.record_pid(successor.pid)
        home.announce(successor)
        os.kill(first, signal.SIGCONT)
        eventually(lambda: not psutil.pid_exists(first), 30)
    finally:
        if psutil.pid_exists(first):
            os.kill(first, signal.SIGKILL)
    assert (home.pid(), home.running()) == (successor.pid, successor)
    assert not stop(home)


def test_the_lock_is_no_standard_stream_even_for_a_command_that_has_none():
    """A market's streams are redirected as it starts, which would close its lock."""
    script = "from tender.embedded.home import Home; print(Home.locate().try_lock())"
    printed = subprocess.check_output(["sh", "-c", '"$0" -c "$1" <&-', sys.executable, script])
    assert int(printed) > 2
