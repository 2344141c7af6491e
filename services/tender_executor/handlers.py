"""ExecutorService."""

from __future__ import annotations

from dataclasses import dataclass

from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.v1 import executor_pb2 as pb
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
    def ListOffers(self, request: pb.ListOffersRequest, _: Call) -> pb.ListOffersResponse:
        return self.offers.current(request.job, request.regions)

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
