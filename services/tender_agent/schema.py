"""The agent's tables."""

from __future__ import annotations

import enum

import sqlalchemy as sa

from tender.runtime.leases import lease_columns

metadata = sa.MetaData()


class Stage(enum.StrEnum):
    """How far the agent has got with a contract. It moves only down this list."""

    RESERVED = "reserved"
    AWARDED = "awarded"
    RUNNING = "running"
    CLOSING = "closing"
    CLOSED = "closed"


quotes = sa.Table(
    "agent_quotes",
    metadata,
    sa.Column("quote_id", sa.Text, primary_key=True),
    sa.Column("expire_at_us", sa.BigInteger, nullable=False, index=True),
    sa.Column("consumer_scope", sa.Text, nullable=False),
    sa.Column("job_sha256", sa.Text, nullable=False),
    sa.Column("signed", sa.LargeBinary, nullable=False),
    # Its job is left out, but for the tasks of a rewritten one: Reserve brings the job again.
    sa.Column("plan", sa.LargeBinary, nullable=False),
    sa.Column("max_queue_seconds", sa.Double, nullable=False),
    sa.Column("explanation", sa.LargeBinary, nullable=False),
    sa.Column("posted", sa.Boolean, nullable=False),
    sa.Column("won", sa.Boolean),
    sa.Column("why_lost", sa.Text, nullable=False, server_default=""),
    # What tells the job's later runs, for guarantees: see `stakes.Likeness`.
    sa.Column("job_key", sa.Text),
    sa.Column("input_size", sa.Double),
)

contracts = sa.Table(
    "agent_contracts",
    metadata,
    sa.Column("contract_id", sa.Text, primary_key=True),
    sa.Column("stage", sa.Text, nullable=False),
    # From Reserve; null for a contract that was concluded before it was reserved.
    sa.Column("quote_id", sa.Text, unique=True),
    sa.Column("consumer_scope", sa.Text),
    sa.Column("job_sha256", sa.Text),
    sa.Column("explanation", sa.LargeBinary),
    sa.Column("expected_seconds", sa.Double),
    # Null but for a trial: what the quote that it replaced was expected to earn.
    sa.Column("usual_margin_nanos", sa.BigInteger),
    sa.Column("job_key", sa.Text),
    sa.Column("input_size", sa.Double),
    # Null but for a guarantee: its stake, and the latest that the contract can end.
    sa.Column("stake_nanos", sa.BigInteger),
    sa.Column("staked_until_us", sa.BigInteger),
    # The consumer's SQL and statistics, cleared on closing.
    sa.Column("plan", sa.LargeBinary),
    sa.Column("added_tasks", sa.JSON),
    # From Award. The request holds signed links, so it is cleared once the inputs are staged.
    sa.Column("award", sa.LargeBinary),
    sa.Column("labels", sa.JSON),
    sa.Column("cutoff_at_us", sa.BigInteger),
    # From the work.
    sa.Column("input_bytes", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("result_bytes", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("transfer_seconds", sa.Double, nullable=False, server_default="0"),
    sa.Column("run_seconds", sa.Double),
    sa.Column("cost_nanos", sa.BigInteger),
    sa.Column("busy", sa.Boolean, nullable=False, server_default=sa.false()),
    # Its real wait for others' work over the one that the offer implied, where that can be told.
    sa.Column("load_ratio", sa.Double),
    # From the invoice.
    sa.Column("invoiced_at_us", sa.BigInteger),
    sa.Column("outcome", sa.Integer),
    sa.Column("measured_seconds", sa.Double),
    sa.Column("revenue_nanos", sa.BigInteger),
    sa.Column("compensation_nanos", sa.BigInteger, nullable=False, server_default="0"),
    # From the latest correction. An odd one convicts, and an even one's amounts are zero.
    sa.Column("correction_sequence", sa.Integer, nullable=False, server_default="0"),
    sa.Column("returned_nanos", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("further_compensation_nanos", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("penalty_nanos", sa.BigInteger, nullable=False, server_default="0"),
    *lease_columns(),
    sa.Index("ix_agent_contracts_due_at_us", "due_at_us"),
    sa.Index("ix_agent_contracts_invoiced", "invoiced_at_us", "contract_id"),
    sa.Index("ix_agent_contracts_busy", "busy", "invoiced_at_us"),
    sa.Index("ix_agent_contracts_consumer", "consumer_scope", "invoiced_at_us"),
    sa.Index("ix_agent_contracts_job", "consumer_scope", "job_key"),
)

# A week's trial quotes, accepted or not.
trials = sa.Table(
    "agent_trials",
    metadata,
    sa.Column("quote_id", sa.Text, primary_key=True),
    sa.Column("quoted_at_us", sa.BigInteger, nullable=False, index=True),
    sa.Column("held_until_us", sa.BigInteger, nullable=False),
    sa.Column("consumer_scope", sa.Text, nullable=False),
    sa.Column("job_key", sa.Text, nullable=False),
    sa.Column("purchases", sa.Integer, nullable=False),
    sa.Column("hardware", sa.Text, nullable=False),
    sa.Column("cost_nanos", sa.BigInteger, nullable=False),
    sa.Column("falls_short", sa.Boolean, nullable=False),
    sa.Column("lost", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Index("ix_agent_trials_job", "consumer_scope", "job_key"),
)

inputs = sa.Table(
    "agent_inputs",
    metadata,
    sa.Column("key", sa.Text, primary_key=True),
    sa.Column("consumer_scope", sa.Text, nullable=False),
    # Of the whole table or file that the object is part of.
    sa.Column("size_bytes", sa.BigInteger, nullable=False),
    sa.Column("keep_until_us", sa.BigInteger, nullable=False, index=True),
)

strategies = sa.Table(
    "agent_strategies",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("state", sa.JSON, nullable=False),
)

# A copy of the executor's figures, so that the books open also while it is away.
idle_costs = sa.Table(
    "agent_idle_costs",
    metadata,
    sa.Column("month", sa.Text, primary_key=True),
    sa.Column("nanos", sa.BigInteger, nullable=False),
)
