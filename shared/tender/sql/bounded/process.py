"""The caller's side of one worker: asking it, watching it, and ending it."""

from __future__ import annotations

import io
import os
import pickle
import select
import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from tender.errors import LimitExceeded, Place, TenderError
from tender.sql.bounded.launch import launch
from tender.sql.bounded.worker import Limits

_LOOK_SECONDS = 0.1


class Process:
    """One thread uses it at a time. It is `reusable` only between an answer and the next call."""

    def __init__(self) -> None:
        self.reusable = False
        self._pid: int | None = None
        self._open: list[int] = []

    def start(self, module: str) -> None:
        """Start a worker that will first be asked for something in `module`."""
        try:
            self._pid, *self._open = launch(module)
        except OSError as error:
            raise TenderError(f"No process could be started to read SQL: {error}.") from None
        self._requests, self._replies, _ = self._open

    def call(
        self, function: str, limits: Limits, arguments: Sequence[object], deadline: float
    ) -> Any:
        self.reusable = False
        request = memoryview(_pickled((function, limits, arguments)))
        with suppress(BrokenPipeError):
            while request:
                request = request[os.write(self._requests, request) :]
        places: Sequence[Place] = ()
        try:
            while True:
                size = int.from_bytes(self._read(8, limits, deadline))
                reply = self._read(size, limits, deadline)
                kind, value, self.reusable = pickle.loads(reply)
                if kind != "part":
                    break
                places = value
        except TenderError as error:
            raise error.within(*places) from None
        except EOFError:
            raise _death(self._reap(), limits).within(*places) from None
        if kind == "memory":
            self.reusable = False
            raise limits.exceeded(_memory(limits)).within(*places)
        if kind == "error":
            raise value
        return value

    def is_alive(self) -> bool:
        """Of one that is idle, and so has nothing to say."""
        return not self._readable(0)

    def stop(self) -> None:
        """Kill the worker and wait for it. Whoever is asking it will see it gone."""
        if pid := self._pid:
            with suppress(ChildProcessError, ProcessLookupError):
                if os.waitpid(pid, os.WNOHANG)[0] == 0:  # The id is still its own.
                    os.kill(pid, signal.SIGKILL)
                    os.waitpid(pid, 0)
            self._pid = None

    def close(self) -> None:
        """Close this process's ends of the pipes."""
        while self._open:
            os.close(self._open.pop())

    def _readable(self, seconds: float) -> bool:
        poll = select.poll()
        poll.register(self._replies, select.POLLIN)
        return bool(poll.poll(1_000 * seconds))

    def _read(self, size: int, limits: Limits, deadline: float) -> bytes:
        data, slept_seconds = bytearray(), 0.0
        while len(data) < size:
            if self._readable(_LOOK_SECONDS):
                if not (chunk := os.read(self._replies, min(size - len(data), 1 << 16))):
                    raise EOFError
                data += chunk
            elif time.monotonic() > deadline:
                raise too_late(limits)
            else:
                resident_bytes, asleep = self._look()
                slept_seconds += _LOOK_SECONDS * asleep  # SQL can sleep, using no processor.
                if resident_bytes > limits.memory_bytes:
                    raise limits.exceeded(_memory(limits))
                if slept_seconds > limits.part_seconds:
                    raise limits.exceeded(f"{limits.part_seconds:g} s")
        return bytes(data)

    def _look(self) -> tuple[int, bool]:
        """Its resident bytes, and whether it sleeps. Waiting for a processor or a disk is not."""
        import psutil

        with suppress(psutil.Error):
            if pid := self._pid:
                seen = psutil.Process(pid)
                return seen.memory_info().rss, seen.status() == psutil.STATUS_SLEEPING
        return 0, False

    def _reap(self) -> int | None:
        """The worker's exit status, unless the program ignores or collects its children's."""
        pid, self._pid = self._pid, None
        with suppress(ChildProcessError):
            return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) if pid else None
        return None


def too_late(limits: Limits) -> TenderError:
    """The complaint at `Limits.wait_seconds`, which may be no fault of the SQL's."""
    return TenderError(f"{limits.activity} did not end within {limits.wait_seconds:g} s.")


def _memory(limits: Limits) -> str:
    return f"{limits.memory_bytes / 2**30:g} GiB of memory"


def _death(status: int | None, limits: Limits) -> TenderError:
    seconds = f"{limits.part_seconds:g} s of processor time"
    if status == -signal.SIGPROF:
        return limits.exceeded(seconds)
    if status is None:
        return limits.exceeded(f"{seconds} or {_memory(limits)}")
    if status in (-signal.SIGSEGV, -signal.SIGBUS, -signal.SIGABRT):
        return LimitExceeded(
            f"{limits.activity} crashed: it is nested too deeply, or past the limit of "
            f"{_memory(limits)}. {limits.advice}".strip()
        )
    return TenderError(f"{limits.activity} was cut short: its process ended with status {status}.")


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        """A name may be a member of the caller's own `StrEnum`, which the worker cannot import."""
        if isinstance(value, str) and not type(value).__module__.startswith("tender."):
            return str, (str.__str__(value),)
        return NotImplemented


def _pickled(request: object) -> bytes:
    _Pickler(stream := io.BytesIO()).dump(request)
    return stream.getvalue()
