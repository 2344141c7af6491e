"""Whether a home's market can be stopped without holding anybody up."""

from __future__ import annotations

from tender.embedded.home import Home
from tender.errors import Unreachable
from tender.runtime.channel import connect
from tender.v1.gateway_admin_pb2 import CountInFlightRequest
from tender.v1.gateway_admin_pb2_grpc import AdminServiceStub


def has_work(home: Home, gateway: str) -> bool:
    """Whether any contract is in flight, or may be."""
    with connect(gateway, home.key("operator") or "") as channel:
        try:
            return AdminServiceStub(channel).CountInFlight(CountInFlightRequest()).contracts > 0
        except Unreachable:
            return True
