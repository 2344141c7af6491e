"""`tender init`."""

from __future__ import annotations

import re
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from tender.cli.output import say
from tender.errors import BadInput

app = typer.Typer(help="Write the settings, with fresh keys, for a market or an agent.")

_Folder = Annotated[Path, typer.Option("--dir", help="Where the settings and the state go.")]
_Listen = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where others reach it.")]
_Database = Annotated[
    str | None, typer.Option(metavar="URL", help="postgresql://...  [default: SQLite in --dir]")
]
_Store = Annotated[
    str | None, typer.Option(help="A folder or s3://bucket/prefix.  [default: in --dir]")
]
_Pem = Annotated[Path | None, typer.Option(exists=True, dir_okay=False, resolve_path=True)]
_Plaintext = Annotated[bool, typer.Option("--allow-plaintext", help="No TLS, also off loopback.")]
_COMPOSE_AGENTS = ["thrifty", "adaptive", "rebating"]


@app.command()
def market(
    folder: _Folder = Path("market"),
    listen: _Listen = "127.0.0.1:7470",
    database_url: _Database = None,
    store: _Store = None,
    tls_cert: _Pem = None,
    tls_key: _Pem = None,
    tls_ca: _Pem = None,
    allow_plaintext: _Plaintext = False,
) -> None:
    """Settings for a gateway and its settlement service."""
    from tender.cli.env_files import market_party, write_env_files

    folder = folder.resolve()
    inside = _back_office(folder, database_url, "gateway", "settlement")
    inside["gateway"] |= _front_door(listen, tls_cert, tls_key, tls_ca, allow_plaintext)
    inside["gateway"] |= {
        "settlement": inside["settlement"]["listen"],
        "store": store or str(folder / "store"),
    }
    party = market_party(inside)
    operator = {"TENDER_API_KEY": party.operator_key}
    settings, key = write_env_files(
        folder, {"market.env": party.variables, "operator.env": operator}
    )
    say(f"Wrote {settings}, and your admin's key to {key}. Start the market:")
    _say_commands(settings, "serve settlement", "serve gateway")


@app.command()
def agent(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    gateway: Annotated[str, typer.Option(metavar="ADDRESS", help="The market to join.")],
    api_key: Annotated[
        str | None, typer.Option(help="From `tender admin add-agent`.  [default: make one]")
    ] = None,
    folder: Annotated[
        Path | None, typer.Option("--dir", help="Where settings and state go.  [default: NAME]")
    ] = None,
    listen: _Listen = "127.0.0.1:0",
    advertise: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Its address as the gateway sees it.")
    ] = None,
    strategy: Annotated[
        str, typer.Option(help="learned, cost-plus, module:Class or FILE.py.")
    ] = "learned",
    redis: Annotated[
        str | None, typer.Option(metavar="URL", help="Run the workers apart, on this Redis.")
    ] = None,
    database_url: _Database = None,
    store: _Store = None,
    tls_cert: _Pem = None,
    tls_key: _Pem = None,
    tls_ca: _Pem = None,
    allow_plaintext: _Plaintext = False,
) -> None:
    """Settings for an agent, its estimator and its executor."""
    from tender.cli.env_files import agent_party, write_env_files
    from tender.runtime.keys import MEMBER_NAME, key_sha256, new_key
    from tender.runtime.transport import Address
    from tender.strategy_file import read_strategy, with_full_path

    if not re.fullmatch(MEMBER_NAME, name):
        raise BadInput(f"'{name}' will not do: use lower-case letters, digits and hyphens.")
    if advertise is None and Address.parse(listen).host in ("0.0.0.0", "[::]"):
        raise BadInput(f"--listen {listen} names no host for the gateway to call. Add --advertise.")
    read_strategy(strategy, {}, "--strategy")
    folder = (folder or Path(name)).resolve()
    inside = _back_office(folder, database_url, "agent", "estimator", "executor")
    shared = {"store": store or str(folder / "store"), "broker_url": redis and f"{redis}#{name}"}
    inside["estimator"] |= {"work_dir": str(folder / "probes")}
    inside["executor"] |= shared | {"work_dir": str(folder / "work")}
    inside["agent"] |= shared | _front_door(listen, tls_cert, tls_key, tls_ca, allow_plaintext)
    inside["agent"] |= {
        "gateway": str(Address.parse(gateway)),
        "advertise": advertise and str(Address.parse(advertise)),
        "estimator": inside["estimator"]["listen"],
        "executor": inside["executor"]["listen"],
        "strategy": with_full_path(strategy),
        "regions": ["local"],
    }
    market_key = api_key or new_key()
    party = agent_party(market_key, inside)
    operator = {"TENDER_OPERATOR_KEY": party.operator_key}
    settings, key = write_env_files(
        folder, {"agent.env": party.variables, "operator.env": operator}
    )
    say(f"Wrote {settings}, and the key for `tender operator` to {key}.")
    say(f"The agent listens on {inside['agent']['listen']}.")
    if api_key is None:
        say("Ask the market's admin to admit it:")
        say(f"  tender admin add-agent {name} --key-sha256 {key_sha256(market_key)}")
    say("Start it:")
    workers = ["worker executor", "worker agent"] if redis else []
    _say_commands(settings, "serve estimator", "serve executor", "serve agent", *workers)


@app.command()
def compose(folder: _Folder = Path("deploy/secrets")) -> None:
    """The passwords and keys that docker-compose.yml reads."""
    from tender.cli.env_files import compose_files, write_env_files

    write_env_files(folder, compose_files(_COMPOSE_AGENTS))
    say(f"Wrote {folder}; the admin's key is in operator.env. Next: docker compose up --build")


def _back_office(folder: Path, url: str | None, *services: str) -> dict[str, dict[str, Any]]:
    """Each service's database, and a loopback port that is free now."""
    from tender.embedded.assembly import sqlite_url
    from tender.embedded.processes import free_port

    return {
        service: {
            "database_url": url or sqlite_url(folder / f"{service}.db"),
            "listen": f"127.0.0.1:{free_port()}",
        }
        for service in services
    }


def _front_door(
    listen: str, cert: Path | None, key: Path | None, authority: Path | None, plaintext: bool
) -> dict[str, Any]:
    """The settings of the one service that others call."""
    from tender.embedded.processes import free_port
    from tender.runtime.transport import Address, Transport

    address = Address.parse(listen)
    Transport(cert, key, authority, plaintext).serves_tls(address)
    paths = {"tls_cert": cert, "tls_key": key, "tls_ca": authority}
    return {
        "listen": f"{address.host}:{address.port or free_port()}",
        "allow_plaintext": plaintext or None,
        **{name: str(path) for name, path in paths.items() if path},
    }


def _say_commands(settings: Path, *commands: str) -> None:
    for command in commands:
        say(f"  tender {command} --env-file {shlex.quote(str(settings))}")
