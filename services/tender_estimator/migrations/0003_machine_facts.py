"""Each run's physical cores, core speed and peak memory. Those of earlier runs are unknown."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for name in ("cores", "core_speed", "peak_memory_gib"):
        op.add_column("estimator_runs", sa.Column(name, sa.Double))
