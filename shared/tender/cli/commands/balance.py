"""`tender balance`."""

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag

app = typer.Typer()


@app.command()
def balance(
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
) -> None:
    """Show what you can spend, what is held for contracts in flight, and any debts."""
    from tender.cli.consumer.balance_view import show_balance
    from tender.sdk import Client

    with Client(gateway, require_gateway=require_gateway) as client:
        account = client.balance()
        is_agent = bool(account.held) and client.whoami().role == "agent"
    show_balance(account, json, is_agent=is_agent)
