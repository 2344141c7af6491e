"""A count by which the server knows that a worker takes its tasks."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    heartbeats = sa.Column("heartbeats", sa.BigInteger, nullable=False, server_default="0")
    op.add_column("executor_installation", heartbeats)
