"""`tender up`."""

from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def up(
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65_535, help="The gateway's port.  [default: 7470 if free]"),
    ] = None,
    http_port: Annotated[
        int | None,
        typer.Option(min=0, max=65_535, help="The console's port.  [default: 7471 if free]"),
    ] = None,
    redis: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Run a process per service and worker, on this Redis."),
    ] = None,
) -> None:
    """Run the local market and its web console in the foreground, until it is stopped."""
    from tender.cli.foreground import run_in_foreground
    from tender.embedded.home import Home

    run_in_foreground(Home.locate(), port=port, http_port=http_port, redis_url=redis)
