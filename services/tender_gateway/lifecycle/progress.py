"""What the winner tells the consumer while it works. None of it bears on the price."""

from __future__ import annotations

import math

import sqlalchemy as sa

from tender.v1 import job_pb2
from tender.v1.gateway_supply_pb2 import ReportRequest
from tender.wire.job_validation import MAX_TASKS, within
from tender.wire.text import clipped_text
from tender_gateway.contracts import Change
from tender_gateway.schema import task_progress

MAX_LOG_LINES = 10_000
_UPDATE = task_progress.update().where(
    task_progress.c.contract_id == sa.bindparam("id"), task_progress.c.task == sa.bindparam("name")
)


def record_report(change: Change, report: ReportRequest) -> None:
    """Store the tasks' states and the new log lines. Tasks that the job lacks are passed over."""
    change.row.require_running()
    within("tasks", len(report.tasks), 10 * MAX_TASKS)
    rows = [
        {"id": report.contract_id, "name": each.task, "progress": each.SerializeToString()}
        for each in map(_bounded, report.tasks)
    ]
    if rows:
        change.connection.execute(_UPDATE, rows)
    seen, room = change.row.agent_log_lines, MAX_LOG_LINES - change.row.log_lines
    fresh = [(line.task, line.text) for line in report.lines if line.sequence > seen]
    if 0 < room <= len(fresh):
        fresh[room - 1 :] = [("", f"The log has reached its limit of {MAX_LOG_LINES:,} lines.")]
    change.write_log(fresh if room > 0 else [])
    change.set(agent_log_lines=max([seen, *(line.sequence for line in report.lines)]))


def _bounded(progress: job_pb2.TaskProgress) -> job_pb2.TaskProgress:
    known = progress.state in job_pb2.TaskState.values()
    return job_pb2.TaskProgress(
        task=clipped_text(progress.task, 1_000),
        state=progress.state if known else job_pb2.TASK_STATE_UNSPECIFIED,
        configuration=clipped_text(progress.configuration, 200),
        attempt=progress.attempt,
        seconds=progress.seconds if 0 <= progress.seconds < math.inf else 0,
    )
