"""The gateway's parts, as its three sets of handlers receive them."""

from __future__ import annotations

from dataclasses import dataclass

from tender.capacity import LEAST_FREE_BYTES
from tender.errors import DiskFull
from tender.runtime.database import Database
from tender.store import ObjectStore
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender_gateway.contracts import Contracts
from tender_gateway.data.results import Results
from tender_gateway.data.streams import MARKET_FULL
from tender_gateway.data.uploads import Uploads
from tender_gateway.lifecycle.acceptance import Acceptance
from tender_gateway.lifecycle.audit import Auditor
from tender_gateway.lifecycle.disputes import Disputes
from tender_gateway.lifecycle.driver import Driver
from tender_gateway.lifecycle.unserved import UnservedRuns
from tender_gateway.lifecycle.views import Views
from tender_gateway.members.admission import Admission
from tender_gateway.members.keys import Members
from tender_gateway.members.registry import Registry
from tender_gateway.settings import GatewaySettings
from tender_gateway.tendering.tenders import Tendering
from tender_gateway.tendering.turns import Turns


@dataclass(frozen=True)
class Parts:
    settings: GatewaySettings
    database: Database
    settlement: SettlementServiceStub
    members: Members
    admission: Admission
    registry: Registry
    tendering: Tendering
    turns: Turns
    store: ObjectStore
    acceptance: Acceptance
    contracts: Contracts
    views: Views
    unserved: UnservedRuns
    uploads: Uploads
    results: Results
    driver: Driver
    auditor: Auditor
    disputes: Disputes

    def is_full(self) -> bool:
        return self.store.free_bytes() < LEAST_FREE_BYTES or self.database.is_full()

    def require_room(self) -> None:
        if self.is_full():
            raise DiskFull(MARKET_FULL)

    def trouble(self) -> str | None:
        return MARKET_FULL if self.is_full() else self.database.trouble()
