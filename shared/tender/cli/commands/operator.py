"""`tender operator`: an agent as its own operator sees it."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

import typer

from tender.cli.operator.options import Address, Agent, connect, print_view
from tender.cli.output import JsonFlag, note, say
from tender.errors import JobFailed, NotFound

app = typer.Typer(help="Run an agent: why it quoted as it did, its books, and its estimator.")

Month = Annotated[
    str | None, typer.Option(metavar="YYYY-MM", help="One month, in UTC. Default: all.")
]
Format = Annotated[Literal["table", "csv"], typer.Option(help="How to print it.")]


@app.command()
def status(agent: Agent = None, address: Address = None, as_json: JsonFlag = False) -> None:
    """Show the agent's strategy and what it has learned."""
    from tender.cli.operator.views import show_status

    with connect(agent, address) as operator:
        print_view(operator.status(), show_status, as_json)


@app.command()
def quotes(
    limit: Annotated[int, typer.Option(min=0, help="How many; 0 is all that it keeps.")] = 20,
    agent: Agent = None,
    address: Address = None,
    as_json: JsonFlag = False,
) -> None:
    """List the latest quotes with their cost, price and fate."""
    from tender.cli.operator.views import show_quotes

    with connect(agent, address) as operator:
        listed = operator.quotes(limit or None)
    print_view(listed, show_quotes, as_json)
    if listed.next_page:
        note(f"These are the newest {limit}. --limit 0 lists all.")


@app.command()
def why(
    id: Annotated[
        str | None, typer.Argument(help="A quote or a contract. Default: the latest quote.")
    ] = None,
    agent: Agent = None,
    address: Address = None,
    as_json: JsonFlag = False,
) -> None:
    """Explain a quote: the configurations considered, cost, margin and risk."""
    from tender.cli.operator.views import show_explanation

    with connect(agent, address) as operator:
        found = [operator.why(id)] if id else operator.quotes(1)
    if not found:
        raise NotFound("This agent has given no quote yet.")
    print_view(found[0], show_explanation, as_json)


@app.command()
def contracts(
    month: Month = None,
    format: Format = "table",
    agent: Agent = None,
    address: Address = None,
    as_json: JsonFlag = False,
) -> None:
    """List revenue, cloud cost, payouts and margin by contract."""
    from tender.cli.operator.views import show_contracts
    from tender.sdk.operator_views import BookEntry, books_csv

    with connect(agent, address) as operator:
        entries = list(operator.contracts(month))
    if format == "csv" and not as_json:
        print(books_csv(BookEntry, entries), end="")
    else:
        print_view(entries, show_contracts, as_json)


@app.command()
def books(
    month: Month = None,
    by: Annotated[str | None, typer.Option(metavar="LABEL", help="Split each month by it.")] = None,
    format: Format = "table",
    agent: Agent = None,
    address: Address = None,
    as_json: JsonFlag = False,
) -> None:
    """Add up revenue, cloud cost, payouts and margin by month and label."""
    from tender.cli.operator.views import show_books
    from tender.sdk.operator_views import BookTotal, books_csv

    with connect(agent, address) as operator:
        totals = operator.books(month, by=by)
    if by and any(each.contracts for each in totals) and not any(t.label_value for t in totals):
        note(f"None of these contracts has a label '{by}', in just that spelling.")
    if format == "csv" and not as_json:
        print(books_csv(BookTotal, totals), end="")
    else:
        print_view(totals, lambda rows: show_books(rows, by), as_json)


@app.command()
def machines(
    gone: Annotated[bool, typer.Option("--gone", help="Also those that have ended.")] = False,
    agent: Agent = None,
    address: Address = None,
    as_json: JsonFlag = False,
) -> None:
    """List joined and rented machines, with their state, use and cost."""
    from tender.cli.operator.fleet_views import show_machines

    with connect(agent, address) as operator:
        print_view(operator.machines(gone=gone), show_machines, as_json)


@app.command("import")
def import_runs(
    history: Annotated[Path, typer.Argument(help="Past runs, as `tender predict` reads them.")],
    job: Annotated[
        Path | None,
        typer.Option(
            help="A job file. A run named after one of its tasks becomes that task's history, "
            "with input_size as a multiple of the job's input."
        ),
    ] = None,
    engine: Annotated[
        str, typer.Option(help="The engine that ran the job, if not the usual one.")
    ] = "",
    agent: Agent = None,
    address: Address = None,
    as_json: JsonFlag = False,
) -> None:
    """Teach the agent's estimator from runs that were measured elsewhere."""
    from tender.embedded.home import Home
    from tender.jobs import Job, prepare
    from tender.offline.history import read_history

    runs = read_history(history, note)
    described = prepare(Job.load(job), Home.locate().cache).job if job else None
    with connect(agent, address) as operator:
        imported = operator.import_runs(runs, described, engine)
    if described and not imported.matched:
        names = ", ".join(task.name for task in described.tasks[:10])
        note(f"No run in {history} is named after a task of {job} ({names}).")
    if known := len(runs) - imported.added:
        note(f"{known:,} of the runs in {history} had been imported before.")
    print_view(imported, lambda _: say(f"Added {imported.added:,} of {len(runs):,} runs."), as_json)


@app.command()
def calibrate(
    provider: Annotated[str, typer.Option(help="Such as local or ec2.")] = "local",
    configurations: Annotated[int, typer.Option(min=1, max=20, help="How many to try.")] = 3,
    scale: Annotated[float, typer.Option(min=0.01, max=10, help="Of the TPC-H data.")] = 0.1,
    agent: Agent = None,
    address: Address = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a speed test: five queries on some of a provider's configurations.

    The machines cost what they always do, and nobody pays for them but the operator.
    """
    from tender.cli.operator.views import calibration_line

    runs = []
    with connect(agent, address) as operator:
        for run in operator.calibrate(provider, configurations=configurations, scale=scale):
            (note if as_json else say)(calibration_line(run))
            runs.append(run)
    if all(run.failure for run in runs):
        raise JobFailed(f"No speed test on {provider} finished.")
    print_view(runs, lambda _: None, as_json)


@app.command()
def calibration(
    plot: Annotated[
        Path | None, typer.Option(help="Draw the reliability plot, as .png, .svg or .pdf.")
    ] = None,
    agent: Agent = None,
    address: Address = None,
    as_json: JsonFlag = False,
) -> None:
    """Report how true the estimator's probabilities were."""
    from tender.cli.operator.reliability import draw_reliability
    from tender.cli.operator.views import show_calibration

    with connect(agent, address) as operator:
        scores = [score for score in operator.calibration() if score.runs]
    if not scores:
        note("No run has been scored yet. `tender operator calibrate` makes a few.")
    elif plot:
        draw_reliability(scores, plot)
    print_view(scores, show_calibration, as_json)
