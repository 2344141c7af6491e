"""`tender audit`."""

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, print_json, print_table, say

app = typer.Typer()


@app.command()
def audit(
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
) -> None:
    """Check the ledger against the contracts. Exits 1 on any discrepancy."""
    from tender.money import format_dollars
    from tender.sdk import to_json
    from tender.sdk.admin import Admin

    with Admin(gateway, require_gateway=require_gateway) as admin:
        found = admin.audit()
    if json:
        print_json(to_json(found))
    else:
        say(f"Contracts: {found.contracts:,}. Transfers: {found.transfers:,}.")
        say(
            f"{format_dollars(found.funded)} funded: {format_dollars(found.available)} available "
            f"and {format_dollars(found.held)} held."
        )
        if found.in_flight:
            say("\nIn flight:")
            rows = (
                [
                    each.contract_id,
                    each.quote.agent,
                    each.state,
                    format_dollars(each.quote.guarantee.miss) if each.quote.guarantee else "",
                    each.checks or "",
                ]
                for each in found.in_flight
            )
            print_table(["contract", "agent", "state", "stake", "checks"], rows)
        for line in found.discrepancies:
            say(f"DISCREPANCY: {line}")
        if found.ok:
            say("The books are sound.")
    if not found.ok:
        raise typer.Exit(1)
