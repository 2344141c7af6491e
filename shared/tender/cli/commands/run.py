"""`tender run`."""

from typing import Annotated

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag
from tender.embedded.attach import start_early

app = typer.Typer()


@app.command()
def run(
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
    out: flags.Out = flags.DEFAULT_OUT,
    format: flags.Format = "parquet",
    yes: flags.Yes = False,
    detach: flags.Detach = False,
    verify: flags.Verify = False,
    key: flags.Key = None,
    retries: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=100, help="Go to another agent after a failure."),
    ] = 0,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    patience: flags.Patience = None,
    json: JsonFlag = False,
) -> None:
    """Get quotes, accept the best, and write the results.

    Agents see the SQL and the tables' statistics; only the winner sees rows, and a referee if it
    checks the result. Ctrl-C cancels the contract. So does SIGTERM, except with --key: then the
    same command takes it up again.
    """
    if (job or sql or dbt) and not (gateway or require_gateway):
        start_early()  # The market boots while the imports below load.

    from tender.cli.consumer.job_flags import job_from
    from tender.cli.consumer.outcome import reporting, show_outcome
    from tender.cli.consumer.progress import Progress
    from tender.sdk import Client

    progress, results = Progress(json=json, ask=not yes, detach=detach), None
    with (
        reporting(progress, json=json),
        Client(gateway, require_gateway=require_gateway, patience_seconds=patience) as client,
    ):
        flags.check_stays(detach=detach, retries=retries, verify=verify)
        described = job_from(context.params)
        if detach:
            client.submit(described, key=key, observer=progress)
        else:
            results = client.run(
                described,
                out,
                format=format,
                key=key,
                retries=retries,
                observer=progress,
                verify=verify,
            ).results
    show_outcome(progress, results, json=json)
