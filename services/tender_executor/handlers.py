"""ExecutorService and FleetService."""

from __future__ import annotations

from dataclasses import dataclass

from tender.runner.tokens import Token
from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.v1 import executor_pb2 as pb
from tender.v1 import fleet_pb2
from tender_executor import idle_costs, inventory, machines
from tender_executor.dispatch import Dispatcher
from tender_executor.hosts.listener import Listener
from tender_executor.hosts.membership import Membership
from tender_executor.offers import Offers
from tender_executor.runs import Runs
from tender_executor.transactions import Transactions
from tender_executor.watching import watch


@dataclass(frozen=True)
class Handlers:
    """Only the executor's own agent may call."""

    transactions: Transactions
    offers: Offers
    runs: Runs

    @allow(Role.AGENT)
    def ListOffers(self, request: pb.ListOffersRequest, call: Call) -> pb.ListOffersResponse:
        return self.offers.current(request, call.remaining_seconds)

    @allow(Role.AGENT)
    def ReserveCapacity(
        self, request: pb.ReserveCapacityRequest, _: Call
    ) -> pb.ReserveCapacityResponse:
        self.runs.reserve(request)
        return pb.ReserveCapacityResponse()

    @allow(Role.AGENT)
    def SubmitRun(self, request: pb.SubmitRunRequest, _: Call) -> pb.SubmitRunResponse:
        self.runs.submit(request)
        return pb.SubmitRunResponse()

    @allow(Role.AGENT)
    def WatchRun(self, request: pb.WatchRunRequest, _: Call) -> pb.WatchRunResponse:
        return watch(self.transactions, request)

    @allow(Role.AGENT)
    def CancelRun(self, request: pb.CancelRunRequest, _: Call) -> pb.CancelRunResponse:
        self.runs.cancel(request.contract_id)
        return pb.CancelRunResponse()


@dataclass(frozen=True)
class FleetHandlers:
    """The agent passes these on for its operator."""

    transactions: Transactions
    dispatcher: Dispatcher
    membership: Membership
    listener: Listener

    @allow(Role.AGENT)
    def InviteHost(
        self, request: fleet_pb2.InviteHostRequest, _: Call
    ) -> fleet_pb2.InviteHostResponse:
        address, certificate = self.listener.open()
        invitation, secret = self.membership.invite()
        token = Token(secret, certificate).text()
        return fleet_pb2.InviteHostResponse(address=address, token=token, id=invitation)

    @allow(Role.AGENT)
    def ListInvitations(
        self, request: fleet_pb2.ListInvitationsRequest, _: Call
    ) -> fleet_pb2.ListInvitationsResponse:
        return fleet_pb2.ListInvitationsResponse(invitations=self.membership.invitations())

    @allow(Role.AGENT)
    def RevokeInvitation(
        self, request: fleet_pb2.RevokeInvitationRequest, _: Call
    ) -> fleet_pb2.RevokeInvitationResponse:
        return fleet_pb2.RevokeInvitationResponse(hosts=self.membership.revoke(request.id))

    @allow(Role.AGENT)
    def ListMachines(
        self, request: fleet_pb2.ListMachinesRequest, _: Call
    ) -> fleet_pb2.ListMachinesResponse:
        with self.transactions.changing(durable=False) as change:
            return fleet_pb2.ListMachinesResponse(machines=inventory.list_machines(change, request))

    @allow(Role.AGENT)
    def DrainMachine(
        self, request: fleet_pb2.DrainMachineRequest, _: Call
    ) -> fleet_pb2.DrainMachineResponse:
        with self.transactions.changing() as change:
            (machine,) = inventory.described(
                change, [inventory.drain(change, request.name, undo=request.undo)]
            )
            self.dispatcher.dispatch(change)
        return fleet_pb2.DrainMachineResponse(machine=machine)

    @allow(Role.AGENT)
    def RemoveHost(
        self, request: fleet_pb2.RemoveHostRequest, _: Call
    ) -> fleet_pb2.RemoveHostResponse:
        with self.transactions.changing() as change:
            host = inventory.find_named(change.connection, request.name)
            self.membership.remove(change, host)
            (gone,) = inventory.described(
                change, [machines.read_machine(change.connection, host.id)]
            )
        return fleet_pb2.RemoveHostResponse(machine=gone)

    @allow(Role.AGENT)
    def ListIdleCosts(
        self, request: fleet_pb2.ListIdleCostsRequest, _: Call
    ) -> fleet_pb2.ListIdleCostsResponse:
        with self.transactions.changing(durable=False) as change:
            idle_costs.book(change, idle_costs.accruing(change.connection))
            return fleet_pb2.ListIdleCostsResponse(nanos=idle_costs.by_month(change.connection))
