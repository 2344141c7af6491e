"""After the clock has stopped: end the machines, book their cost, and learn from the run."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from tender.errors import BadInput, NotFound
from tender.money import format_money
from tender.store import ObjectStore
from tender.v1 import agent_operator_pb2, estimator_pb2, executor_pb2, job_pb2
from tender_agent.fulfilment.assignment import Assignment
from tender_agent.peers import Peers
from tender_agent.schema import Stage

_log = logging.getLogger(__name__)
_NO_LINES = 2**62


@dataclass(frozen=True)
class Closing:
    """Safe to repeat, like delivery."""

    peers: Peers
    store: ObjectStore
    market_is_busy: Callable[[], bool]

    def close(self, assignment: Assignment) -> None:
        run = self.tear_down(assignment.contract_id, assignment.check_held)
        cost_nanos = sum(attempt.cost_nanos for attempt in run.attempts)
        run_seconds = critical_seconds(assignment.plan.job, run)
        quoted = agent_operator_pb2.Explanation.FromString(assignment.row.explanation or b"")
        assignment.save(
            stage=Stage.CLOSING,
            award=None,
            cost_nanos=cost_nanos,
            run_seconds=run_seconds,
            busy=quoted.busy or self.market_is_busy() or any(each.crowded for each in run.attempts),
            load_ratio=_load_ratio(quoted, run_seconds),
        )
        scope = assignment.row.consumer_scope or ""
        self.record(assignment.contract_id, assignment.plan.job, run, scope)
        assignment.save(stage=Stage.CLOSED, due_at_us=None, plan=None)
        _log.info("booked at a cost of %s", format_money(cost_nanos))

    def tear_down(self, run_id: str, check: Callable[[], None]) -> executor_pb2.WatchRunResponse:
        """Stop a run, delete its outputs, and return it once its cost is final."""
        self.peers.executor.CancelRun(executor_pb2.CancelRunRequest(contract_id=run_id))
        try:
            run = self.wait_until_gone(run_id, check)
        except NotFound:
            return executor_pb2.WatchRunResponse()
        for output in run.outputs:
            self.store.delete(output.key)
        return run

    def wait_until_gone(
        self, run_id: str, check: Callable[[], None]
    ) -> executor_pb2.WatchRunResponse:
        """The run, once it has ended and so have its machines. `check` raises to stop waiting."""
        request = executor_pb2.WatchRunRequest(contract_id=run_id, after_sequence=_NO_LINES)
        run: executor_pb2.WatchRunResponse = self.peers.executor.WatchRun(request)
        request.wait.seconds = 1
        while not run.torn_down:
            check()
            request.known_revision = run.revision
            run = self.peers.executor.WatchRun(request)
        return run

    def record(
        self, run_id: str, job: job_pb2.Job, run: executor_pb2.WatchRunResponse, scope: str = ""
    ) -> None:
        """Tell the estimator what happened."""
        request = estimator_pb2.RecordRunsRequest(
            contract_id=run_id, job=job, runs=measured_runs(run), consumer_scope=scope
        )
        try:
            if request.runs:
                self.peers.estimator.RecordRuns(request)
        except BadInput as error:
            _log.warning("the estimator refused the run: %s", error)


def _load_ratio(quoted: agent_operator_pb2.Explanation, run_seconds: float) -> float | None:
    """None where the job's own error would hide the wait's."""
    if quoted.load_seconds <= quoted.run_seconds:
        return None
    return (run_seconds - quoted.run_seconds) / quoted.load_seconds


def measured_runs(run: executor_pb2.WatchRunResponse) -> Iterator[estimator_pb2.MeasuredRun]:
    """Each finished task's time and peak, and a lower bound for each that was stopped or failed.

    On cores that others crowded a time says nothing of the task, though a lack of memory does.
    """
    done = {each.task: each for each in run.tasks if each.state == job_pb2.TASK_STATE_DONE}
    last_try = {task: at for at, attempt in enumerate(run.attempts) for task in attempt.tasks}
    for at, attempt in enumerate(run.attempts):
        if attempt.crowded and not attempt.exhausted:
            continue
        finished = [task for task in attempt.tasks if task in done and last_try[task] == at]
        for task in finished:
            yield estimator_pb2.MeasuredRun(
                task=task,
                configuration=attempt.configuration,
                seconds=done[task].seconds,
                completed=True,
                peak_memory_bytes=done[task].peak_memory_bytes,
            )
        stopped = [task for task in attempt.tasks if task not in finished]
        seconds = attempt.work_seconds - sum(done[task].seconds for task in finished)
        # Where the tasks were tried again, it is not known which of them this attempt was at.
        known = len(stopped) == 1 or (stopped and last_try[stopped[0]] == at)
        if known and seconds > 0 and run.fault != job_pb2.FAULT_CONSUMER:
            yield estimator_pb2.MeasuredRun(
                task=stopped[0],
                configuration=attempt.configuration,
                seconds=seconds,
                exhausted=attempt.exhausted,
            )


def critical_seconds(job: job_pb2.Job, run: executor_pb2.WatchRunResponse) -> float:
    """The longest chain of attempts, by the executor's clock. The rest of the time is overhead."""
    reads = {task.name: task.reads for task in job.tasks}
    ends: defaultdict[str, float] = defaultdict(float)
    for attempt in run.attempts:
        before = [name for task in attempt.tasks for name in (task, *reads.get(task, ()))]
        start = max((ends[name.casefold()] for name in before), default=0.0)
        waiting = attempt.queue_seconds + attempt.startup_seconds + attempt.load_seconds
        seconds = waiting + attempt.work_seconds
        ends.update((task.casefold(), start + seconds) for task in attempt.tasks)
    return max(ends.values(), default=0.0)
