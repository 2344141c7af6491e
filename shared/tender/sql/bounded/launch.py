"""Starting a worker, in a session of its own: Ctrl-C reaches only its caller, who ends it."""

from __future__ import annotations

import fcntl
import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from tender.sql.bounded import worker
from tender.sql.bounded.worker import ENDS

_FORKED_BYTES = 256 << 20
"""A copy of a larger process would hold on to memory that the original goes on to free."""


def launch(module: str) -> tuple[int, int, int, int]:
    """The id of a worker that will first need `module`, and the other ends of its `ENDS`."""
    if _may_fork():
        importlib.import_module(module)  # Once, for both.
    with ExitStack() as theirs, ExitStack() as ours:
        asked, requests = _pipe(theirs, ours)
        replies, answers = _pipe(ours, theirs)
        lifeline, held = _pipe(theirs, ours)
        pid = (_fork if _may_fork() else _spawn)((asked, answers, lifeline))
        ours.pop_all()
    return pid, requests, replies, held


def _pipe(*closers: ExitStack) -> list[int]:
    """Its ends lie above `ENDS`, so that putting one in its place overwrites no other."""
    low, ends = os.pipe(), []
    try:
        for end, closer in zip(low, closers, strict=True):
            ends.append(fcntl.fcntl(end, fcntl.F_DUPFD_CLOEXEC, max(ENDS) + 1))
            closer.callback(os.close, ends[-1])
    finally:
        for end in low:
            os.close(end)
    return ends


def _may_fork() -> bool:
    """Forking saves starting Python. It is safe when no other thread exists to hold a lock."""
    with suppress(OSError):
        alone = len(list(Path("/proc/self/task").iterdir())) == 1
        return alone and worker.data_bytes() < _FORKED_BYTES
    return False


def _fork(theirs: Sequence[int]) -> int:
    # No handler of the caller's may run in the copy, so signals stay blocked there.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    pid = None
    try:
        if pid := os.fork():
            return pid
        gc.freeze()  # Nor may its finalisers.
        os.setsid()
        for descriptor, end in zip(theirs, ENDS, strict=True):
            os.dup2(descriptor, end)
        nothing = os.open(os.devnull, os.O_RDWR)
        for stream in range(3):
            os.dup2(nothing, stream)
        worker.serve()
    finally:
        if pid == 0:
            os._exit(1)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _spawn(theirs: Sequence[int]) -> int:
    """Unlike multiprocessing, this never runs the caller's main script again."""
    code = f"from {worker.__name__} import serve; serve()"
    path = os.pathsep.join(entry for entry in map(str, sys.path) if entry)
    return os.posix_spawn(
        sys.executable,
        [sys.executable, "-P", "-c", code],
        {**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        file_actions=[
            *((os.POSIX_SPAWN_DUP2, *pair) for pair in zip(theirs, ENDS, strict=True)),
            *((os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_RDWR, 0) for stream in range(3)),
        ],
        setsid=True,
    )
