"""The process that does bounded work. It answers requests in turn until its pipe closes."""

from __future__ import annotations

import fcntl
import os
import pickle
import pkgutil
import resource
import signal
import time
import traceback
from collections.abc import Generator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, NoReturn, TypeVar

from tender.errors import LimitExceeded, Place, TenderError

T = TypeVar("T")

Parts = Generator[Sequence[Place], None, T]
"""Work that yields before each of its parts, to say where a limit would be met."""

ENDS = (3, 4, 5)
"""The descriptors of the requests, of the replies, and of a pipe to which nothing is written."""
_ROOM_TO_MAP = 4
"""The caller watches resident memory. The kernel's limit is for when it cannot, and stands higher
because DuckDB maps more than it touches, and may pass over an allocation that fails."""
_KEPT_BYTES = 256 << 20
"""A process that has grown by more is not used again, since it would not give that back."""


class Limits(NamedTuple):
    """What one call may take. Time is the processor's, so a busy machine changes no answer."""

    activity: str
    """The subject of a complaint: "checking the SQL"."""
    part_seconds: float
    total_seconds: float
    memory_bytes: int = 1 << 30
    wait_seconds: float = 600.0
    """By the clock, with the wait for a process: the last resort."""
    advice: str = ""

    def exceeded(self, limit: str) -> LimitExceeded:
        return LimitExceeded(
            f"{self.activity} takes more than the limit of {limit}. {self.advice}".strip()
        )


def serve() -> NoReturn:
    """Work on `ENDS`, and hold no other file of the caller's, such as a lock."""
    requests, replies, lifeline = ENDS
    try:
        with suppress(OSError):
            os.closerange(max(ENDS) + 1, max(int(p.name) for p in Path("/dev/fd").iterdir()) + 1)
        fatal = (signal.SIGPROF, signal.SIGIO, signal.SIGTERM)
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, fatal)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        # However the caller dies, its end closes, and the kernel sends SIGIO.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        most_bytes = data_bytes() + _KEPT_BYTES
        with os.fdopen(requests, "rb") as asked, os.fdopen(replies, "wb") as answers:
            while asked.peek(1):
                kind, value = _outcome(asked, answers)
                _send(answers, kind, value, reusable=data_bytes() < most_bytes)
    finally:
        os._exit(0)


def data_bytes() -> int:
    """The memory that this process has mapped for its data, or 0 where the system does not say."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_bytes().split()[5]) * resource.getpagesize()
    return 0


def _outcome(asked: IO[bytes], answers: IO[bytes]) -> tuple[str, object]:
    name, limits, arguments = pickle.load(asked)
    before = resource.getrlimit(resource.RLIMIT_DATA)
    try:
        function = pkgutil.resolve_name(name)
        try:
            with suppress(ValueError):  # The hard limit is lower still.
                most = data_bytes() + _ROOM_TO_MAP * limits.memory_bytes
                resource.setrlimit(resource.RLIMIT_DATA, (most, before[1]))
            signal.setitimer(signal.ITIMER_PROF, limits.part_seconds)
            value = function(*arguments)
            if isinstance(value, Generator):
                value = _finish(value, limits, answers)
            return "value", value
        finally:
            resource.setrlimit(resource.RLIMIT_DATA, before)
            signal.setitimer(signal.ITIMER_PROF, 0)
    except MemoryError:
        return "memory", None
    except TenderError as error:
        return "error", error
    except Exception:
        return "error", RuntimeError(traceback.format_exc())


def _finish(parts: Parts[Any], limits: Limits, answers: IO[bytes]) -> object:
    started = time.process_time()
    while True:
        try:
            places = next(parts)
        except StopIteration as stop:
            return stop.value
        if time.process_time() - started > limits.total_seconds:
            raise limits.exceeded(f"{limits.total_seconds:g} s of processor time for one job")
        _send(answers, "part", places)
        signal.setitimer(signal.ITIMER_PROF, limits.part_seconds)


def _send(answers: IO[bytes], kind: str, value: object, *, reusable: bool = False) -> None:
    reply = pickle.dumps((kind, value, reusable))
    answers.write(len(reply).to_bytes(8) + reply)
    answers.flush()
