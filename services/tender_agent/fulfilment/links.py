"""Reading a consumer's signed links. A stranger chose the address, so few are allowed.

A link is a secret: no message here holds more of one than its host.
"""

from __future__ import annotations

import http.client
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from urllib.parse import urlsplit

from tender.errors import BadInput, TenderError, Unreachable
from tender.store import CHUNK_BYTES
from tender.v1 import job_pb2

_AMAZON_S3 = re.compile(
    r"([a-z0-9][a-z0-9.-]*\.)?s3(-fips|-accelerate)?(\.dualstack)?"
    r"([.-][a-z]{2}(-[a-z]+)+-\d+)?\.amazonaws\.com(\.cn)?"
)
_PLAIN = re.compile(r"[!-\[\]-~]+")
_DEFAULT_PORTS = {"https": 443, "http": 80}
_TIMEOUT_SECONDS = 30

Origin = tuple[str, str, int]


class InputDiffers(TenderError):
    """Data read by reference is not what was quoted, or cannot be had. The contract is void."""


class Links:
    """Fetches from Amazon S3 over TLS and from the operator's endpoints, with no redirect."""

    def __init__(self, endpoints: Iterable[str]) -> None:
        self._listed = {_origin(endpoint) for endpoint in endpoints}
        if None in self._listed:
            raise BadInput(
                "TENDER_AGENT_LINK_ENDPOINTS: write each as https://HOST or https://HOST:PORT."
            )

    def allowed_origin(self, url: str) -> Origin:
        """Where a link leads, if the agent may go there."""
        origin = _origin(url)
        if origin is None:
            raise InputDiffers("its link is not a plain http or https address")
        scheme, host, port = origin
        if origin in self._listed or (
            (scheme, port) == ("https", 443) and _AMAZON_S3.fullmatch(host)
        ):
            return origin
        raise InputDiffers(f"this agent fetches only from Amazon S3 and listed hosts, not {host}")

    def read(self, remote: job_pb2.RemoteObject, url_ending: str = "") -> Iterator[bytes]:
        """The object's bytes, provided that it still has the ETag and the size that were quoted."""
        scheme, host, port = self.allowed_origin(url := remote.url + url_ending)
        etag = remote.etag.strip('"')
        if not _PLAIN.fullmatch(etag):
            raise InputDiffers("it has no ETag to pin it by")
        kind = http.client.HTTPSConnection if scheme == "https" else http.client.HTTPConnection
        parts = urlsplit(url)
        target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        try:
            with closing(kind(host, port, timeout=_TIMEOUT_SECONDS)) as connection:
                connection.request("GET", target, headers={"If-Match": f'"{etag}"'})
                response = connection.getresponse()
                _check(response, etag, remote.size_bytes, host)
                left = remote.size_bytes
                while left and (chunk := response.read(min(left, CHUNK_BYTES))):
                    left -= len(chunk)
                    yield chunk
        except (OSError, http.client.HTTPException) as error:
            raise Unreachable(f"{host} could not be read: {type(error).__name__}") from None
        if left:
            raise Unreachable(f"{host} closed the connection early.")


def _check(response: http.client.HTTPResponse, etag: str, size_bytes: int, host: str) -> None:
    if response.status >= 500 or response.status == 429:
        raise Unreachable(f"{host} answered {response.status}.")
    if response.status not in (200, 412):
        raise InputDiffers(f"its link was answered with {response.status}")
    if response.status == 412 or response.getheader("ETag", "").strip('"') != etag:
        raise InputDiffers("it has changed since the quote")
    if response.length != size_bytes:
        raise InputDiffers(f"it does not have the {size_bytes:,} bytes quoted for")


def _origin(url: str) -> Origin | None:
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        return None
    plain = _PLAIN.fullmatch(url) and "@" not in parts.netloc
    if not plain or parts.scheme not in _DEFAULT_PORTS or not parts.hostname:
        return None
    return parts.scheme, parts.hostname, port or _DEFAULT_PORTS[parts.scheme]
