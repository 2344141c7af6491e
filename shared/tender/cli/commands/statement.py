"""`tender statement`."""

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, note, print_json, print_table, say

app = typer.Typer()


@app.command()
def statement(
    limit: flags.Limit = None,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
) -> None:
    """List every movement of your money, newest first."""
    from tender.cli.consumer.contract_view import PLAY_MONEY, moment
    from tender.cli.consumer.quote_table import clip
    from tender.money import format_dollars
    from tender.sdk import Client, to_json

    limit = flags.how_many(limit, json=json)
    with Client(gateway, require_gateway=require_gateway) as client:
        lines = client.statement(limit)
        play_money = not json and client.balance().play_money
    if json:
        print_json(to_json(lines))
    else:
        rows = (
            [
                moment(line.time),
                line.kind,
                line.contract_id or clip(line.memo, 22),
                format_dollars(line.available_change) if line.available_change else "",
                format_dollars(line.held_change) if line.held_change else "",
                format_dollars(line.available_after),
            ]
            for line in lines
        )
        print_table(["time", "kind", "for", "change", "change held", "available"], rows)
    if play_money:
        say(f"\nThis account holds {PLAY_MONEY}.")
    if len(lines) == limit:
        note(f"These are the newest {limit}. --limit 0 lists all.")
