"""Turns the ways of asking a process to stop into one event."""

from __future__ import annotations

import os
import signal
import threading

_WAKE_SECONDS = 0.5


class _Stopping(threading.Event):
    """Python runs handlers in the main thread, which a signal to any other does not wake."""

    def wait(self, timeout: float | None = None) -> bool:
        while timeout is None and not self.is_set():
            super().wait(_WAKE_SECONDS)
        return super().wait(timeout)


def stop_on_signals(*, or_closed_stdin: bool = False) -> threading.Event:
    """An event that SIGTERM or Ctrl-C sets. A second Ctrl-C ends the process at once."""
    stopping = _Stopping()

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)
        # Not set here: the interrupted thread may be inside the event's own lock.
        threading.Thread(target=stopping.set).start()

    def watch_stdin() -> None:
        while os.read(0, 1024):
            pass
        stopping.set()

    signal.signal(signal.SIGTERM, handle)
    signal.signal(signal.SIGINT, handle)
    if or_closed_stdin:
        threading.Thread(target=watch_stdin, daemon=True).start()
    return stopping
