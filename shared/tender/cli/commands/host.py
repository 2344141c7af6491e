"""`tender host`: selling a machine through an agent, and looking after those that do."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Annotated

import typer

from tender.cli.operator.options import Address, Agent, connect, print_view
from tender.cli.output import JsonFlag, note, say
from tender.errors import BadInput

app = typer.Typer(help="Sell any Linux machine through an agent.")

Name = Annotated[str, typer.Argument(help="As `tender host list` gives it.")]
_CACHE_SHARE = 0.25


@app.command()
def invite(agent: Agent = None, address: Address = None, as_json: JsonFlag = False) -> None:
    """Make a token with which hosts can join. It is shown only once."""
    from tender.cli.operator.fleet_views import show_token

    with connect(agent, address) as operator:
        print_view(operator.invite_host(), show_token, as_json)


@app.command()
def join(
    address: Annotated[str, typer.Argument(help="As `tender host invite` gave it.")],
    rate: Annotated[
        str, typer.Option(metavar="MONEY", help="What an hour of the whole host costs.")
    ],
    name: Annotated[str | None, typer.Option(help="Default: this machine's own.")] = None,
    cores: Annotated[int | None, typer.Option(min=1, help="Sell only so many.")] = None,
    memory: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Sell only so much. Default: 85% of it.")
    ] = None,
    cache: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="For inputs that stay. Default: 25% of the free disk."),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option(
            "--dir", help="Its own folder, for work and its key. Default: in TENDER_HOME."
        ),
    ] = None,
    speed: Annotated[
        float | None, typer.Option(help="A core's one-core SPECint score. Default: measured.")
    ] = None,
) -> None:
    """Sell this machine until stopped. The token is in TENDER_HOST_TOKEN."""
    from tender.runtime.signals import stop_on_signals

    stopping = stop_on_signals()

    from tender.embedded.home import Home
    from tender.money import parse_money
    from tender.runner.facts import claimed_folder, host_facts
    from tender.runner.host import Host
    from tender.runner.tokens import VARIABLE, Token
    from tender.units import parse_size

    if not (nanos_per_hour := parse_money(rate)):
        raise BadInput("--rate must be above zero.")
    token = Token.parse(os.environ.get(VARIABLE, ""))
    with claimed_folder(folder, lambda: Home.locate().path) as own:
        memory_bytes = parse_size(memory) if memory else None
        facts = host_facts(own, nanos_per_hour, name, cores, memory_bytes, speed)
        cache_bytes = parse_size(cache) if cache else int(facts.disk_bytes * _CACHE_SHARE)
        Host(address, token, facts, own, cache_bytes, note).serve(stopping)
    note("Stopped.")


@app.command("list")
def list_hosts(agent: Agent = None, address: Address = None, as_json: JsonFlag = False) -> None:
    """List the joined hosts, with their state, speed, use and cost."""
    from tender.cli.operator.fleet_views import show_machines

    with connect(agent, address) as operator:
        print_view(operator.hosts(), show_machines, as_json)


@app.command()
def drain(
    name: Name,
    undo: Annotated[bool, typer.Option("--undo", help="Give it steps again.")] = False,
    agent: Agent = None,
    address: Address = None,
    as_json: JsonFlag = False,
) -> None:
    """Let a machine finish its steps, and give it no more. A rented one is then ended."""
    with connect(agent, address) as operator:
        machine = operator.drain(name, undo=undo)
    line = f"{machine.name} is {machine.state}; steps running: {machine.running_steps}."
    print_view(machine, lambda _: say(line), as_json)


@app.command()
def remove(
    name: Name, agent: Agent = None, address: Address = None, as_json: JsonFlag = False
) -> None:
    """End a host's access at once. Its token admits no new host from then on."""
    with connect(agent, address) as operator:
        machine = operator.remove_host(name)
    line = f"Removed {machine.name}. The token that it joined with admits no new host."
    print_view(machine, lambda _: say(line), as_json)


@app.command()
def invitations(agent: Agent = None, address: Address = None, as_json: JsonFlag = False) -> None:
    """List the tokens that are in use, by their ids."""
    from tender.cli.operator.fleet_views import show_invitations

    with connect(agent, address) as operator:
        print_view(operator.invitations(), show_invitations, as_json)


@app.command()
def revoke(
    invitation: Annotated[str, typer.Argument(help="As `tender host invitations` gives it.")],
    agent: Agent = None,
    address: Address = None,
    as_json: JsonFlag = False,
) -> None:
    """End a token, and the access of every host that joined with it."""
    with connect(agent, address) as operator:
        hosts = operator.revoke_invitation(invitation)
    line = f"Revoked {invitation}" + (f", and removed {', '.join(hosts)}." if hosts else ".")
    print_view({"id": invitation, "hosts": hosts}, lambda _: say(line), as_json)
