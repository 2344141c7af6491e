"""`tender console`."""

from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer()


def _option(name: str, metavar: str, text: str) -> Any:
    variable = f"TENDER_CONSOLE_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", metavar=metavar, envvar=variable, help=text)


@app.command()
def console(
    listen: Annotated[str, _option("listen", "HOST:PORT", "Where to serve.")] = "127.0.0.1:7471",
    gateway: Annotated[
        str, typer.Option(metavar="HOST:PORT", envvar="TENDER_GATEWAY", help="The market.")
    ] = "",
    host: Annotated[
        list[str] | None, _option("host", "NAME", "A name that browsers use for it. Repeatable.")
    ] = None,
    tls_cert: Annotated[Path | None, _option("tls-cert", "FILE", "A PEM certificate.")] = None,
    tls_key: Annotated[Path | None, _option("tls-key", "FILE", "Its private key.")] = None,
    max_upload: Annotated[str, _option("max-upload", "SIZE", "The largest upload.")] = "1GiB",
    quota: Annotated[
        str, _option("quota", "SIZE", "Room for a consumer's tables. By default, five uploads.")
    ] = "",
    keep: Annotated[
        str, _option("keep", "DURATION", "Delete tables and saved work after this long.")
    ] = "",
    session: Annotated[str, _option("session", "DURATION", "How long a sign-in lasts.")] = "12h",
) -> None:
    """Serve the web console alone, in front of a gateway. `tender up` includes one."""
    from dataclasses import replace

    from tender.cli.output import say
    from tender.console.server import serving
    from tender.console.settings import ConsoleSettings
    from tender.embedded.attach import client_transport
    from tender.embedded.home import Home
    from tender.errors import BadInput
    from tender.runtime import logs
    from tender.runtime.signals import stop_on_signals
    from tender.units import parse_duration, parse_size

    if not gateway:
        raise BadInput("The console needs a gateway. Set TENDER_GATEWAY, or use `tender up`.")
    settings = ConsoleSettings(
        gateway,
        listen,
        Home.locate().path / "console",
        hosts=tuple(name for names in host or () for name in names.split(",")),
        transport=replace(client_transport(), certificate=tls_cert, private_key=tls_key),
        max_upload_bytes=parse_size(max_upload),
        keep_seconds=parse_duration(keep) if keep else None,
        session_seconds=parse_duration(session),
        quota_bytes=parse_size(quota) if quota else None,
    )
    with serving(settings) as url:
        stopping = stop_on_signals()
        logs.configure()
        say(f"The console is at {url}. Sign in with an API key of the market at {gateway}.")
        stopping.wait()
