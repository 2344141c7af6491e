"""`tender disputes`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, note, print_json, print_table, say
from tender.errors import BadInput, Forbidden

if TYPE_CHECKING:
    from tender.sdk import Dispute

app = typer.Typer()


@app.command()
def disputes(
    contract_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="A contract, to show with its evidence.")
    ] = None,
    agent: Annotated[
        str | None, typer.Option(metavar="NAME", help="As an agent of the local market sees them.")
    ] = None,
    everyone: Annotated[
        bool, typer.Option("--everyone", help="All of them, as the admin sees them.")
    ] = False,
    limit: flags.Limit = None,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
) -> None:
    """List disputes and random checks, or show one with its evidence. It opens none.

    A consumer's or an agent's key sees those of its own contracts, and an admin's sees all.
    """
    from tender.cli.consumer.dispute_view import show_dispute
    from tender.embedded.attach import locate_gateway
    from tender.sdk import Client, to_json

    if agent and everyone:
        raise BadInput("Give --agent or --everyone, not both.")
    key, limit = None, flags.how_many(limit, json=json)
    if agent or everyone:
        role = f"agent-{agent}" if agent else "operator"
        key = locate_gateway(gateway, require_gateway=require_gateway, role=role).key
    with Client(gateway, key, require_gateway=require_gateway) as client:
        if everyone and client.whoami().role != "operator":
            raise Forbidden("--everyone needs an admin's key in TENDER_API_KEY.")
        if agent and ((me := client.whoami()).role, me.name) != ("agent", agent):
            raise Forbidden(f"--agent needs a local agent, or {agent}'s TENDER_API_KEY.")
        found = client.dispute_status(contract_id) if contract_id else client.disputes(limit)
    if json:
        print_json(to_json(found))
    elif isinstance(found, list):
        _show_list(found)
    else:
        show_dispute(found)
    if isinstance(found, list) and len(found) == limit:
        note(f"These are the newest {limit}. --limit 0 lists all.")


def _show_list(listed: list[Dispute]) -> None:
    from tender.cli.consumer.contract_view import moment
    from tender.cli.consumer.dispute_view import standing
    from tender.money import format_dollars

    if not listed:
        say("No disputes. `tender dispute ID` opens one.")
        return
    rows = (
        [
            each.contract_id,
            moment(each.opened_at),
            "market" if each.random else "consumer",
            each.agent,
            each.referee or "",
            standing(each) + " (overruled)" * bool(each.overrulings),
            format_dollars(each.check_price) if each.check_price else "",
        ]
        for each in listed
    )
    print_table(["contract", "opened", "by", "agent", "referee", "verdict", "check"], rows)
