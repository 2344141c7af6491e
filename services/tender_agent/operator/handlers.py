"""AgentOperatorService: what the agent's own operator asks."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass

from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.v1 import agent_operator_pb2 as pb
from tender.v1 import estimator_pb2
from tender.v1.estimator_pb2_grpc import EstimatorServiceStub
from tender_agent.operator.books import Books
from tender_agent.operator.calibration import CalibrationRuns
from tender_agent.quoting.overheads import OverheadHistory
from tender_agent.quoting.step_times import mean
from tender_agent.quoting.strategy import Learner
from tender_agent.registration import Registration
from tender_agent.settings import AgentSettings
from tender_agent.stakes import Stakes
from tender_agent.trial_budget import TrialBudget


@dataclass(frozen=True)
class OperatorService:
    settings: AgentSettings
    registration: Registration
    learner: Learner
    memory: OverheadHistory
    books: Books
    calibration: CalibrationRuns
    estimator: EstimatorServiceStub
    trial_budget: TrialBudget
    stakes: Stakes

    @allow(Role.OPERATOR)
    def DescribeAgent(
        self, request: pb.DescribeAgentRequest, call: Call
    ) -> pb.DescribeAgentResponse:
        overheads = self.memory.overheads
        return pb.DescribeAgentResponse(
            name=self.registration.name,
            description=self.settings.description,
            strategy=self.settings.strategy,
            strategy_state_json=json.dumps(self.learner.strategy.state()),
            overhead_seconds=mean(overheads.calm_seconds),
            transfer_bytes_per_second=overheads.bytes_per_second,
            least_time_ratio=overheads.errors.least_ratio,
            greatest_time_ratio=overheads.errors.greatest_ratio,
            deliveries=overheads.deliveries,
            trial_budget_nanos=self.trial_budget.nanos_a_day,
            trial_spend_nanos=self.trial_budget.spent_nanos(),
            max_guarantee_nanos=self.stakes.max_guarantee_nanos,
            max_stake_nanos=self.stakes.max_stake_nanos,
            max_consumer_loss_nanos=self.stakes.max_consumer_loss_nanos,
            guarantee_after_runs=self.stakes.after_runs,
            staked_nanos=self.stakes.staked_nanos(),
        )

    @allow(Role.OPERATOR)
    def ListExplanations(
        self, request: pb.ListExplanationsRequest, call: Call
    ) -> pb.ListExplanationsResponse:
        return self.books.explanations(request)

    @allow(Role.OPERATOR)
    def GetExplanation(
        self, request: pb.GetExplanationRequest, call: Call
    ) -> pb.GetExplanationResponse:
        return pb.GetExplanationResponse(explanation=self.books.explanation(request.id))

    @allow(Role.OPERATOR)
    def ListBookEntries(
        self, request: pb.ListBookEntriesRequest, call: Call
    ) -> pb.ListBookEntriesResponse:
        return self.books.entries(request)

    @allow(Role.OPERATOR)
    def SummarizeBooks(
        self, request: pb.SummarizeBooksRequest, call: Call
    ) -> pb.SummarizeBooksResponse:
        return pb.SummarizeBooksResponse(totals=self.books.totals(request.month, request.label))

    @allow(Role.OPERATOR)
    def ImportHistory(
        self, request: pb.ImportHistoryRequest, call: Call
    ) -> pb.ImportHistoryResponse:
        imported = self.estimator.ImportRuns(request.history, timeout=call.remaining_seconds)
        return pb.ImportHistoryResponse(imported=imported)

    @allow(Role.OPERATOR)
    def Calibrate(self, request: pb.CalibrateRequest, call: Call) -> Iterator[pb.CalibrateResponse]:
        return self.calibration.run(request, lambda: call.active)

    @allow(Role.OPERATOR)
    def GetCalibrationReport(
        self, request: pb.GetCalibrationReportRequest, call: Call
    ) -> pb.GetCalibrationReportResponse:
        report = self.estimator.GetCalibration(estimator_pb2.GetCalibrationRequest())
        return pb.GetCalibrationReportResponse(scores=report.scores)
