"""Whose each run was, which were imported, and a calibration for each consumer."""

import json

import sqlalchemy as sa
from alembic import op

from tender.runtime.database import now_us

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for column in (
        sa.Column("scope", sa.Text, nullable=False, server_default=""),
        sa.Column("imported", sa.Boolean, nullable=False, server_default=sa.false()),
    ):
        op.add_column("estimator_runs", column)
    # A batch and its runs were written with one reading of the clock.
    op.execute(
        "UPDATE estimator_runs SET imported = TRUE WHERE recorded_at_us IN "
        "(SELECT recorded_at_us FROM estimator_batches WHERE substr(id, 1, 7) = 'import ')"
    )
    errors = op.create_table(
        "estimator_errors",
        sa.Column("scope", sa.Text, primary_key=True),
        sa.Column("source", sa.Text, primary_key=True),
        sa.Column("calibration", sa.Text, nullable=False),
        sa.Column("recorded_at_us", sa.BigInteger, nullable=False, index=True),
    )
    # Like the runs, what has been learned so far becomes the operator's.
    connection = op.get_bind()
    stored = connection.execute(sa.text("SELECT calibration FROM estimator_state")).scalar_one()
    whose = {"scope": "", "recorded_at_us": now_us(connection)}
    rows = [
        whose | {"source": source, "calibration": json.dumps({source: misses})}
        for source, misses in json.loads(stored).items()
    ]
    op.bulk_insert(errors, rows)
