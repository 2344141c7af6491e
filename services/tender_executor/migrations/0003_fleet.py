"""Machines with lives of their own, the hosts that join, and what idle time costs."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _count(name: str) -> sa.Column[int]:
    return sa.Column(name, sa.BigInteger, nullable=False, server_default="0")


def _sum(name: str) -> sa.Column[float]:
    return sa.Column(name, sa.Double, nullable=False, server_default="0")


def upgrade() -> None:
    op.add_column("executor_installation", sa.Column("hosts_port", sa.Integer))
    op.add_column("executor_installation", sa.Column("hosts_certificate", sa.Text))
    op.add_column("executor_installation", sa.Column("hosts_private_key", sa.Text))
    op.add_column("executor_installation", sa.Column("reserved_booked_at_us", sa.BigInteger))
    op.add_column("executor_orders", sa.Column("consumer_scope", sa.Text))
    op.add_column("executor_steps", sa.Column("machine_id", sa.Text))
    op.add_column("executor_steps", sa.Column("fallback_pool", sa.Text))
    op.add_column("executor_steps", sa.Column("warm_seconds", sa.Double))
    op.add_column("executor_attempts", sa.Column("machine_id", sa.Text))
    op.create_table(
        "executor_machines",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("provider", sa.Text, nullable=False),
        sa.Column("pool", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("state", sa.Text, nullable=False, index=True),
        sa.Column("draining", sa.Boolean, nullable=False),
        sa.Column("paid_for", sa.Boolean, nullable=False),
        sa.Column("nodes", sa.Integer, nullable=False),
        sa.Column("facts", sa.LargeBinary, nullable=False),
        sa.Column("billing", sa.LargeBinary, nullable=False),
        sa.Column("saved", sa.JSON, nullable=False),
        sa.Column("created_at_us", sa.BigInteger, nullable=False),
        sa.Column("idle_since_us", sa.BigInteger),
        sa.Column("keep_until_us", sa.BigInteger),
        sa.Column("gone_at_us", sa.BigInteger),
        sa.Column("key_sha256", sa.Text, unique=True),
        sa.Column("invitation", sa.Text),
        sa.Column("session", sa.Text),
        sa.Column("seen_at_us", sa.BigInteger),
        _count("revision"),
        sa.Column("booked_at_us", sa.BigInteger),
        *map(_count, ("steps", "cost_nanos", "work_nanos", "idle_nanos", "fetched_bytes")),
        *map(_sum, ("seconds", "used_seconds", "fetch_seconds")),
        sa.Column("due_at_us", sa.BigInteger),
        sa.Column("lease_token", sa.Text),
        sa.Column("lease_until_us", sa.BigInteger),
        sa.Index("ix_executor_machines_due_at_us", "due_at_us"),
    )
    op.create_table(
        "executor_invitations",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("key_sha256", sa.Text, nullable=False, unique=True),
        sa.Column("created_at_us", sa.BigInteger, nullable=False),
        sa.Column("open", sa.Boolean, nullable=False),
    )
    op.create_table(
        "executor_assignments",
        sa.Column("attempt_id", sa.Text, primary_key=True),
        sa.Column("machine_id", sa.Text, nullable=False, index=True),
        sa.Column("open", sa.Boolean, nullable=False),
        _count("revision"),
        sa.Column("output_folder", sa.Text, nullable=False),
        sa.Column("orders", sa.LargeBinary, nullable=False),
        sa.Column("status", sa.LargeBinary),
    )
    op.create_table(
        "executor_cached_inputs",
        sa.Column("label", sa.Text, primary_key=True),
        sa.Column("machine_id", sa.Text, primary_key=True, index=True),
        sa.Column("until_us", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "executor_arrivals",
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("at_us", sa.BigInteger, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
    )
    op.create_table(
        "executor_fleet_use",
        sa.Column("hour", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("paid_for", sa.Boolean, primary_key=True),
        *map(_count, ("idle_nanos", "work_nanos", "warm_starts", "fees_nanos")),
    )
