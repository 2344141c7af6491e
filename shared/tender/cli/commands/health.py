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
    """Exit 0 if a service answers and is not draining. For a container's health check."""
    if not (_answers_http(address) if address.startswith("http://") else _answers_grpc(address)):
        raise Unreachable(f"{address} is not serving.")
    say("serving")


def _answers_grpc(address: str) -> bool:
    from tender.embedded.attach import client_transport
    from tender.runtime.health import is_serving

    return is_serving(address, client_transport())


def _answers_http(url: str) -> bool:
    from urllib.request import ProxyHandler, build_opener

    try:
        build_opener(ProxyHandler({})).open(url, timeout=5).close()
    except OSError:
        return False
    return True
