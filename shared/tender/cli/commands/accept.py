"""`tender accept`."""

from typing import Annotated

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag

app = typer.Typer()


@app.command()
def accept(
    quote: Annotated[str, typer.Argument(help="A quote's id, as `tender quote` printed it.")],
    out: flags.Out = flags.DEFAULT_OUT,
    format: flags.Format = "parquet",
    detach: flags.Detach = False,
    verify: flags.Verify = False,
    key: flags.Key = None,
    label: flags.Labels = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", hidden=True)] = False,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    patience: flags.Patience = None,
    json: JsonFlag = False,
) -> None:
    """Take one particular quote, and write the results. Accepting it twice charges once."""
    from tender.cli.consumer.outcome import reporting, show_outcome
    from tender.cli.consumer.progress import Progress
    from tender.jobs import pairs
    from tender.sdk import Client

    progress, results = Progress(json=json, detach=detach), None
    with (
        reporting(progress, json=json),
        Client(gateway, require_gateway=require_gateway, patience_seconds=patience) as client,
    ):
        flags.check_stays(detach=detach, verify=verify)
        labels = pairs("--label", label)
        if detach:
            client.accept(quote, key=key, labels=labels, observer=progress)
        else:
            results = client.run_quote(
                quote, out, format=format, key=key, labels=labels, observer=progress, verify=verify
            ).results
    show_outcome(progress, results, json=json)
