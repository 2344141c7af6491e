"""`tender quote`."""

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, JsonReported, note, print_json, say
from tender.errors import NoAcceptableQuote

app = typer.Typer()


@app.command()
def quote(
    context: typer.Context,
    job: flags.JobFile = None,
    sql: flags.Sql = None,
    dbt: flags.Dbt = None,
    select: flags.Select = None,
    exclude: flags.Exclude = None,
    table: flags.Tables = None,
    table_option: flags.TableOptions = None,
    files_in: flags.FilesIn = None,
    param: flags.Params = None,
    label: flags.Labels = None,
    deadline: flags.Deadline = None,
    due: flags.Due = None,
    budget: flags.Budget = None,
    guarantee: flags.Guarantee = None,
    time_value: flags.TimeValue = None,
    min_on_time: flags.MinOnTime = None,
    mechanism: flags.Mechanism = None,
    agent: flags.Agents = None,
    statistics: flags.Statistics = None,
    dedicated: flags.Dedicated = False,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    json: JsonFlag = False,
) -> None:
    """Ask every agent for a price, and hold no money.

    Agents see the SQL and the tables' statistics, but no rows. Statistics include each column's
    bounds and common values unless you say --statistics minimal.
    """
    from tender.cli.consumer.job_flags import job_from
    from tender.cli.consumer.progress import Progress
    from tender.cli.consumer.quote_table import show_how_to_accept, show_tender
    from tender.sdk import Client, to_json

    with Client(gateway, require_gateway=require_gateway) as client:
        tender = client.quote(job_from(context.params), observer=Progress(json=json))
    if not json:
        show_tender(tender)
        tender.check()
        say()
        show_how_to_accept(tender)
        return
    try:
        tender.check()
    except NoAcceptableQuote as error:
        print_json(to_json(tender) | {"error": {"reason": error.reason, "message": str(error)}})
        note(f"error: {error}")
        raise JsonReported(error.exit_status) from None
    print_json(to_json(tender))
