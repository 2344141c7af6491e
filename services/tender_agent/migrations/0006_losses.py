"""Why a quote lost."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    column = sa.Column("why_lost", sa.Text(), nullable=False, server_default="")
    op.add_column("agent_quotes", column)
