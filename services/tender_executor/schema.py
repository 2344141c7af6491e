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


class MachineState(enum.StrEnum):
    """Whether a live one is launching, idle or busy follows from its attempts."""

    LIVE = "live"
    LOST = "lost"
    """A host that is not connected."""
    ENDING = "ending"
    """An idle rented one whose end is not yet confirmed."""
    GONE = "gone"


def _count(name: str) -> sa.Column[int]:
    return sa.Column(name, sa.BigInteger, nullable=False, server_default="0")


def _sum(name: str) -> sa.Column[float]:
    return sa.Column(name, sa.Double, nullable=False, server_default="0")


installation = sa.Table(
    "executor_installation",
    metadata,
    # One row. Whoever changes the queue locks it first.
    sa.Column("id", sa.Text, primary_key=True),
    # Workers add one whenever the server asks, through the broker.
    _count("heartbeats"),
    # Where joined hosts dial, and what they meet there. Null until the first invitation.
    sa.Column("hosts_port", sa.Integer),
    sa.Column("hosts_certificate", sa.Text),
    sa.Column("hosts_private_key", sa.Text),
    # Up to when reserved instances that did not run have been booked.
    sa.Column("reserved_booked_at_us", sa.BigInteger),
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
    sa.Column("consumer_scope", sa.Text),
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
    # Its latest attempt's machine.
    sa.Column("machine_id", sa.Text),
    sa.Column("fallback_pool", sa.Text),
    # In place of the Step's expected time, while it has a machine that was standing.
    sa.Column("warm_seconds", sa.Double),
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
    sa.Column("machine_id", sa.Text),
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

machines = sa.Table(
    "executor_machines",
    metadata,
    # A rented one has the id of the attempt that launched it, as its tags and its token do.
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("provider", sa.Text, nullable=False),
    sa.Column("pool", sa.Text, nullable=False),
    # As `Placement.kind`; empty for one that ends with its attempt.
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("state", sa.Text, nullable=False, index=True),
    sa.Column("draining", sa.Boolean, nullable=False),
    sa.Column("paid_for", sa.Boolean, nullable=False),
    sa.Column("nodes", sa.Integer, nullable=False),
    # HostFacts, also for a rented one, and the Billing of the whole of it.
    sa.Column("facts", sa.LargeBinary, nullable=False),
    sa.Column("billing", sa.LargeBinary, nullable=False),
    # What its provider saved of the launch. Each attempt that borrows it starts from this.
    sa.Column("saved", sa.JSON, nullable=False),
    sa.Column("created_at_us", sa.BigInteger, nullable=False),
    sa.Column("idle_since_us", sa.BigInteger),
    # Set only while a rented one is idle.
    sa.Column("keep_until_us", sa.BigInteger),
    sa.Column("gone_at_us", sa.BigInteger),
    # A host's. The revision moves when its steps change.
    sa.Column("key_sha256", sa.Text, unique=True),
    sa.Column("invitation", sa.Text),
    sa.Column("session", sa.Text),
    sa.Column("seen_at_us", sa.BigInteger),
    _count("revision"),
    # The sums below stand as of this moment. Null while nothing accrues but its attempt's bill.
    sa.Column("booked_at_us", sa.BigInteger),
    *map(_count, ("steps", "cost_nanos", "work_nanos", "idle_nanos", "fetched_bytes")),
    *map(_sum, ("seconds", "used_seconds", "fetch_seconds")),
    *lease_columns(),
    sa.Index("ix_executor_machines_due_at_us", "due_at_us"),
)

invitations = sa.Table(
    "executor_invitations",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("key_sha256", sa.Text, nullable=False, unique=True),
    sa.Column("created_at_us", sa.BigInteger, nullable=False),
    # A closed one admits only the hosts that it has already.
    sa.Column("open", sa.Boolean, nullable=False),
)

# Where a worker and a joined host meet: the worker writes StepOrders, and the host a StepStatus.
assignments = sa.Table(
    "executor_assignments",
    metadata,
    sa.Column("attempt_id", sa.Text, primary_key=True),
    sa.Column("machine_id", sa.Text, nullable=False, index=True),
    # Until the status has its end. Only so long can the host reach the step's files.
    sa.Column("open", sa.Boolean, nullable=False),
    _count("revision"),
    sa.Column("output_folder", sa.Text, nullable=False),
    sa.Column("orders", sa.LargeBinary, nullable=False),
    sa.Column("status", sa.LargeBinary),
)

# As each machine last reported.
cached_inputs = sa.Table(
    "executor_cached_inputs",
    metadata,
    sa.Column("label", sa.Text, primary_key=True),
    sa.Column("machine_id", sa.Text, primary_key=True, index=True),
    sa.Column("until_us", sa.BigInteger, nullable=False),
)

# The latest steps of each kind of rented machine, from which its timer is learned.
arrivals = sa.Table(
    "executor_arrivals",
    metadata,
    sa.Column("kind", sa.Text, primary_key=True),
    sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("at_us", sa.BigInteger, nullable=False),
    sa.Column("seconds", sa.Double, nullable=False),
)

# Part of the books, so never deleted.
fleet_use = sa.Table(
    "executor_fleet_use",
    metadata,
    sa.Column("hour", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("kind", sa.Text, primary_key=True),
    sa.Column("paid_for", sa.Boolean, primary_key=True),
    *map(_count, ("idle_nanos", "work_nanos", "warm_starts", "fees_nanos")),
)
