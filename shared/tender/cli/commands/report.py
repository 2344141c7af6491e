"""`tender report`."""

from typing import Annotated

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, note, print_json
from tender.errors import Forbidden

app = typer.Typer()


@app.command()
def report(
    month: flags.Month = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LABEL",
            help="A label, or job, agent or consumer; label:agent is a label of that name. "
            "Repeatable. Default: every label.",
        ),
    ] = None,
    format: flags.TableOrCsv = "table",
    everyone: Annotated[
        bool, typer.Option("--everyone", help="Every consumer, as the admin sees them.")
    ] = False,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
) -> None:
    """Add up charges, failures and the on-time rate by month and label.

    An admin's key covers every consumer. An agent's operator finds cloud cost and margin
    with `tender operator books`.
    """
    from tender.cli.consumer import report_view
    from tender.embedded.attach import locate_gateway
    from tender.sdk import Client, to_json

    key, as_csv = None, flags.wants_csv(format)
    if everyone:
        key = locate_gateway(gateway, require_gateway=require_gateway, role="operator").key
    with Client(gateway, key, require_gateway=require_gateway) as client:
        if everyone and client.whoami().role != "operator":
            raise Forbidden("--everyone needs an admin's key in TENDER_API_KEY.")
        spent = client.report(month, by=by or None)
    for sentence in spent.notes:
        note(sentence)
    if json:
        print_json(to_json(spent))
    elif as_csv:
        print(spent.to_csv(), end="")
    else:
        report_view.show_report(spent)
