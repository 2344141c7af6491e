"""Serves the console over HTTP, on a thread of its own."""

from __future__ import annotations

import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import uvicorn

from tender.console.app import create_app
from tender.console.sessions import Sessions
from tender.console.settings import ConsoleSettings
from tender.console.verification import ask_for_due_checks
from tender.console.workspace import sweep
from tender.errors import BadInput
from tender.runtime.periodic import every
from tender.runtime.transport import Address, read_pem

_DRAIN_SECONDS = 10
_SWEEP_SECONDS = 60.0
_CHECK_SECONDS = 5.0
_MAX_CONNECTIONS = 1_000


@contextmanager
def serving(settings: ConsoleSettings) -> Iterator[str]:
    """Serve until the block ends, and yield the console's URL."""
    Address.parse(settings.gateway)
    address = Address.parse(settings.listen)
    scheme = "https" if settings.transport.serves_tls(address) else "http"
    sessions = Sessions(settings)

    def tidy() -> None:
        sessions.sweep()
        sweep(settings)

    with (
        _listen(address) as listener,
        closing(sessions),
        every(_SWEEP_SECONDS, tidy, "tidying"),
        every(_CHECK_SECONDS, lambda: ask_for_due_checks(sessions), "verifying"),
    ):
        server = uvicorn.Server(_config(settings, sessions))
        thread = threading.Thread(target=server.run, args=[[listener]], name="console", daemon=True)
        thread.start()
        try:
            yield f"{scheme}://{address.host}:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join(_DRAIN_SECONDS + 1)


def _config(settings: ConsoleSettings, sessions: Sessions) -> uvicorn.Config:
    certificate, key = settings.transport.certificate, settings.transport.private_key
    read_pem(certificate)
    read_pem(key)
    config = uvicorn.Config(
        create_app(settings, sessions),
        ssl_certfile=certificate,
        ssl_keyfile=key,
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        limit_concurrency=_MAX_CONNECTIONS,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    try:
        config.load()
    except ssl.SSLError as error:
        raise BadInput(f"{certificate} and {key} are not a certificate and its key.") from error
    return config


def _listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if address.host.startswith("[") else socket.AF_INET
    try:
        return socket.create_server((address.host.strip("[]"), address.port), family=family)
    except OSError as error:
        raise BadInput(f"Cannot listen on {address}: {error.strerror}.") from error
