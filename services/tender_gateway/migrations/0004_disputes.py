"""Guarantees that an outage excuses, disputes, and what they add to an agent's record."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for name in (
        "cleared",
        "convicted",
        "inconclusive",
        "checks_passed",
        "inputs_changed",
        "reservations_refused",
    ):
        op.add_column(
            "gateway_agents", sa.Column(name, sa.BigInteger(), nullable=False, server_default="0")
        )
    for name in ("excused", "dispute_open"):
        op.add_column(
            "gateway_contracts",
            sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false()),
        )
    op.add_column("gateway_contracts", sa.Column("dispute", sa.LargeBinary()))
    op.add_column("gateway_contracts", sa.Column("verdict_tenders", sa.BigInteger()))
    op.create_index("ix_gateway_contracts_dispute_open", "gateway_contracts", ["dispute_open"])
