"""Children forked from a process that has loaded DuckDB, which takes longer than a small job.

That process, `duckdb_child --fork`, never sees a job: each child gets its orders on a pipe of
its own. It ends when this one does, and its children with it.
"""

from __future__ import annotations

import os
import signal
import socket
import subprocess
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress

from tender.engines.processes import Listener, listen


class ForkServer:
    """Started at its first use, and again if it has died. Threads may share it."""

    def __init__(
        self, command: Sequence[str], environment: Callable[[], Mapping[str, str]]
    ) -> None:
        self._command = command
        self._environment = environment
        self._server: _Server | None = None
        self._lock = threading.Lock()

    def run(
        self, orders: bytes, check: Callable[[], object], stdout: Listener, stderr: Listener
    ) -> int | None:
        """As `run_process`, or None where no child can be forked."""
        with ExitStack() as ours:
            with ExitStack() as theirs:
                stdin, asked = _pipe(theirs, ours)
                said, out = _pipe(ours, theirs)
                complained, err = _pipe(ours, theirs)
                server = self._running()
                if not (pid := server.ask(0, [stdin, out, err])):
                    return None
            try:
                with suppress(BrokenPipeError), open(asked, "wb", closefd=False) as pipe:
                    pipe.write(orders + b"\n")
                listen({said: stdout, complained: stderr}, check)
            finally:
                # The server reaps a child only when asked, so until then the id is the child's.
                if server.is_alive():
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)
                status = server.ask(pid)
        return -signal.SIGKILL if status is None else status

    def stop(self) -> None:
        with self._lock:
            if self._server:
                self._server.stop()
            self._server = None

    def _running(self) -> _Server:
        with self._lock:
            if self._server is None or not self._server.is_alive():
                if self._server:
                    self._server.stop()
                self._server = _Server(self._command, self._environment())
            return self._server


class _Server:
    def __init__(self, command: Sequence[str], environment: Mapping[str, str]) -> None:
        self._line, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._lock = threading.Lock()
        with theirs:
            self._process = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=environment,
                cwd="/",
                start_new_session=True,
            )

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, pid: int, streams: Sequence[int] = ()) -> int | None:
        """A new child's id for these streams, or the exit status of that one."""
        with self._lock, suppress(OSError, ValueError):
            socket.send_fds(self._line, [b"%d" % pid], streams)
            return int(self._line.recv(32))
        return None

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        with self._lock:
            self._line.close()


def _pipe(reader: ExitStack, writer: ExitStack) -> tuple[int, int]:
    ends = os.pipe()
    reader.callback(os.close, ends[0])
    writer.callback(os.close, ends[1])
    return ends
