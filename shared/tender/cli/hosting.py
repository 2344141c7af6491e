"""What `tender serve` and `tender worker` share: settings, logs, metrics and a graceful end."""

from __future__ import annotations

import logging
import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tender.errors import BadInput, TenderError

if TYPE_CHECKING:
    from tender.runtime.workers import WorkerState

ServiceName = Annotated[
    str, typer.Argument(metavar="SERVICE", help="gateway, settlement, agent, estimator or executor")
]
EnvFile = Annotated[
    Path | None,
    typer.Option(
        exists=True, dir_okay=False, help="Read settings from this file; the environment wins."
    ),
]
ExitWithStdin = Annotated[bool, typer.Option("--exit-with-stdin", hidden=True)]


def host(
    name: str,
    env_file: Path | None,
    *,
    worker: bool,
    exit_with_stdin: bool,
    ready_fd: int | None = None,
) -> None:
    """Run a service or its worker until SIGTERM, then drain it and end the process."""
    from tender.runtime.tuning import collect_seldom, tune_process

    collect_seldom()
    from tender.runtime import logs
    from tender.runtime.service import find_service
    from tender.runtime.settings import load_env_file
    from tender.runtime.signals import stop_on_signals

    stopping = stop_on_signals(or_closed_stdin=exit_with_stdin)
    load_env_file(env_file)
    service = find_service(name)
    run = service.work if worker else service.serve
    if run is None:
        raise BadInput(f"The {name} has no worker; only the agent and the executor do.")
    settings = service.configure()
    logs.configure(settings.log_level)
    log = logging.getLogger(f"tender_{name}")
    if settings.metrics_listen:
        _serve_metrics(settings.metrics_listen)
    with run(settings) as running:
        tune_process()
        if isinstance(running, str):
            log.info("serving on %s", running)
            stopping.wait()
        else:
            _watch(running, stopping, ready_fd, log)
        asked_to_stop = stopping.is_set()
        log.info("draining")
    log.info("stopped")
    # A thread still inside a call that nobody waits for must not hold up the exit.
    os._exit(0 if asked_to_stop else TenderError.exit_status)


def _watch(
    worker: WorkerState, stopping: threading.Event, ready_fd: int | None, log: logging.Logger
) -> None:
    """Say when the worker takes tasks. Return when it has ended, or is to be stopped."""
    announced = False
    while not stopping.wait(1.0 if announced else 0.05):
        if worker.ended.is_set():
            log.error("the worker has ended by itself")
            return
        if worker.ready.is_set() and not announced:
            announced = True
            log.info("working")
            if ready_fd is not None:
                with suppress(BrokenPipeError):
                    os.write(ready_fd, b"\n")
                os.close(ready_fd)


def _serve_metrics(listen: str) -> None:
    from prometheus_client import start_http_server

    from tender.runtime.transport import Address

    address = Address.parse(listen)
    try:
        start_http_server(address.port, address.host.strip("[]"))
    except OSError as error:
        raise BadInput(f"Cannot serve metrics on {listen}: {error.strerror}.") from error
