"""Guarantees: which jobs are the same, what is at stake, and what invoices and verdicts took."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    for table in ("agent_quotes", "agent_contracts"):
        op.add_column(table, sa.Column("job_key", sa.Text))
        op.add_column(table, sa.Column("input_size", sa.Double))
    for name in ("stake_nanos", "staked_until_us"):
        op.add_column("agent_contracts", sa.Column(name, sa.BigInteger))
    for name, kind in (
        ("compensation_nanos", sa.BigInteger),
        ("correction_sequence", sa.Integer),
        ("returned_nanos", sa.BigInteger),
        ("further_compensation_nanos", sa.BigInteger),
        ("penalty_nanos", sa.BigInteger),
    ):
        op.add_column("agent_contracts", sa.Column(name, kind, nullable=False, server_default="0"))
    op.create_index(
        "ix_agent_contracts_consumer", "agent_contracts", ["consumer_scope", "invoiced_at_us"]
    )
    op.create_index("ix_agent_contracts_job", "agent_contracts", ["consumer_scope", "job_key"])
