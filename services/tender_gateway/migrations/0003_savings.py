"""Going direct as restated on delivery, and runs that found no acceptable quote."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("gateway_contracts", sa.Column("direct", sa.LargeBinary()))
    op.create_table(
        "gateway_unserved_runs",
        sa.Column("run_id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("consumer", sa.Text(), nullable=False),
        sa.Column("request_id", sa.Text(), nullable=False),
        sa.Column("key", sa.Text()),
        sa.Column("run", sa.LargeBinary(), nullable=False),
        sa.Column("created_us", sa.BigInteger(), nullable=False),
        sa.UniqueConstraint("consumer", "request_id", name="gateway_one_unserved_run_a_request"),
        sa.UniqueConstraint("consumer", "key", name="gateway_one_unserved_run_a_key"),
    )
