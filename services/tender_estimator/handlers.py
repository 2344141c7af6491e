"""EstimatorService."""

from __future__ import annotations

from dataclasses import dataclass

from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.v1 import estimator_pb2 as pb
from tender_estimator.estimates import Estimates
from tender_estimator.history.store import History
from tender_estimator.recording import Recorder
from tender_estimator.scores import calibration_scores


@dataclass(frozen=True)
class Handlers:
    estimates: Estimates
    recorder: Recorder
    history: History

    @allow(Role.AGENT)
    def Estimate(self, request: pb.EstimateRequest, call: Call) -> pb.EstimateResponse:
        return self.estimates.answer(request, call.remaining_seconds)

    @allow(Role.AGENT)
    def RecordRuns(self, request: pb.RecordRunsRequest, call: Call) -> pb.RecordRunsResponse:
        self.recorder.record(request, call.remaining_seconds)
        return pb.RecordRunsResponse()

    @allow(Role.AGENT)
    def ImportRuns(self, request: pb.ImportRunsRequest, call: Call) -> pb.ImportRunsResponse:
        return self.recorder.import_runs(request)

    @allow(Role.AGENT)
    def GetCalibration(
        self, request: pb.GetCalibrationRequest, call: Call
    ) -> pb.GetCalibrationResponse:
        return pb.GetCalibrationResponse(scores=calibration_scores(self.history.scored()))
