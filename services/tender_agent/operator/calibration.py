"""A few queries on generated data, run so that the estimator learns a provider's speed."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from google.protobuf.duration_pb2 import Duration

from tender.errors import BadInput, Unreachable
from tender.runtime.keys import new_id
from tender.v1 import agent_operator_pb2 as pb
from tender.v1 import executor_pb2, job_pb2
from tender_agent.fulfilment.closing import Closing
from tender_agent.fulfilment.staging import Staging
from tender_agent.peers import Peers
from tender_agent.quoting.alternatives import plan_of
from tender_agent.quoting.offers import Deadline, JobOffers, spread_over_rates
from tender_agent.quoting.step_times import mean

_QUERIES = ("q01", "q03", "q06", "q13", "q18")
"""Two scans, two joins and a large aggregate."""
_MOST_CONFIGURATIONS = 20
_SCALES = (0.01, 10)
_ESTIMATING_SECONDS = 60
_RUN_LIMIT = timedelta(minutes=30)


@dataclass(frozen=True)
class CalibrationRuns:
    """No contract stands behind these runs. If the agent dies, their time limit ends them."""

    peers: Peers
    staging: Staging
    closing: Closing

    def run(
        self, request: pb.CalibrateRequest, wanted: Callable[[], bool]
    ) -> Iterator[pb.CalibrateResponse]:
        count, scale = request.configurations or 3, request.scale or 0.1
        if not 1 <= count <= _MOST_CONFIGURATIONS:
            raise BadInput(f"configurations must be from 1 to {_MOST_CONFIGURATIONS}.")
        if not _SCALES[0] <= scale <= _SCALES[1]:
            raise BadInput(f"scale must be from {_SCALES[0]} to {_SCALES[1]}.")

        def check() -> None:
            if not wanted():
                raise Unreachable("The caller went away.")

        folder = f"inputs/{new_id('calibration')}"
        self.staging.keep({folder: 0}, "", (count + 1) * _RUN_LIMIT.total_seconds())
        try:
            job, staged = self._prepare(scale, folder)
            for offer in self._offers(job, request.provider or "local", count):
                yield self._measure(job, staged, offer, check)
        finally:
            self.staging.store.delete(folder)

    def _prepare(
        self, scale: float, folder: str
    ) -> tuple[job_pb2.Job, list[executor_pb2.StagedInput]]:
        from tender import tpch
        from tender.jobs import Job, SqlText, prepare

        with tempfile.TemporaryDirectory() as scratch:
            paths = tpch.generate(scale, Path(scratch) / "data")
            source = Job(
                workflow={name: {"sql": SqlText(tpch.queries()[name])} for name in _QUERIES},
                tables={name: paths[name] for name in tpch.tables_of(*_QUERIES)},
            )
            prepared, staged = prepare(source, Path(scratch) / "cache"), []
            for each in prepared.uploads():
                key = f"{folder}/{each.sha256}"
                self.staging.store.put_file(key, prepared.paths[each.sha256])
                staged.append(executor_pb2.StagedInput(name=each.name, keys=[key]))
        return prepared.job, staged

    def _offers(self, job: job_pb2.Job, provider: str, count: int) -> list[executor_pb2.Offer]:
        listing = self.peers.executor.ListOffers(executor_pb2.ListOffersRequest(job=job))
        offers = [each for each in listing.offers if each.configuration.provider == provider]
        if not offers:
            others = ", ".join(sorted({each.configuration.provider for each in listing.offers}))
            causes = "".join(f" {refusal}" for refusal in listing.refusals)
            raise BadInput(
                f"Provider '{provider}' offers nothing for SQL.{causes} "
                f"Those that do: {others or 'none'}."
            )
        return spread_over_rates(offers, count)

    def _measure(
        self,
        job: job_pb2.Job,
        staged: Sequence[executor_pb2.StagedInput],
        offer: executor_pb2.Offer,
        check: Callable[[], None],
    ) -> pb.CalibrateResponse:
        listing = executor_pb2.ListOffersResponse(offers=[offer])
        (step,) = JobOffers(self.peers, job, listing, Deadline(_ESTIMATING_SECONDS)).whole_job()
        run_id, plan, limit = (
            new_id("calibration"),
            plan_of([step]),
            Duration(seconds=_RUN_LIMIT.seconds),
        )
        plan.job.CopyFrom(job)
        try:
            self.peers.executor.ReserveCapacity(
                executor_pb2.ReserveCapacityRequest(
                    contract_id=run_id,
                    plan=plan,
                    max_queue_seconds=limit.seconds / 2,
                    lifetime=Duration(seconds=60),
                )
            )
            self.peers.executor.SubmitRun(
                executor_pb2.SubmitRunRequest(contract_id=run_id, inputs=staged, time_limit=limit)
            )
            self.closing.wait_until_gone(run_id, check)
        finally:
            run = self.closing.tear_down(run_id, check)
        self.closing.record(run_id, job, run)
        return pb.CalibrateResponse(
            configuration=offer.configuration.id,
            estimated_seconds=mean(step.work.seconds),
            measured_seconds=sum(attempt.work_seconds for attempt in run.attempts),
            startup_seconds=sum(attempt.startup_seconds for attempt in run.attempts),
            cost_nanos=sum(attempt.cost_nanos for attempt in run.attempts),
            failure=run.reason,
            peak_memory_bytes=max((task.peak_memory_bytes for task in run.tasks), default=0),
        )
