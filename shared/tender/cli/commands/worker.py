"""`tender worker`."""

from typing import Annotated

import typer

from tender.cli.hosting import EnvFile, ExitWithStdin, ServiceName, host

app = typer.Typer()


@app.command()
def worker(
    service: ServiceName,
    env_file: EnvFile = None,
    exit_with_stdin: ExitWithStdin = False,
    ready_fd: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a Celery worker for the agent or the executor, with the same settings as its service."""
    host(service, env_file, worker=True, exit_with_stdin=exit_with_stdin, ready_fd=ready_fd)
