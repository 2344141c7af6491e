"""Puts settlement together."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tender.runtime.keys import Role, fixed_keys
from tender.runtime.migrations import open_database
from tender.runtime.server import serving
from tender.runtime.service import Service
from tender.v1 import settlement_pb2
from tender_settlement.handlers import SettlementHandlers
from tender_settlement.settings import SettlementSettings

MIGRATIONS = Path(__file__).with_name("migrations")
_SERVICE = settlement_pb2.DESCRIPTOR.services_by_name["SettlementService"]


@contextmanager
def serve(settings: SettlementSettings) -> Iterator[str]:
    keys = fixed_keys({Role.GATEWAY: settings.gateway_key_hashes})
    with (
        open_database(settings.database_url.get_secret_value(), "settlement", MIGRATIONS) as books,
        serving(settings, keys, [(_SERVICE, SettlementHandlers(books))], books.trouble) as address,
    ):
        yield address


SERVICE = Service(SettlementSettings, serve)
