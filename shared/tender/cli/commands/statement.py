"""`tender statement`."""

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag

app = typer.Typer()


@app.command()
def statement(
    limit: flags.Limit = None,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
) -> None:
    """List every movement of your money, newest first."""
    from tender.cli.consumer.balance_view import show_statement
    from tender.sdk import Client

    limit = flags.how_many(limit, json=json)
    with Client(gateway, require_gateway=require_gateway) as client:
        lines = client.statement(limit)
        play_money = not json and client.balance().play_money
    show_statement(lines, json, limit=limit, play_money=play_money)
