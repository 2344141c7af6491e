"""Records that are scored against the quotes, each consumer's part in them, and the pulse."""

import math

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_OLD_SUMS = ("contracts", "overrun", "failures")
_NEW_SUMS = ("admitted", "overrun_variance", "failure_variance", "ratio_excess")


def upgrade() -> None:
    for name in _NEW_SUMS:
        op.add_column("gateway_agents", _zero(f"record_{name}", sa.Double()))
    op.add_column("gateway_agents", _zero("record_us", sa.BigInteger()))
    op.create_table(
        "gateway_experiences",
        sa.Column("agent", sa.Text(), sa.ForeignKey("gateway_agents.name"), primary_key=True),
        sa.Column("consumer", sa.Text(), primary_key=True),
        sa.Column("own_share", sa.Double(), nullable=False),
        _zero("own_tenders", sa.BigInteger()),
        _zero("own_us", sa.BigInteger()),
        *(_zero(f"own_{name}", sa.Double()) for name in (*_OLD_SUMS, *_NEW_SUMS)),
    )
    pulse = op.create_table(
        "gateway_pulse",
        sa.Column("pulse_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("beat_us", sa.BigInteger(), nullable=False),
        _zero("outage_start_us", sa.BigInteger()),
        _zero("outage_end_us", sa.BigInteger()),
    )
    last_up_us = op.get_bind().scalar(sa.text("SELECT max(last_seen_us) FROM gateway_agents")) or 0
    op.bulk_insert(pulse, [{"pulse_id": 1, "beat_us": last_up_us}])
    _bound_old_records(last_up_us)


def _zero(name: str, kind: sa.BigInteger | sa.Double[float]) -> sa.Column[float]:
    return sa.Column(name, kind, server_default="0", nullable=False)


def _bound_old_records(as_of_us: int) -> None:
    """The old sums do not say who bought or what was admitted, so they weigh as one consumer's."""
    connection = op.get_bind()
    old = "SELECT name, record_contracts, record_overrun, record_failures FROM gateway_agents"
    update = sa.text(
        "UPDATE gateway_agents SET record_contracts = :contracts, record_overrun = :overrun, "
        "record_failures = :failures, record_ratio_excess = :excess, record_us = :us "
        "WHERE name = :name"
    )
    for name, contracts, overrun, failures in connection.execute(sa.text(old)).all():
        overrun = min(overrun, 7 * (contracts - failures))
        share = 1 / max(1, failures, abs(overrun) / math.log(8), contracts / 20)
        sums = {"contracts": contracts, "overrun": overrun, "failures": failures, "excess": overrun}
        scaled = {key: share * value for key, value in sums.items()}
        connection.execute(update, scaled | {"name": name, "us": as_of_us})
