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
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from tender.errors import TenderError
from tender.runtime.health import is_serving
from tender.runtime.transport import Address

_log = logging.getLogger(__name__)
_WITH_WORKERS = ("agent", "executor")
_START_SECONDS = 180.0
_STOP_SECONDS = 30.0
_RESTART_PAUSE_SECONDS = 2.0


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
    keep_fds: Sequence[int]
    process: subprocess.Popen[bytes] = field(init=False)
    started: float = field(init=False)

    def start(self) -> None:
        # It leaves when its stdin closes, so that none outlives a launcher that is killed.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tender", *self.command, "--exit-with-stdin"],
            env={**os.environ, **self.environment},
            stdin=subprocess.PIPE,
            pass_fds=self.keep_fds,
            start_new_session=True,
        )
        self.started = time.monotonic()

    def reap(self) -> None:
        """Wait for it to drain, and kill it if it takes too long."""
        try:
            self.process.communicate(timeout=_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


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
            while child.address and not is_serving(child.address):
                if child.process.poll() is not None or time.monotonic() > deadline:
                    raise TenderError(f"The service {label} did not start; its log is above.")
                time.sleep(0.1)

    def restart_ended(self) -> None:
        """Start again whatever has died."""
        for label, child in self.children.items():
            rested = time.monotonic() - child.started > _RESTART_PAUSE_SECONDS
            if child.process.poll() is not None and rested:
                _log.warning("%s ended with status %s; restarting", label, child.process.returncode)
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
