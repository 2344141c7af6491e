"""One probe at a time on a host, since two would spoil each other's timing and the jobs' too."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

_POLL_SECONDS = (0.01, 0.05)


class Turns:
    """The host's lock, and a note beside it of which job is being probed."""

    def __init__(self, folder: Path) -> None:
        self._lock = FileLock(folder / "probe.lock", thread_local=False)
        self._note = folder / "probe.job"
        # Of this estimator's requests, only one looks at the lock.
        self._front = threading.Lock()

    @contextmanager
    def taken(self, job: str, patience_seconds: float, ends_at: float) -> Iterator[bool]:
        """Yield whether the turn was got.

        Another job's probe is waited for with `patience_seconds`. One of the same job, by another
        estimator, is waited for until `ends_at`: it finds just what is wanted.
        """
        gives_up_at = min(ends_at, time.monotonic() + patience_seconds)

        def seconds_left() -> float:
            now = time.monotonic()
            return (
                ends_at - now if now >= gives_up_at and self._holder() == job else gives_up_at - now
            )

        with ExitStack() as held:
            got = self._front.acquire(blocking=False)
            while not got and (seconds := seconds_left()) > 0:
                got = self._front.acquire(timeout=seconds)
            if got:
                held.callback(self._front.release)
                pause, longest_pause = _POLL_SECONDS
                while not (got := self._try(held)) and seconds_left() > 0:
                    time.sleep(pause)
                    pause = min(1.1 * pause, longest_pause)
            if got:
                self._note.write_text(job)
                held.callback(self._note.unlink, missing_ok=True)
            yield got

    def is_taken(self) -> bool:
        """Whether a probe runs now. A note without the lock was left by a crash."""
        if not self._note.exists():
            return False
        try:
            with FileLock(self._lock.lock_file, blocking=False):
                self._note.unlink(missing_ok=True)
        except Timeout:
            return True
        return False

    def _try(self, held: ExitStack) -> bool:
        try:
            held.enter_context(self._lock.acquire(blocking=False))
        except Timeout:
            return False
        return True

    def _holder(self) -> str:
        with suppress(OSError):
            return self._note.read_text()
        return ""
