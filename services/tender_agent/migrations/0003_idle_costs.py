"""What machines have cost while idle, for the books."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "agent_idle_costs",
        sa.Column("month", sa.Text, primary_key=True),
        sa.Column("nanos", sa.BigInteger, nullable=False),
    )
