"""`tender jobs`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, note, print_json, print_table, say

if TYPE_CHECKING:
    from tender.sdk import Contract

app = typer.Typer()


@app.command()
def jobs(
    limit: flags.Limit = None,
    key: Annotated[str | None, typer.Option(help="Only those accepted with this key.")] = None,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
    search: Annotated[
        str | None, typer.Option(metavar="WORDS", help="In the name, the id or the labels.")
    ] = None,
    state: Annotated[
        str | None,
        typer.Option(help="running, disputed, an outcome such as delivered, or a final state."),
    ] = None,
    agent: Annotated[str | None, typer.Option(metavar="NAME", help="Only this agent's.")] = None,
    month: flags.Month = None,
) -> None:
    """List your contracts, newest first."""
    from tender.sdk import Client, to_json

    limit = flags.how_many(limit, json=json)
    with Client(gateway, require_gateway=require_gateway) as client:
        contracts = client.jobs(
            limit, key=key, search=search, state=state, agent=agent, month=month
        )
    if json:
        print_json(to_json(contracts))
    elif not contracts and any((key, search, state, agent, month)):
        say("No contract matches.")
    elif not contracts:
        say("No contracts yet. `tender demo` makes one.")
    else:
        _show(contracts)
    if contracts.next_page:
        note(f"These are the newest {limit}. --limit 0 lists all.")


def _show(contracts: list[Contract]) -> None:
    from tender.cli.consumer.contract_view import moment
    from tender.cli.consumer.dispute_view import standing
    from tender.cli.consumer.quote_table import clip
    from tender.money import format_dollars
    from tender.units import format_duration

    rows = []
    for each in contracts:
        back = each.compensation + each.returned
        if each.dispute and each.dispute.correction and not each.dispute.random:
            back += each.dispute.correction.check
        rows.append(
            {
                "contract": each.contract_id,
                "accepted": moment(each.created_at),
                "job": f"check of {each.checks}" if each.checks else clip(each.name, 24),
                "agent": each.quote.agent,
                "state": each.state,
                "time": format_duration(each.seconds) if each.started_at else "",
                "charged": "" if each.price is None else format_dollars(each.price),
                "paid back": format_dollars(back) if back else "",
                "verdict": standing(each.dispute) if each.dispute else "",
            }
        )
    unused = [name for name in ("paid back", "verdict") if not any(row[name] for row in rows)]
    headers = [name for name in rows[0] if name not in unused]
    print_table(headers, ([row[name] for name in headers] for row in rows), right=["time"])
