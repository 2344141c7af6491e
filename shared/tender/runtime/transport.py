"""Addresses and TLS. Off loopback, TLS is required unless it is switched off by name."""

from __future__ import annotations

import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path

from tender.errors import BadInput

MAX_MESSAGE_BYTES = 64 * 2**20
"""Room for the links to a table of 100,000 objects."""
TLS_SCHEME = "tls://"

_ADDRESS = re.compile(r"(tls://)?([A-Za-z0-9_.-]{1,253}|\[[0-9A-Fa-f:]+\]):([0-9]{1,5})")


@dataclass(frozen=True)
class Address:
    """`host:port`, or `tls://host:port` to insist on TLS."""

    host: str
    port: int
    tls: bool = False

    @classmethod
    def parse(cls, text: str) -> Address:
        match = _ADDRESS.fullmatch(text.strip())
        if match is None or int(match[3]) > 65_535:
            raise BadInput(f"'{text}' is not an address. Write host:port or tls://host:port.")
        return cls(match[2], int(match[3]), tls=bool(match[1]))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    @property
    def target(self) -> str:
        """`host:port`, as gRPC takes it."""
        return f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{TLS_SCHEME if self.tls else ''}{self.target}"


@dataclass(frozen=True)
class Transport:
    """How one process secures its connections."""

    certificate: Path | None = None
    private_key: Path | None = None
    authority: Path | None = None
    """The certificates to trust, in place of the public roots."""
    allow_plaintext: bool = False
    server_name: str | None = None
    """What the peer's certificate is made out to, if not its address."""

    def dials_tls(self, address: Address) -> bool:
        return address.tls or not (address.is_loopback or self.allow_plaintext)

    def serves_tls(self, address: Address) -> bool:
        """Whether to listen with TLS; refuses an address that must not go without."""
        if bool(self.certificate) != bool(self.private_key):
            raise BadInput("TLS needs both tls_cert and tls_key; only one is set.")
        if not self.certificate and self.dials_tls(address):
            raise BadInput(
                f"Listening on {address} needs TLS. Set tls_cert and tls_key, or set "
                "allow_plaintext on a network that you trust."
            )
        return self.certificate is not None


def read_pem(path: Path | None) -> bytes | None:
    """The content of a certificate or key file, if one is named."""
    if path is None:
        return None
    try:
        content = path.read_bytes()
    except OSError as error:
        raise BadInput(f"{path}: cannot read this TLS file: {error.strerror}.") from error
    if b"-----BEGIN" not in content:
        raise BadInput(f"{path}: a TLS certificate or key must be in PEM form.")
    return content
