"""Agents that do what a script says, since a real one neither cheats nor is late on request."""

import threading
from contextlib import contextmanager, suppress

from tender.errors import TenderError, WrongState
from tender.runtime.channel import connect
from tender.runtime.keys import Caller, Role
from tender.runtime.server import allow, serving
from tender.runtime.settings import ServiceSettings
from tender.v1 import agent_pb2
from tender.v1 import gateway_supply_pb2 as supply_pb2
from tender.v1.gateway_supply_pb2_grpc import SupplyServiceStub
from tests.support.puppet import Puppet


class Actor(Puppet):
    """`parts` has, for the name of each job that it will bid for, its promise and its work."""

    def __init__(self, name, key, supply, price):
        super().__init__(name, key, supply, price, seconds=0.5, work=self._play)
        self.parts, self.dismissed = {}, threading.Event()
        self.before_signing = self._promise
        self._jobs = {}

    @allow(Role.GATEWAY)
    def Bid(self, request, call):
        if request.job.name not in self.parts:
            return agent_pb2.BidResponse(decline_reason="It is not in the script.")
        self._jobs[request.quote_id] = request.job
        return super().Bid(request, call)

    @allow(Role.GATEWAY)
    def Reserve(self, request, call):
        self._jobs[request.contract_id] = request.job
        return super().Reserve(request, call)

    def deliver(self, contract_id, data):
        self.write(contract_id, data, f"{self._jobs[contract_id].tasks[0].name}.parquet")
        self.supply.Deliver(supply_pb2.DeliverRequest(contract_id=contract_id))

    def keep_registering(self):
        while not self.dismissed.wait(2):
            with suppress(TenderError):
                self.register()

    def _promise(self, quote):
        promise, _ = self.parts[self._jobs[quote.quote_id].name]
        if promise is not None:
            quote.promised_seconds = promise

    def _play(self, contract_id):
        _, work = self.parts[self._jobs[contract_id].name]
        while True:
            try:
                return work(self, contract_id)
            except WrongState:
                return None
            except TenderError:
                if self.dismissed.wait(0.3):
                    return None


@contextmanager
def acting(name, key, gateway, price, proxy):
    """Serve an actor, and keep it registered. `proxy` gives the address that leads to another."""
    with connect(proxy(gateway), key) as channel:
        actor = Actor(name, key, SupplyServiceStub(channel), price)

        def authenticate(digest):
            return Caller("gateway", Role.GATEWAY) if digest == actor.gateway_key_sha256 else None

        service = agent_pb2.DESCRIPTOR.services_by_name["AgentService"]
        settings = ServiceSettings(database_url="none", drain_seconds=0)
        with serving(settings, authenticate, [(service, actor)]) as address:
            actor.address = proxy(address)
            actor.register()
            heartbeat = threading.Thread(target=actor.keep_registering)
            heartbeat.start()
            try:
                yield actor
            finally:
                actor.dismissed.set()
                heartbeat.join()
