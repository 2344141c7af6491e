"""A home's market in the foreground, as `tender up` runs it."""

from __future__ import annotations

import os
import socket
import ssl
from contextlib import ExitStack
from pathlib import Path

from tender.console.server import serving
from tender.console.settings import ConsoleSettings
from tender.embedded.assembly import assemble
from tender.embedded.attach import stop
from tender.embedded.home import Home, Running
from tender.embedded.idle import has_work
from tender.embedded.in_process import InProcess
from tender.embedded.market_toml import MarketToml
from tender.embedded.processes import Processes, free_port
from tender.errors import BadInput, Unreachable, WrongState
from tender.runtime import logs, redis_urls
from tender.runtime.keys import new_id
from tender.runtime.settings import MEMORY_BROKER
from tender.runtime.signals import stop_on_signals
from tender.runtime.tuning import collect_seldom, tune_process

GATEWAY_PORT = 7470
CONSOLE_PORT = 7471


def run_in_foreground(
    home: Home, *, port: int | None, http_port: int | None, redis_url: str | None
) -> None:
    """Run until SIGTERM or Ctrl-C: in this process, or with `redis_url` in one per service."""
    market = MarketToml.read(home.path / "market.toml")
    if redis_url:
        for authority in _authorities(market):
            _check_redis(redis_url, authority)
    stopping = stop_on_signals()
    collect_seldom()
    logs.configure()
    with ExitStack() as stack:
        lock = _take_over(home)
        stack.callback((home.path / "market.pid").unlink, missing_ok=True)
        home.record_pid(os.getpid())
        gateway = market.gateway | {"listen": f"127.0.0.1:{usable_port(port, GATEWAY_PORT)}"}
        market = market.model_copy(update={"gateway": gateway})
        launcher: Processes | InProcess = Processes([lock]) if redis_url else InProcess()
        stack.push(launcher)
        addresses = assemble(home, market, launcher, redis_url or MEMORY_BROKER)
        stack.callback(home.withdraw)
        listen = f"127.0.0.1:{usable_port(http_port, CONSOLE_PORT)}"
        console = stack.enter_context(
            serving(ConsoleSettings(addresses.gateway, listen, home.path / "console"))
        )
        tune_process()
        home.announce(Running(os.getpid(), addresses.gateway, addresses.agents, background=False))
        print(
            f"The market is up. Stop it with Ctrl-C or `tender down`.\n"
            f"  gateway  {addresses.gateway}\n"
            f"  agents   {', '.join(addresses.agents)}\n"
            f"  console  {console}\n"
            f"  key      {home.key_file('consumer')}\n"
            "Open the console in a browser, and sign in with the key in that file.\n"
            "An agent's operator signs in with agent-NAME.key, from the same folder.",
            flush=True,
        )
        while not stopping.wait(0.5):
            launcher.restart_ended()


def usable_port(asked: int | None, usual: int) -> int:
    """The port asked for; with none asked, the usual one if it is free and else any."""
    try:
        with socket.create_server(("127.0.0.1", usual if asked is None else asked)) as listener:
            return int(listener.getsockname()[1])
    except OSError as error:
        if asked is None:
            return free_port()
        raise BadInput(
            f"Cannot listen on port {asked}: {os.strerror(error.errno or 0)}."
        ) from error


def _take_over(home: Home) -> int:
    """Take the home's lock, from an idle market that a command has left running if need be."""
    lock = home.try_lock()
    if lock is None and (running := home.running()) and running.background:
        if not has_work(home, running.gateway):
            stop(home)
        lock = home.try_lock()
    if lock is None:
        raise WrongState(f"A market is at work in {home.path}. Stop it first with `tender down`.")
    return lock


def _authorities(market: MarketToml) -> set[Path | None]:
    """The `tls_ca` of each service that will dial the Redis, wherever it is set."""
    named = {
        settings.get("tls_ca") or os.environ.get(f"TENDER_{service}_TLS_CA")
        for deployment in market.agents.values()
        for service, settings in (("AGENT", deployment.agent), ("EXECUTOR", deployment.executor))
        if "broker_url" not in settings
    }
    return {Path(str(path)) if path else None for path in named}


def _check_redis(url: str, authority: Path | None) -> None:
    import redis

    if not url.startswith(redis_urls.SCHEMES):
        raise BadInput("--redis: write the URL as redis://HOST:PORT/DB.")
    bare, tls = redis_urls.split_tls(url, authority)
    try:
        with redis.Redis.from_url(
            bare, socket_connect_timeout=5, socket_timeout=5, **tls
        ) as client:
            # As a worker would: a replica, or a user with too few rights, still answers a ping.
            queue = new_id("tender-check")
            client.lpush(queue, "")
            client.brpop([queue], 1)
    except redis.ResponseError as error:
        raise BadInput(f"Redis at {logs.redact(url)} cannot hold a queue: {error}") from error
    except (redis.RedisError, ValueError) as error:
        if isinstance(error.__context__, ssl.SSLCertVerificationError):
            raise Unreachable(
                f"Redis at {logs.redact(url)} is not trusted: "
                f"{error.__context__.verify_message.rstrip('.')}. "
                "Name a private authority with ?ssl_ca_certs=FILE, or in the services' tls_ca."
            ) from error
        raise Unreachable(f"Redis at {logs.redact(url)} does not answer: {error}") from error
