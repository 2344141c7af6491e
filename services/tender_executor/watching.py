"""What a run looks like from outside."""

from __future__ import annotations

import sqlalchemy as sa

from tender.v1 import executor_pb2 as pb
from tender.wire.jobs import CSV_PLAN
from tender_executor import schema
from tender_executor.transactions import Row, Transactions, read_orders, read_run, read_steps

_RUN = sa.bindparam("run", type_=sa.Text)
_ATTEMPTS = (
    sa.select(schema.attempts.c.report, schema.attempts.c.ended_at_us)
    .where(schema.attempts.c.contract_id == _RUN)
    .order_by(schema.attempts.c.position, schema.attempts.c.number)
)
_LINES = (
    sa.select(schema.log_lines)
    .where(schema.log_lines.c.contract_id == _RUN)
    .where(schema.log_lines.c.sequence > sa.bindparam("after", type_=sa.BigInteger))
    .order_by(schema.log_lines.c.sequence)
)


def watch(transactions: Transactions, request: pb.WatchRunRequest) -> pb.WatchRunResponse:
    """Describe a run once its revision has moved, or the wait is over."""

    def read() -> Row:
        with transactions.database.reading() as connection:
            return read_run(connection, request.contract_id)

    if (seconds := request.wait.ToNanoseconds() / 1e9) > 0:
        transactions.changes.wait(
            request.contract_id, read, lambda run: run.revision > request.known_revision, seconds
        )
    with transactions.database.snapshot() as connection:
        return describe(connection, request.contract_id, request.after_sequence)


def describe(connection: sa.Connection, contract_id: str, after: int) -> pb.WatchRunResponse:
    """A run as it stands, with the log lines past `after`."""
    run = read_run(connection, contract_id)
    answer = pb.WatchRunResponse(
        state=run.state, revision=run.revision, fault=run.fault, reason=run.reason
    )
    for step in read_steps(connection, contract_id):
        answer.MergeFromString(step.progress)
    stored = list(answer.outputs)
    answer.ClearField("outputs")
    if run.state == pb.RUN_STATE_SUCCEEDED:
        plan = pb.Plan.FromString(read_orders(connection, contract_id).plan)
        delivered = {task.name for task in plan.job.tasks if task.delivered}
        results = (each for each in stored if each.name != f"{each.task}/{CSV_PLAN}")
        answer.outputs.extend(output for output in results if output.task in delivered)
    attempts = connection.execute(_ATTEMPTS, {"run": contract_id}).all()
    answer.attempts.extend(pb.Attempt.FromString(each.report) for each in attempts if each.report)
    answer.torn_down = run.ends_at_us is None and all(each.ended_at_us for each in attempts)
    if run.log_lines > after:
        for row in connection.execute(_LINES, {"run": contract_id, "after": after}):
            line = answer.lines.add(sequence=row.sequence, task=row.task, text=row.text)
            line.time.FromMicroseconds(row.at_us)
    return answer
