"""`tender schema`: the JSON Schema of job files."""

import typer

from tender.cli.output import JsonFlag, print_json

app = typer.Typer()


@app.command()
def schema(json: JsonFlag = True) -> None:
    """Print the JSON Schema of job files, for an editor to check and complete them."""
    from tender.jobs.json_schema import job_schema

    print_json(job_schema())
