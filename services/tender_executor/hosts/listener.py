"""The port that hosts dial. It is opened by the first invitation, and always speaks TLS."""

from __future__ import annotations

import logging
import socket
import tempfile
import threading
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa

from tender.errors import BadInput
from tender.runner.tokens import SERVER_NAME
from tender.runtime.server import serving
from tender.runtime.transport import Address
from tender.v1 import host_pb2
from tender_executor import schema
from tender_executor.hosts.handlers import HostHandlers
from tender_executor.settings import ExecutorSettings
from tender_executor.transactions import Row, Transactions

_log = logging.getLogger(__name__)
_OWN = sa.select(*schema.installation.c["hosts_port", "hosts_certificate", "hosts_private_key"])
_EVERYWHERE = ("0.0.0.0", "[::]")


class Listener:
    """The certificate, and a port that nobody chose, are kept in the database for all replicas."""

    def __init__(
        self, settings: ExecutorSettings, transactions: Transactions, handlers: HostHandlers
    ) -> None:
        self._settings, self._transactions, self._handlers = settings, transactions, handlers
        self._stack, self._lock = ExitStack(), threading.Lock()
        self._address: Address | None = None
        self._complaint = ""

    @property
    def is_open(self) -> bool:
        return self._address is not None

    def open_if_invited(self) -> bool:
        """Whether any host ever was. A port that is taken must not stop the executor."""
        with self._transactions.database.reading() as connection:
            invited = connection.execute(_OWN).one().hosts_certificate
        try:
            if invited:
                self.open()
        except BadInput as error:
            if self._complaint != str(error):
                _log.error("no host can connect: %s", error)
            self._complaint = str(error)
        return bool(invited)

    def open(self) -> tuple[str, str]:
        """The address that hosts are to dial, and the certificate that they will meet."""
        hosts, own = self._settings.hosts, self._identity()
        with self._lock:
            if self._address is None:
                usual = Address(Address.parse(self._settings.listen).host, own.hosts_port or 0)
                self._address = self._serve(hosts.listen or usual.target, own)
                with self._transactions.changing() as change:
                    kept = schema.installation.update().values(hosts_port=self._address.port)
                    change.connection.execute(kept)
            host, port = self._address.host, self._address.port
        found = f"{socket.getfqdn() if host in _EVERYWHERE else host}:{port}"
        return hosts.advertise or found, own.hosts_certificate

    def close(self) -> None:
        self._handlers.assignments.orders.close()
        with self._lock:
            self._stack.close()

    def _serve(self, listen: str, own: Row) -> Address:
        service = host_pb2.DESCRIPTOR.services_by_name["HostService"], self._handlers
        with tempfile.TemporaryDirectory(prefix="tender-hosts-") as folder:
            certificate, key = Path(folder, "certificate.pem"), Path(folder, "key.pem")
            certificate.write_text(own.hosts_certificate)
            key.write_text(own.hosts_private_key)
            changes = {
                "listen": listen,
                "tls_cert": certificate,
                "tls_key": key,
                "drain_seconds": 0,
            }
            server = serving(
                self._settings.model_copy(update=changes),
                self._handlers.membership.authenticate,
                [service],
            )
            return Address.parse(self._stack.enter_context(server))

    def _identity(self) -> Row:
        with self._transactions.changing() as change:
            if not change.connection.execute(_OWN).one().hosts_certificate:
                certificate, key = _self_signed()
                made = {"hosts_certificate": certificate, "hosts_private_key": key}
                change.connection.execute(schema.installation.update().values(made))
            return change.connection.execute(_OWN).one()


def _self_signed() -> tuple[str, str]:
    """Hosts pin it, so it has no reason to expire."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string(f"CN={SERVER_NAME}")
    builder = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=1,
        not_valid_before=datetime(2000, 1, 1, tzinfo=UTC),
        not_valid_after=datetime(9999, 12, 31, tzinfo=UTC),
    ).add_extension(x509.SubjectAlternativeName([x509.DNSName(SERVER_NAME)]), critical=False)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    return (
        builder.sign(key, hashes.SHA256()).public_bytes(pem).decode(),
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain).decode(),
    )
