"""`tender jobs`."""

from typing import Annotated

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, note, print_json, print_table, say

app = typer.Typer()


@app.command()
def jobs(
    limit: flags.Limit = None,
    key: Annotated[str | None, typer.Option(help="Only those accepted with this key.")] = None,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
) -> None:
    """List your contracts, newest first."""
    from tender.cli.consumer.contract_view import moment
    from tender.cli.consumer.quote_table import clip
    from tender.money import format_dollars
    from tender.sdk import Client, to_json
    from tender.units import format_duration

    limit = flags.how_many(limit, json=json)
    with Client(gateway, require_gateway=require_gateway) as client:
        contracts = client.jobs(limit, key=key)
    if json:
        print_json(to_json(contracts))
    elif not contracts:
        say("No contracts yet. `tender demo` makes one.")
    else:
        rows = (
            [
                each.contract_id,
                moment(each.created_at),
                clip(each.name, 24),
                each.quote.agent,
                each.state,
                format_duration(each.seconds) if each.started_at else "",
                "" if each.price is None else format_dollars(each.price),
            ]
            for each in contracts
        )
        headers = ["contract", "accepted", "job", "agent", "state", "time", "charged"]
        print_table(headers, rows, right=["time"])
    if len(contracts) == limit:
        note(f"These are the newest {limit}. --limit 0 lists all.")
