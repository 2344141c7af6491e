"""AgentService: what the gateway asks."""

from __future__ import annotations

from dataclasses import dataclass

from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.v1 import agent_pb2
from tender_agent.contracts import Contracts
from tender_agent.quoting.bidding import Bidder


@dataclass(frozen=True)
class AgentService:
    bidder: Bidder
    contracts: Contracts

    @allow(Role.GATEWAY)
    def Bid(self, request: agent_pb2.BidRequest, call: Call) -> agent_pb2.BidResponse:
        return self.bidder.bid(request, call.remaining_seconds)

    @allow(Role.GATEWAY)
    def Reserve(self, request: agent_pb2.ReserveRequest, call: Call) -> agent_pb2.ReserveResponse:
        self.contracts.reserve(request)
        return agent_pb2.ReserveResponse()

    @allow(Role.GATEWAY)
    def Award(self, request: agent_pb2.AwardRequest, call: Call) -> agent_pb2.AwardResponse:
        self.contracts.award(request)
        return agent_pb2.AwardResponse()

    @allow(Role.GATEWAY)
    def Conclude(
        self, request: agent_pb2.ConcludeRequest, call: Call
    ) -> agent_pb2.ConcludeResponse:
        self.contracts.conclude(request)
        return agent_pb2.ConcludeResponse()
