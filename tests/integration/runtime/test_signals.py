import subprocess
import sys

import pytest

WAITER = """
import signal, sys, threading, time
from tender.runtime.signals import stop_on_signals

def take_it():
    time.sleep(0.2)  # The main thread is asleep by then.
    signal.pthread_kill(threading.get_ident(), signal.Signals[sys.argv[1]])

stopping = stop_on_signals()
print(stopping.wait(0.01))
threading.Thread(target=take_it).start()
print(stopping.wait())
"""


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_signal_that_the_kernel_hands_to_another_thread_still_stops_the_process(name):
    said = subprocess.check_output([sys.executable, "-c", WAITER, name], text=True, timeout=60)

    assert said.split() == ["False", "True"]
