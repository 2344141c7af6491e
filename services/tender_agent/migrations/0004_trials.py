"""Trials: those that were quoted, for the budget, and a mark on their contracts, for the books."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("agent_contracts", sa.Column("usual_margin_nanos", sa.BigInteger))
    op.create_table(
        "agent_trials",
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
