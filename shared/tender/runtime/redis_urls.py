"""What a Redis URL says about TLS, read once for the three libraries that dial it.

Left to themselves they disagree: kombu checks nothing, also when `ssl_cert_reqs` is misspelled,
Celery's result backend refuses to start, and each takes spellings that another does not.
"""

from __future__ import annotations

import inspect
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode

from tender.errors import BadInput
from tender.runtime.transport import read_pem

SCHEMES = ("redis://", "rediss://")

_CHECKS = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_PEM_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")


def split_tls(url: str, authority: Path | None) -> tuple[str, dict[str, Any]]:
    """The URL without its TLS options, and those as redis-py takes them; none for plain text.

    Unless the URL says otherwise, the chain and the host name are verified, and `authority` is
    trusted beside the public roots.
    """
    address, _, query = url.partition("?")
    pairs = parse_qsl(query)
    said = {name: _option(name, value) for name, value in pairs if name.startswith("ssl_")}
    if not said and not url.startswith("rediss://"):
        return url, {}
    options = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True} | said
    if authority and not said.keys() & {"ssl_ca_certs", "ssl_ca_path", "ssl_ca_data"}:
        options["ssl_ca_certs"] = str(authority)
    for name in options.keys() & _PEM_FILES:
        read_pem(Path(str(options[name])))  # or a worker would try again for ever
    rest = urlencode([pair for pair in pairs if pair[0] not in said])
    return f"rediss://{address.partition('://')[2]}{'?' if rest else ''}{rest}", options


def _option(name: str, value: str) -> Any:
    from redis.connection import URL_QUERY_ARGUMENT_PARSERS, SSLConnection

    if name not in inspect.signature(SSLConnection.__init__).parameters:
        raise BadInput(f"A Redis URL has no option called {name}.")
    if name == "ssl_cert_reqs":
        if (check := _CHECKS.get(value.lower().removeprefix("cert_"))) is None:
            raise BadInput(f"{name} in a Redis URL is required, optional or none; not '{value}'.")
        return check
    parsers: Any = URL_QUERY_ARGUMENT_PARSERS
    try:
        return parsers.get(name, str)(value)
    except ValueError as error:
        raise BadInput(f"{name} in a Redis URL cannot be '{value}'.") from error
