"""What the executors of one host tell each other of their work, since they sell the same cores.

Each keeps a few bytes in a shared folder. They share the cores by time, and none waits for another,
so that one agent's long job cannot shut the others out.
"""

from __future__ import annotations

import fcntl
import os
import struct
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tender.capacity import usable_cores
from tender.errors import BadInput

_NOTICE = struct.Struct("4d")
_STALE_SECONDS = 15.0
"""An executor writes at every sweep, so an older notice is a dead one's."""
_COMMIT_SECONDS = 2.0
"""A writer tells before it commits, so for this long a reader may still see the state before."""


@dataclass(frozen=True)
class Load:
    """Work on this host."""

    threads: float = 0.0
    """Those that run now."""
    seconds: float = 0.0
    """How long it would take to finish, with the queue behind it, were it alone."""
    most_threads: float = 0.0
    """Those that are for sale."""


class Neighbours:
    """With no folder there are none."""

    def __init__(self, folder: Path | None, installation: str) -> None:
        self._folder, self._name = folder, installation
        self._cores = usable_cores()
        try:
            if folder:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise BadInput(f"TENDER_EXECUTOR_HOST_DIR: {error}.") from error

    def tell(self, own: Load, read_at: float | None = None) -> None:
        """A mere reader says when it read, so that it does not undo what a writer has just told."""
        if self._folder:
            with suppress(OSError):  # a notice is not worth failing a job for
                notice = os.open(self._folder / self._name, os.O_RDWR | os.O_CREAT, 0o600)
                try:
                    fcntl.flock(notice, fcntl.LOCK_EX)
                    if read_at is None or not _is_later(
                        os.read(notice, _NOTICE.size), own, read_at
                    ):
                        told = own.threads, own.seconds, own.most_threads, time.time()
                        os.pwrite(notice, _NOTICE.pack(*told), 0)
                finally:
                    os.close(notice)

    def others(self) -> Load:
        """All their threads, and the time for which they are there on average."""
        threads = thread_seconds = most_threads = 0.0
        with suppress(OSError):
            for path in self._folder.iterdir() if self._folder else ():
                if path.name != self._name and len(notice := path.read_bytes()) == _NOTICE.size:
                    theirs, seconds, for_sale, told_at = _NOTICE.unpack(notice)
                    if abs(time.time() - told_at) < _STALE_SECONDS:
                        threads += theirs
                        thread_seconds += theirs * seconds
                        most_threads += for_sale
        return Load(threads, thread_seconds / (threads or 1), most_threads)

    def slowdown(self, own_threads: float, others_threads: float) -> float:
        """How many times as long these threads' work takes beside the others' as alone."""
        return max(1.0, (own_threads + others_threads) / max(self._cores, own_threads))


def _is_later(notice: bytes, seen: Load, read_at: float) -> bool:
    """Whether a notice tells of a change that a reader may have missed."""
    if len(notice) != _NOTICE.size:
        return False
    threads, _, _, told_at = _NOTICE.unpack(notice)
    return bool(threads != seen.threads and read_at - _COMMIT_SECONDS < told_at <= time.time())
