"""`tender agents`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from tender.sdk import AgentRecord

app = typer.Typer()


@app.command()
def agents(
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
) -> None:
    """List the market's agents, with the record that it has measured of each."""
    from tender.cli.consumer.quote_table import say_wrapped
    from tender.sdk import Client, to_json

    with Client(gateway, require_gateway=require_gateway) as client:
        listed = client.agents()
    if json:
        print_json(to_json(listed))
        return
    if not listed:
        say("This market has no agents yet. Its admin admits them with `tender admin`.")
        return
    figures = ["quoted", "delivered", "failed", "measured/claimed time"]
    rows = (
        [
            agent.name,
            ("online" if agent.online else "offline") + ", referee" * agent.referee,
            ", ".join(agent.regions),
            f"{agent.record.tenders_quoted:,}",
            f"{agent.record.delivered:,}",
            f"{agent.record.failed:,}",
            f"{agent.record.time_ratio:.2f}" if agent.record.delivered else "",
        ]
        for agent in listed
    )
    print_table(["agent", "state", "regions", *figures], rows, right=figures)
    say()
    if any(any(_marks(agent.record)) for agent in listed):
        marks = ["cleared", "guilty", "inconclusive", "inputs changed", "reservations refused"]
        rows = ([agent.name, *(f"{n:,}" for n in _marks(agent.record))] for agent in listed)
        print_table(["agent", *marks], rows, right=marks)
        say()
    for agent in listed:
        if agent.trouble:
            say_wrapped(f"{agent.name} is offline. {agent.trouble}")
        elif agent.description:
            say_wrapped(f"{agent.name}: {agent.description}")


def _marks(record: AgentRecord) -> tuple[int, ...]:
    verdicts = record.cleared, record.convicted, record.inconclusive
    return *verdicts, record.inputs_changed, record.reservations_refused
