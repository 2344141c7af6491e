"""Runs each service and worker as the process that a deployment would run."""

from __future__ import annotations

import json
import logging
import os
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from tender.errors import TenderError
from tender.runtime.health import is_serving
from tender.runtime.transport import Address

_log = logging.getLogger(__name__)
_WITH_WORKERS = ("agent", "executor")
_START_SECONDS = 180.0
_STOP_SECONDS = 30.0
_RESTART_PAUSES_SECONDS = (0, 2, 4, 8, 16, 32, 60)
_STEADY_SECONDS = 60.0
"""A process that has lived this long starts again from the first pause."""


def free_port() -> int:
    """A loopback port that nothing listens on just now."""
    with closing(socket.create_server(("127.0.0.1", 0))) as listener:
        return int(listener.getsockname()[1])


def as_environment(service: str, settings: Mapping[str, Any]) -> dict[str, str]:
    """Settings as the variables that `tender serve` reads."""

    def spell(value: Any) -> str:
        if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
            return ",".join(value)
        return value if isinstance(value, str) else json.dumps(value)

    return {
        f"TENDER_{service}_{name}".upper(): spell(value)
        for name, value in settings.items()
        if value is not None
    }


@dataclass
class Child:
    """One process, which can be started again with the same command and settings."""

    command: Sequence[str]
    environment: Mapping[str, str] = field(repr=False)
    address: str | None
    """None for a worker, which serves nothing and says through a pipe when it takes tasks."""
    keep_fds: Sequence[int]
    process: subprocess.Popen[bytes] = field(init=False)
    started: float = field(init=False)
    deaths: int = field(init=False, default=0)
    """In a row, with no steady life between them."""
    restart_at: float | None = field(init=False, default=None)
    _heard: BinaryIO | None = field(init=False, default=None)

    def start(self) -> None:
        # It leaves when its stdin closes, so that none outlives a launcher that is killed.
        command = [sys.executable, "-P", "-m", "tender", *self.command, "--exit-with-stdin"]
        kept = list(self.keep_fds)
        with ExitStack() as childs_end:
            if self.address is None:
                reading, writing = os.pipe()
                childs_end.callback(os.close, writing)
                os.set_blocking(reading, False)
                self._heard = os.fdopen(reading, "rb", buffering=0)
                command += ["--ready-fd", str(writing)]
                kept.append(writing)
            self.process = subprocess.Popen(
                command,
                env={**os.environ, **self.environment},
                stdin=subprocess.PIPE,
                pass_fds=kept,
                start_new_session=True,
            )
        self.started, self.restart_at = time.monotonic(), None

    def is_ready(self) -> bool:
        """Whether a service answers, or a worker has said that it takes tasks."""
        if self.address:
            return is_serving(self.address)
        if self._heard and self._heard.read(1):
            self._stop_hearing()
        return self._heard is None and self.process.poll() is None

    def reap(self) -> None:
        """Wait for it to drain, and kill it if it takes too long."""
        try:
            self.process.communicate(timeout=_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._stop_hearing()

    def _stop_hearing(self) -> None:
        if self._heard:
            self._heard.close()
            self._heard = None


def _note_death(label: str, child: Child) -> float:
    """Count and log it, and give the seconds to wait before the next start."""
    lived, status = time.monotonic() - child.started, child.process.returncode
    child.deaths = child.deaths + 1 if lived < _STEADY_SECONDS else 1
    pause = _RESTART_PAUSES_SECONDS[: child.deaths][-1]
    if child.deaths == 1:
        _log.warning("%s ended with status %s; restarting", label, status)
    else:
        _log.error(
            "%s keeps dying: %d times in a row, now with status %s after %.0f s. "
            "See its log above for the cause; restarting in %d s",
            *(label, child.deaths, status, lived, pause),
        )
    return pause


class Processes:
    """A launcher. `keep_fds` are held open by every child, as the home's lock must be."""

    def __init__(self, keep_fds: Sequence[int] = ()) -> None:
        self._keep_fds = keep_fds
        self.children: dict[str, Child] = {}

    def start(self, label: str, service: str, settings: Mapping[str, Any]) -> str:
        listen = Address.parse(settings.get("listen", "127.0.0.1:0"))
        address = f"{listen.host}:{listen.port or self._unused_port()}"
        environment = as_environment(service, {**settings, "listen": address})
        self._spawn(label, Child(["serve", service], environment, address, self._keep_fds))
        if service in _WITH_WORKERS:
            worker = Child(["worker", service], environment, None, self._keep_fds)
            self._spawn(f"{label}-worker", worker)
        return address

    def wait_until_serving(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        for label, child in self.children.items():
            while not child.is_ready():
                status = child.process.poll()
                if status is not None or time.monotonic() > deadline:
                    why = "it took too long" if status is None else f"it ended with status {status}"
                    raise TenderError(f"{label} did not start: {why}. Its log is above.")
                time.sleep(0.1)

    def restart_ended(self) -> None:
        """Start again whatever has died: at once, or ever more slowly if it keeps dying."""
        for label, child in self.children.items():
            if child.process.poll() is None:
                continue
            if child.restart_at is None:
                child.restart_at = time.monotonic() + _note_death(label, child)
            if time.monotonic() >= child.restart_at:
                child.reap()
                child.start()

    def __enter__(self) -> Processes:
        return self

    def __exit__(self, *_: object) -> None:
        # Agents drain first, while the gateway is still there to take their results.
        for agents_turn in (True, False):
            turn = [c for label, c in self.children.items() if ("/" in label) == agents_turn]
            for child in turn:
                child.process.terminate()
            for child in turn:
                child.reap()

    def _spawn(self, label: str, child: Child) -> None:
        child.start()
        self.children[label] = child

    def _unused_port(self) -> int:
        """A free port that no child, still starting, has been promised."""
        promised = {Address.parse(c.address).port for c in self.children.values() if c.address}
        return next(port for port in iter(free_port, None) if port not in promised)
