"""Whether each contract ran on a busy market, and how its wait compared with the load."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    busy = sa.Column("busy", sa.Boolean, nullable=False, server_default=sa.false())
    op.add_column("agent_contracts", busy)
    op.add_column("agent_contracts", sa.Column("load_ratio", sa.Double))
    op.create_index("ix_agent_contracts_busy", "agent_contracts", ["busy", "invoiced_at_us"])
