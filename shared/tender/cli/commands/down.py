"""`tender down`."""

import typer

from tender.cli.output import JsonFlag, print_json, say

app = typer.Typer()


@app.command()
def down(as_json: JsonFlag = False) -> None:
    """Stop the local market. Contracts in flight go on at its next start."""
    from tender.embedded.attach import stop
    from tender.embedded.home import Home

    stopped = stop(Home.locate())
    if as_json:
        print_json({"stopped": stopped})
    else:
        say("The market has stopped." if stopped else "No market is running in this home.")
