"""The executor's tables. Protobuf messages are stored in their wire form."""

from __future__ import annotations

import enum

import sqlalchemy as sa

from tender.runtime.leases import lease_columns

metadata = sa.MetaData()


class StepState(enum.StrEnum):
    """Where a step stands towards capacity."""

    RESERVED = "reserved"
    WAITING = "waiting"
    ACTIVE = "active"
    """It has an attempt whose machines are not confirmed gone."""
    CLOSED = "closed"


installation = sa.Table(
    "executor_installation",
    metadata,
    # One row. Whoever changes the queue locks it first.
    sa.Column("id", sa.Text, primary_key=True),
    # Workers add one whenever the server asks, through the broker.
    sa.Column("heartbeats", sa.BigInteger, nullable=False, server_default="0"),
)

runs = sa.Table(
    "executor_runs",
    metadata,
    sa.Column("contract_id", sa.Text, primary_key=True),
    sa.Column("state", sa.Integer, nullable=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("log_lines", sa.Integer, nullable=False),
    sa.Column("fault", sa.Integer, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
    # When the reservation lapses, or the time limit passes; null once the run has ended.
    sa.Column("ends_at_us", sa.BigInteger, index=True),
    # When an ended run is next cleaned up after.
    sa.Column("clean_at_us", sa.BigInteger, index=True),
    sa.Column("tidied", sa.Boolean, nullable=False),
)

# What never changes is apart from `runs`, whose rows are written again and again.
orders = sa.Table(
    "executor_orders",
    metadata,
    sa.Column("contract_id", sa.Text, primary_key=True),
    sa.Column("plan", sa.LargeBinary, nullable=False),
    sa.Column("submission", sa.LargeBinary),
    sa.Column("deadline_us", sa.BigInteger),
)

steps = sa.Table(
    "executor_steps",
    metadata,
    sa.Column("contract_id", sa.Text, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("state", sa.Text, nullable=False, index=True),
    sa.Column("done", sa.Boolean, nullable=False),
    sa.Column("pool", sa.Text, nullable=False),
    sa.Column("parents", sa.JSON, nullable=False),
    # The run's place in the queue: when it was reserved.
    sa.Column("place_us", sa.BigInteger, nullable=False),
    # When it entered its state; for a step that backs off, when it may start.
    sa.Column("since_us", sa.BigInteger, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    # The Step to try next, and the one to try after an interruption.
    sa.Column("step", sa.LargeBinary, nullable=False),
    sa.Column("fallback", sa.LargeBinary),
    # Its share of a WatchRunResponse: its tasks and, once it is done, all its outputs.
    sa.Column("progress", sa.LargeBinary, nullable=False),
)

attempts = sa.Table(
    "executor_attempts",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("contract_id", sa.Text, nullable=False, index=True),
    sa.Column("position", sa.Integer, nullable=False),
    sa.Column("number", sa.Integer, nullable=False),
    sa.Column("pool", sa.Text, nullable=False),
    sa.Column("step", sa.LargeBinary, nullable=False),
    sa.Column("saved", sa.JSON, nullable=False),
    # How many workers have begun it.
    sa.Column("takes", sa.Integer, nullable=False),
    sa.Column("queue_seconds", sa.Double, nullable=False),
    sa.Column("startup_seconds", sa.Double),
    # The bill runs between these two; a null start means that nothing is billed.
    sa.Column("billed_from_us", sa.BigInteger),
    sa.Column("billed_until_us", sa.BigInteger),
    # Set when the work is over and teardown begins: the Attempt to report, and the step's sequel.
    sa.Column("report", sa.LargeBinary),
    sa.Column("retry_at_us", sa.BigInteger),
    # Set when teardown is confirmed.
    sa.Column("ended_at_us", sa.BigInteger, index=True),
    *lease_columns(),
    sa.Index("ix_executor_attempts_due_at_us", "due_at_us"),
)

log_lines = sa.Table(
    "executor_log_lines",
    metadata,
    sa.Column("contract_id", sa.Text, primary_key=True),
    sa.Column("sequence", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("at_us", sa.BigInteger, nullable=False),
    sa.Column("task", sa.Text, nullable=False),
    sa.Column("text", sa.Text, nullable=False),
)

# Outlives the runs, for caps whose period is longer than the retention.
spending = sa.Table(
    "executor_spending",
    metadata,
    sa.Column("pool", sa.Text, primary_key=True),
    sa.Column("hour", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("nanos", sa.BigInteger, nullable=False),
)
