"""`tender statement`."""

from contextlib import suppress

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag
from tender.errors import WrongState

app = typer.Typer()


@app.command()
def statement(
    limit: flags.Limit = None,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
    month: flags.Month = None,
    format: flags.TableOrCsv = "table",
) -> None:
    """List every movement of your money, newest first, with totals."""
    from tender.cli.consumer.balance_view import show_statement, show_totals
    from tender.sdk import Client

    as_csv = flags.wants_csv(format) and not json
    limit = flags.how_many(limit, json=json or as_csv)
    with Client(gateway, require_gateway=require_gateway) as client:
        lines = client.statement(limit, month=month)
        play_money = not (json or as_csv) and client.balance().play_money
        show_statement(lines, json, play_money=play_money, as_csv=as_csv)
        if not (json or as_csv):
            with suppress(WrongState):  # An older market has none.
                show_totals(client.statement_totals(month))
