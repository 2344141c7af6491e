"""A join token: a secret that admits a host, and the certificate by which it knows the executor.

So TLS needs no authority and no name that the executor can be found by.
"""

from __future__ import annotations

import base64
import binascii
import ssl
from dataclasses import dataclass, field

from tender.errors import BadInput

SERVER_NAME = "tender-executor"
"""What the certificate is made out to."""
VARIABLE = "TENDER_HOST_TOKEN"


@dataclass(frozen=True)
class Token:
    secret: str = field(repr=False)
    certificate: str
    """In PEM form."""

    @classmethod
    def parse(cls, text: str) -> Token:
        """A terminal may have broken it into lines, and an env file left it in quotes."""
        if not (text := "".join(text.split()).strip("\"'")):
            raise BadInput(f"No token. Set {VARIABLE} to what `tender host invite` printed.")
        secret, _, packed = text.partition(".")
        try:
            der = base64.urlsafe_b64decode(packed.encode() + b"==")
            certificate = ssl.DER_cert_to_PEM_cert(der)
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=certificate)
        except (binascii.Error, ssl.SSLError):
            raise BadInput(
                f"{VARIABLE} is not a whole token. Copy all that `tender host invite` printed."
            ) from None
        return cls(secret, certificate)

    def text(self) -> str:
        packed = base64.urlsafe_b64encode(ssl.PEM_cert_to_DER_cert(self.certificate))
        return f"{self.secret}.{packed.decode().rstrip('=')}"
