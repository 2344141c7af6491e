"""Finds the gateway that a command should talk to, starting the local market if need be."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from tender.embedded.home import Home, Running
from tender.errors import BadInput, TenderError, Unauthenticated, Unreachable
from tender.runtime.transport import Address, Transport

if TYPE_CHECKING:
    import grpc

_START_SECONDS = 180.0
_STOP_SECONDS = 60.0
_POLL_SECONDS = 0.01


@dataclass(frozen=True)
class Endpoint:
    """An address, and the key and transport to use with it."""

    address: str
    key: str = field(repr=False)
    transport: Transport = field(default_factory=Transport)
    embedded: bool = False
    """True for the market of this user's own home."""

    def channel(self, peer: str = "The market") -> grpc.Channel:
        from tender.runtime.channel import connect

        return connect(self.address, self.key, self.transport, peer=f"{peer} at {self.address}")


def client_transport() -> Transport:
    """TLS as `TENDER_TLS_CA` and `TENDER_ALLOW_PLAINTEXT` set it."""
    authority = os.environ.get("TENDER_TLS_CA")
    plaintext = os.environ.get("TENDER_ALLOW_PLAINTEXT", "").lower() in ("1", "true", "yes")
    return Transport(authority=Path(authority) if authority else None, allow_plaintext=plaintext)


def locate_gateway(
    gateway: str | None = None,
    api_key: str | None = None,
    *,
    require_gateway: bool = False,
    role: str = "consumer",
) -> Endpoint:
    """The configured gateway, or else this home's market. `role` picks the home's key to use."""
    gateway = gateway or os.environ.get("TENDER_GATEWAY")
    key = (api_key or os.environ.get("TENDER_API_KEY", "")).strip()
    if gateway:
        if not key and Address.parse(gateway).is_loopback:
            key = Home.locate().key(role) or ""
        if not key:
            raise Unauthenticated(f"No API key for the market at {gateway}. Set TENDER_API_KEY.")
        return Endpoint(gateway, key, client_transport())
    if require_gateway:
        raise BadInput("No gateway is set, and one is required. Set TENDER_GATEWAY or --gateway.")
    home = Home.locate()
    address = attach(home).gateway
    return Endpoint(address, key or home.key(role) or "", client_transport(), embedded=True)


def locate_agent(name: str) -> Endpoint:
    """One of the agents of this home's market, with its operator's key."""
    home = Home.locate()
    agents = attach(home).agents
    if name not in agents:
        raise BadInput(f"This market has no agent '{name}'. It has {', '.join(agents)}.")
    return Endpoint(agents[name], home.key(f"agent-{name}") or "", embedded=True)


def start_early() -> None:
    """Start this home's market, if no gateway is set and none runs, without waiting for it."""
    if not os.environ.get("TENDER_GATEWAY"):
        _start_if_absent(Home.locate())


def attach(home: Home) -> Running:
    """Wait until the home's market answers, starting it if there is none."""
    deadline, started = time.monotonic() + _START_SECONDS, None
    while time.monotonic() < deadline:
        if started is None:
            started = _start_if_absent(home)
        if running := home.running():
            return running
        if started and started.returncode is not None:
            raise _why_it_ended(home, started.returncode)
        time.sleep(_POLL_SECONDS)
    raise Unreachable(f"The local market did not start in time. See {home.log}.")


def stop(home: Home) -> bool:
    """Stop the home's market and wait until it is gone. False if there was none."""
    deadline, signalled = time.monotonic() + _STOP_SECONDS, None
    while (lock := home.try_lock()) is None:
        if (pid := home.pid()) and pid != signalled:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
            signalled = pid
        if time.monotonic() > deadline:
            raise Unreachable(f"The market (process {pid}) is still stopping. See {home.log}.")
        time.sleep(_POLL_SECONDS)
    os.close(lock)
    return signalled is not None


def _start_if_absent(home: Home) -> subprocess.Popen[bytes] | None:
    # The child inherits the lock, so that of two commands that come together only one starts it.
    lock = home.try_lock()
    if lock is None:
        return None
    # A table's password is the command's alone.
    inherited = {name: value for name, value in os.environ.items() if name != "PGPASSWORD"}
    try:
        with (home.path / "market.err").open("wb") as last_words:
            process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "tender.embedded.background",
                    str(home.path),
                    str(lock),
                ],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=last_words,
                cwd=home.path,
                env={"OPENBLAS_NUM_THREADS": "1", **inherited},
                pass_fds=[lock],
                start_new_session=True,
            )
    finally:
        os.close(lock)
    threading.Thread(target=process.wait, daemon=True).start()
    return process


def _why_it_ended(home: Home, status: int) -> TenderError:
    lines = (home.path / "market.err").read_text(errors="replace").splitlines()
    kind = BadInput if status == BadInput.exit_status else TenderError
    cause = lines[-1] if lines else f"it ended with status {status}."
    return kind(f"The local market did not start: {cause}")
