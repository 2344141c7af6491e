"""Running a subprocess whose lines are heard as they come, and which never outlives the call."""

from __future__ import annotations

import contextlib
import os
import selectors
import signal
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO

_CHECK_SECONDS = 0.05
_MAX_LINE_BYTES = 16_384

Listener = Callable[[str], object]


def run_process(
    arguments: Sequence[str],
    *,
    environment: Mapping[str, str],
    folder: Path,
    check: Callable[[], object],
    stdout: Listener,
    stderr: Listener,
    stdin: IO[bytes] | None = None,
    started: Callable[[int], object] = lambda pid: None,
) -> int:
    """Return the exit status, negative for a signal. Whatever `check` raises kills the process."""
    with subprocess.Popen(
        arguments,
        stdin=stdin or subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=environment,
        cwd=folder,
        start_new_session=True,
    ) as process:
        try:
            started(process.pid)
            pipes = zip((process.stdout, process.stderr), (stdout, stderr), strict=True)
            listeners = {pipe.fileno(): listener for pipe, listener in pipes if pipe}
            listen(listeners, check, lambda: process.poll() is not None)
            while process.poll() is None:
                check()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(_CHECK_SECONDS)
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
    return process.returncode


def listen(
    listeners: Mapping[int, Listener],
    check: Callable[[], object],
    has_ended: Callable[[], bool] = lambda: False,
) -> None:
    """Pass on the lines of each pipe, until all are closed or their process has ended."""
    with selectors.DefaultSelector() as pipes:
        for pipe, listener in listeners.items():
            pipes.register(pipe, selectors.EVENT_READ, _Lines(listener))
        while pipes.get_map():
            ended, ready = has_ended(), pipes.select(_CHECK_SECONDS)
            if ended and not ready:
                return  # only something that it left in the background still holds the pipes
            for key, _ in ready:
                chunk = os.read(key.fd, 65_536)
                key.data.feed(chunk)
                if not chunk:
                    pipes.unregister(key.fileobj)
            check()


class _Lines:
    """Cuts a stream into lines of bounded length. An empty chunk ends it."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._held = b""

    def feed(self, chunk: bytes) -> None:
        *lines, self._held = (self._held + chunk).split(b"\n")
        if self._held and (not chunk or len(self._held) > _MAX_LINE_BYTES):
            lines.append(self._held)
            self._held = b""
        for line in lines:
            self._listener(line.decode(errors="replace").rstrip("\r"))
