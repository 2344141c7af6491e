"""`tender demo`."""

import os
from typing import Annotated

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, note

app = typer.Typer()

_QUERIES = ("q01", "q03", "q05")


@app.command()
def demo(
    scale: Annotated[float, typer.Option(help="The TPC-H scale; 1 is 6 million line items.")] = 0.1,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where results go. Default: in TENDER_HOME.")
    ] = None,
    format: flags.Format = "parquet",
    yes: Annotated[bool, typer.Option("--yes", "-y", hidden=True)] = False,
    gateway: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this market, and its money.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Take three TPC-H queries from competing quotes to an invoice."""
    from tender import tpch
    from tender.cli.consumer.outcome import reporting, show_outcome
    from tender.cli.consumer.progress import Progress
    from tender.embedded.attach import start_early
    from tender.embedded.home import Home
    from tender.jobs import Job
    from tender.sdk import Client

    folder = Home.locate().path / "demo"
    elsewhere = bool(gateway or os.environ.get("TENDER_GATEWAY"))
    progress = Progress(json=json, ask=elsewhere and not yes)
    with reporting(progress, json=json), Client(gateway) as client:
        if not elsewhere:
            start_early()
        note(f"Making TPC-H data at scale {scale:g} in {folder}")
        tables = tpch.generate(scale, folder)
        job = Job(
            name="demo",
            sql=[tpch.QUERY_FOLDER / f"{query}.sql" for query in _QUERIES],
            tables={name: tables[name] for name in tpch.tables_of(*_QUERIES)},
            time_value="$0.01/min",
            deadline="10m",
        )
        note(
            "Putting three queries out to tender: a minute is worth a cent, and ten are too many.\n"
        )
        run = client.run(job, out or folder / "results", format=format, observer=progress)
    show_outcome(progress, run.results, json=json)
    note('\nNow yours: tender run --sql "select count(*) from t" --table t=FILE.csv')
