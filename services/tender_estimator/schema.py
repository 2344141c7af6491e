"""The estimator's tables. They hold hashes, sizes and times: no consumer's SQL or values."""

import sqlalchemy as sa

from tender.runtime.database import SerialId

metadata = sa.MetaData()

# One row. Every writer locks it first, and readers learn from it that their caches are old.
state = sa.Table(
    "estimator_state",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("runs_added", sa.BigInteger, nullable=False),
    sa.Column("calibration", sa.Text, nullable=False),
)

jobs = sa.Table(
    "estimator_jobs",
    metadata,
    sa.Column("job", sa.Text, primary_key=True),
    sa.Column("runs_added", sa.BigInteger, nullable=False, index=True),
    sa.Column("recorded_at_us", sa.BigInteger, nullable=False, index=True),
)

runs = sa.Table(
    "estimator_runs",
    metadata,
    sa.Column("id", SerialId, primary_key=True),
    sa.Column("job", sa.Text, nullable=False),
    sa.Column("variant", sa.Text, nullable=False),
    sa.Column("machine", sa.Text, nullable=False),
    sa.Column("nodes", sa.Double, nullable=False),
    sa.Column("vcpus", sa.Double, nullable=False),
    sa.Column("memory_gib", sa.Double, nullable=False),
    sa.Column("input_size", sa.Double, nullable=False),
    sa.Column("seconds", sa.Double, nullable=False),
    sa.Column("completed", sa.Boolean, nullable=False),
    sa.Column("exhausted", sa.Boolean, nullable=False),
    sa.Column("recorded_at_us", sa.BigInteger, nullable=False, index=True),
    sa.Column("scope", sa.Text, nullable=False, server_default=""),
    sa.Column("imported", sa.Boolean, nullable=False, server_default=sa.false()),
    # Null where unknown.
    sa.Column("cores", sa.Double),
    sa.Column("core_speed", sa.Double),
    sa.Column("peak_memory_gib", sa.Double),
    sa.Index("ix_estimator_runs_job", "job", "id"),
)

# Each consumer's latest errors, by the source of the estimate. `state` has all consumers' together.
errors = sa.Table(
    "estimator_errors",
    metadata,
    sa.Column("scope", sa.Text, primary_key=True),
    sa.Column("source", sa.Text, primary_key=True),
    sa.Column("calibration", sa.Text, nullable=False),
    sa.Column("recorded_at_us", sa.BigInteger, nullable=False, index=True),
)

outcomes = sa.Table(
    "estimator_outcomes",
    metadata,
    sa.Column("id", SerialId, primary_key=True),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("prediction", sa.Text, nullable=False),
    sa.Column("seconds", sa.Double, nullable=False),
    sa.Column("completed", sa.Boolean, nullable=False),
    sa.Column("recorded_at_us", sa.BigInteger, nullable=False),
)

# The requests that have been applied, so that a repeat adds nothing.
batches = sa.Table(
    "estimator_batches",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("recorded_at_us", sa.BigInteger, nullable=False, index=True),
)
