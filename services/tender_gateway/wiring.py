"""Puts the gateway together."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from tender.runtime.channel import connect
from tender.runtime.migrations import open_database
from tender.runtime.periodic import every
from tender.runtime.server import serving
from tender.runtime.service import Service
from tender.store import open_store
from tender.v1 import gateway_admin_pb2, gateway_pb2, gateway_supply_pb2
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender_gateway.contracts import Contracts
from tender_gateway.data.evidence import Evidence
from tender_gateway.data.results import Results
from tender_gateway.data.retention import Retention
from tender_gateway.data.uploads import Uploads
from tender_gateway.handlers.admin import AdminHandlers
from tender_gateway.handlers.consumer import ConsumerHandlers
from tender_gateway.handlers.parts import Parts
from tender_gateway.handlers.supply import SupplyHandlers
from tender_gateway.lifecycle.acceptance import Acceptance
from tender_gateway.lifecycle.audit import Auditor
from tender_gateway.lifecycle.closing import Closing
from tender_gateway.lifecycle.disputes import Disputes
from tender_gateway.lifecycle.driver import SWEEP_SECONDS, Driver
from tender_gateway.lifecycle.hearing import Hearings
from tender_gateway.lifecycle.steps import Lifecycle
from tender_gateway.lifecycle.unserved import UnservedRuns
from tender_gateway.lifecycle.views import Views
from tender_gateway.members.admission import Admission
from tender_gateway.members.keys import Members
from tender_gateway.members.pulse import BEAT_SECONDS, Pulse
from tender_gateway.members.registry import Registry
from tender_gateway.members.secret import GatewaySecret
from tender_gateway.settings import GatewaySettings
from tender_gateway.tendering.tenders import Tendering
from tender_gateway.tendering.turns import Turns

MIGRATIONS = Path(__file__).with_name("migrations")
_TIDY_SECONDS = 10.0
_TURNS_SECONDS = 0.1


@contextmanager
def serve(settings: GatewaySettings) -> Iterator[str]:
    with ExitStack() as stack:
        parts = _assemble(settings, stack)
        pulse = Pulse(parts.database, parts.is_full)
        pulse.beat()  # the restart is on record before any contract can end
        stack.enter_context(every(BEAT_SECONDS, pulse.beat, "pulse"))
        tidy_seconds = min(_TIDY_SECONDS, settings.retention_seconds)
        stack.enter_context(every(SWEEP_SECONDS, parts.driver.sweep, "contracts"))
        stack.enter_context(every(_TURNS_SECONDS, parts.turns.expire, "turns"))
        stack.enter_context(every(tidy_seconds, parts.tendering.forget_expired, "tenders"))
        stack.enter_context(every(tidy_seconds, parts.uploads.delete_expired, "uploads"))
        services = [
            (gateway_pb2, "GatewayService", ConsumerHandlers(parts)),
            (gateway_supply_pb2, "SupplyService", SupplyHandlers(parts)),
            (gateway_admin_pb2, "AdminService", AdminHandlers(parts)),
        ]
        described = [(pb.DESCRIPTOR.services_by_name[name], each) for pb, name, each in services]
        address = stack.enter_context(serving(settings, parts.admission, described, parts.trouble))
        stack.callback(parts.contracts.changes.close)
        yield address


def _assemble(settings: GatewaySettings, stack: ExitStack) -> Parts:
    url, key = settings.database_url.get_secret_value(), settings.settlement_key.get_secret_value()
    database = stack.enter_context(open_database(url, "gateway", MIGRATIONS))
    channel = connect(settings.settlement, key, settings.transport, peer="Settlement")
    settlement = SettlementServiceStub(stack.enter_context(channel))
    store, secret = open_store(settings.store), GatewaySecret(settings.secret.get_secret_value())
    members, contracts = Members(database), Contracts(database, settings.lease_seconds)
    registry = stack.enter_context(closing(Registry(settings, database, secret)))
    uploads, retention = Uploads(database, store, contracts), Retention(database, store, contracts)
    tendering = Tendering(database, registry, secret, settlement)
    acceptance = Acceptance(settings, database, settlement)
    disputes = Disputes(settings, database, contracts, settlement, secret)
    evidence = Evidence(database, store)
    hearings = Hearings(settings, database, contracts, tendering, acceptance, evidence, settlement)
    closer = Closing(settings, contracts, registry, settlement, retention, disputes, hearings)
    lifecycle = Lifecycle(
        settings, database, contracts, registry, settlement, uploads, retention, closer
    )
    driver = Driver(database, contracts, lifecycle, settings.lease_seconds)
    return Parts(
        settings=settings,
        database=database,
        settlement=settlement,
        members=members,
        admission=Admission(settings, members),
        registry=registry,
        tendering=tendering,
        turns=Turns(settings.purchases_at_once),
        store=store,
        acceptance=acceptance,
        contracts=contracts,
        views=Views(database),
        unserved=UnservedRuns(database),
        uploads=uploads,
        results=Results(settings, database, store, contracts, secret),
        driver=stack.enter_context(closing(driver)),
        auditor=Auditor(database, settlement),
        disputes=disputes,
    )


SERVICE = Service(GatewaySettings, serve)
