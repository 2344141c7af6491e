"""`tender health`."""

from typing import Annotated

import typer

from tender.cli.output import say
from tender.errors import Unreachable

app = typer.Typer()


@app.command()
def health(
    address: Annotated[
        str,
        typer.Argument(
            metavar="ADDRESS", help="A service's HOST:PORT, or the http:// address of metrics."
        ),
    ],
) -> None:
    """Exit 0 if a service answers and can do its work. For a container's health check."""
    if not address.startswith("http://"):
        _check_grpc(address)
    elif not _answers_http(address):
        raise Unreachable(f"{address} is not serving.")
    say("serving")


def _check_grpc(address: str) -> None:
    from tender.embedded.attach import client_transport
    from tender.runtime.channel import connect
    from tender.runtime.health import check_health

    with connect(address, "", client_transport(), peer="It") as channel:
        try:
            check_health(channel)
        except Unreachable as error:
            raise Unreachable(f"{address} is not serving. {error}") from None


def _answers_http(url: str) -> bool:
    from urllib.request import ProxyHandler, build_opener

    try:
        build_opener(ProxyHandler({})).open(url, timeout=5).close()
    except OSError:
        return False
    return True
