"""From the award to the result: stage, submit, watch, report, and deliver or fail."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import cast

import sqlalchemy as sa

from tender.errors import (
    DiskFull,
    Forbidden,
    NotFound,
    RateLimited,
    TenderError,
    Unauthenticated,
    Unreachable,
    WrongState,
)
from tender.runtime.channel import CALL_SECONDS, Pending
from tender.store import ObjectStore, chunks_of
from tender.v1 import agent_pb2, executor_pb2, job_pb2, terms_pb2
from tender.v1 import gateway_supply_pb2 as supply
from tender_agent.fulfilment.assignment import Assignment, Interrupted
from tender_agent.fulfilment.links import InputDiffers
from tender_agent.fulfilment.staging import Staging
from tender_agent.peers import Peers
from tender_agent.schema import Stage, contracts

_log = logging.getLogger(__name__)

_WATCH_SECONDS = 20.0
_CHECK_SECONDS = 1.0
"""Also how long a stopping agent waits for a watcher."""
_REPORT_EVERY_SECONDS = 0.3
_REPORT_SECONDS = 2.0
_UNDER_WAY = (executor_pb2.RUN_STATE_RESERVED, executor_pb2.RUN_STATE_RUNNING)
# Conclude may have moved the row on meanwhile.
_RUNNING = sa.case((contracts.c.stage == Stage.AWARDED, Stage.RUNNING), else_=contracts.c.stage)


@dataclass(frozen=True)
class Delivery:
    """Every step is safe to repeat, so that any worker can take over at any moment."""

    peers: Peers
    store: ObjectStore
    staging: Staging

    def carry_out(self, assignment: Assignment) -> None:
        """Return once the clock has stopped. An outage is raised, to be tried again."""
        try:
            assignment.check_wanted()
            if assignment.row.stage == Stage.AWARDED:
                self._start(assignment)
            self._finish(assignment, self._watch(assignment))
        except (Unreachable, RateLimited, Interrupted):
            raise
        except InputDiffers as error:
            self._fail(assignment, job_pb2.FAULT_INPUT, f"{error}.")
        except DiskFull:
            self._fail(assignment, job_pb2.FAULT_DISK_FULL, "The agent's disk is full.")
        except TenderError as error:
            self._fail(assignment, job_pb2.FAULT_AGENT, str(error))
        except Exception:
            _log.exception("the job could not be carried out")
            self._fail(assignment, job_pb2.FAULT_AGENT, "The agent met an error of its own.")

    def _start(self, assignment: Assignment) -> None:
        award, started = agent_pb2.AwardRequest.FromString(assignment.row.award), time.monotonic()
        staged, copied_bytes = self.staging.stage(
            assignment.plan.job, award, assignment.row.consumer_scope, assignment.check_wanted
        )
        seconds = time.monotonic() - started
        assignment.check_wanted()
        request = executor_pb2.SubmitRunRequest(
            contract_id=assignment.contract_id, inputs=staged, labels=award.labels
        )
        request.time_limit.FromTimedelta(timedelta(seconds=assignment.remaining_seconds))
        request.retention.FromTimedelta(timedelta(seconds=self.staging.retention_seconds))
        self.peers.executor.SubmitRun(request)
        assignment.save(
            stage=_RUNNING, award=None, input_bytes=copied_bytes, transfer_seconds=seconds
        )

    def _watch(self, assignment: Assignment) -> executor_pb2.WatchRunResponse:
        """Follow the run to its end. Log lines are asked for again until they are reported."""
        request = executor_pb2.WatchRunRequest(contract_id=assignment.contract_id)
        reported_revision, report_at = 0, time.monotonic() + _REPORT_EVERY_SECONDS
        while True:
            run = self._next_news(assignment, request)
            assignment.check_wanted()
            if run.state not in _UNDER_WAY:
                return run
            request.known_revision = run.revision
            if (run.lines or run.revision != reported_revision) and time.monotonic() >= report_at:
                report_at = time.monotonic() + _REPORT_EVERY_SECONDS
                if self._report(assignment, run):
                    reported_revision = run.revision
                    sequences = (line.sequence for line in run.lines)
                    request.after_sequence = max(sequences, default=request.after_sequence)
            wait = min(_WATCH_SECONDS, assignment.remaining_seconds)
            if run.revision != reported_revision:
                wait = report_at - time.monotonic()
            request.wait.FromTimedelta(timedelta(seconds=max(0.0, wait)))

    def _next_news(
        self, assignment: Assignment, request: executor_pb2.WatchRunRequest
    ) -> executor_pb2.WatchRunResponse:
        """A run in a long queue costs nobody a call a second."""
        call = self.peers.executor.WatchRun.future(request, request.wait.seconds + CALL_SECONDS)
        run: executor_pb2.WatchRunResponse = cast(Pending, call).checked_result(
            assignment.check_held, _CHECK_SECONDS
        )
        return run

    def _report(self, assignment: Assignment, run: executor_pb2.WatchRunResponse) -> bool:
        """Pass on the progress of the consumer's own tasks. A job is worth more than its report."""
        report = supply.ReportRequest(
            contract_id=assignment.contract_id,
            tasks=[each for each in run.tasks if each.task not in assignment.row.added_tasks],
            lines=run.lines,
        )
        try:
            self.peers.gateway.Report(report, timeout=_REPORT_SECONDS)
        except (WrongState, NotFound):
            raise
        except TenderError as error:
            _log.warning("progress was not reported: %s", error)
            return False
        return True

    def _finish(self, assignment: Assignment, run: executor_pb2.WatchRunResponse) -> None:
        self._report(assignment, run)
        if run.state != executor_pb2.RUN_STATE_SUCCEEDED:
            # A consumer does not pay for a failure that the agent's rewriting may have caused.
            rewritten = assignment.row.added_tasks and run.fault != job_pb2.FAULT_DISK_FULL
            fault = run.fault if run.fault and not rewritten else job_pb2.FAULT_AGENT
            self._fail(assignment, fault, run.reason or "The agent's executor stopped the run.")
            return
        started = time.monotonic()
        written = self.peers.gateway.WriteResults(self._pieces(assignment, run))
        seconds = time.monotonic() - started
        self.peers.gateway.Deliver(
            supply.DeliverRequest(contract_id=assignment.contract_id, steps=_measured_steps(run))
        )
        _log.info("delivered")
        assignment.save(
            result_bytes=sum(result.size_bytes for result in written.results),
            transfer_seconds=contracts.c.transfer_seconds + seconds,
        )

    def _pieces(
        self, assignment: Assignment, run: executor_pb2.WatchRunResponse
    ) -> Iterator[supply.WriteResultsRequest]:
        contract_id = assignment.contract_id
        if not run.outputs:
            yield supply.WriteResultsRequest(contract_id=contract_id)
        for output in run.outputs:
            chunks = chunks_of(self.store.open(output.key))
            first = next(chunks, b"")
            yield supply.WriteResultsRequest(contract_id=contract_id, name=output.name, data=first)
            for chunk in chunks:
                assignment.check_held()
                yield supply.WriteResultsRequest(data=chunk)

    def _fail(self, assignment: Assignment, fault: job_pb2.Fault.ValueType, reason: str) -> None:
        """Tell the gateway, unless the contract is over already or the agent is shut out."""
        if assignment.row.stage == Stage.CLOSING or assignment.remaining_seconds <= 0:
            return
        request = supply.FailRequest(contract_id=assignment.contract_id, fault=fault, reason=reason)
        with suppress(WrongState, NotFound, Unauthenticated, Forbidden):
            self.peers.gateway.Fail(request)
            _log.info("failed: %s", reason)


def _measured_steps(run: executor_pb2.WatchRunResponse) -> Iterator[terms_pb2.MeasuredStep]:
    """Queues and attempts that failed are the agent's affair, and no part of going direct."""
    task_seconds = {each.task: each.seconds for each in run.tasks}
    for attempt in (each for each in run.attempts if each.completed):
        machines = attempt.configuration
        step = terms_pb2.MeasuredStep(
            configuration=machines.id,
            vcpus=max(1, machines.nodes * machines.vcpus),
            work_seconds=sum(task_seconds.get(task, 0) for task in attempt.tasks),
            crowded=attempt.crowded,
        )
        if not attempt.warm:
            step.startup_seconds = attempt.startup_seconds
            between_tasks = max(0.0, attempt.work_seconds - step.work_seconds)
            step.load_seconds = attempt.load_seconds + between_tasks
        yield step
