"""Stakes, corrections and debts."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_TRANSFERS, _ENTRIES, _ESCROWS = "settlement_transfers", "settlement_entries", "settlement_escrows"
_ONCE = ("reference", "kind", "purpose", "payment")
_ENTRY_KEY = ("transfer_id", "book", "account")


def upgrade() -> None:
    op.add_column("settlement_accounts", _zero("debt_nanos", sa.BigInteger()))
    op.add_column(_ESCROWS, _zero("staked_nanos", sa.BigInteger()))
    op.execute(
        f"ALTER TABLE {_ESCROWS} ADD COLUMN compensation_nanos BIGINT NOT NULL DEFAULT 0 "
        "CONSTRAINT settlement_within_stake CHECK (compensation_nanos BETWEEN 0 AND staked_nanos)"
    )
    op.add_column(
        _ESCROWS, sa.Column("excused", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.create_index("settlement_escrows_by_agent", _ESCROWS, ["agent", "closed_us"])
    if _is_sqlite():
        _rebuild_with_wider_keys()
    else:
        _widen_keys()
    _create_corrections()
    _create_debts()


def _is_sqlite() -> bool:
    return op.get_bind().dialect.name == "sqlite"


def _zero(name: str, kind: sa.Integer) -> sa.Column[int]:
    return sa.Column(name, kind, nullable=False, server_default="0")


def _transfer_columns() -> list[sa.Column[int]]:
    return [_zero(name, sa.Integer()) for name in ("purpose", "sequence", "payment")]


def _widen_keys() -> None:
    for column in _transfer_columns():
        op.add_column(_TRANSFERS, column)
    op.drop_constraint("settlement_transfer_once", _TRANSFERS)
    op.create_unique_constraint("settlement_transfer_once", _TRANSFERS, list(_ONCE))
    op.drop_constraint("settlement_entries_pkey", _ENTRIES)
    op.create_primary_key("settlement_entries_pkey", _ENTRIES, list(_ENTRY_KEY))


def _rebuild_with_wider_keys() -> None:
    """SQLite cannot alter a key. The old tables take their triggers and index with them."""
    for table in (_TRANSFERS, _ENTRIES):
        op.rename_table(table, f"{table}_old")
    op.create_table(
        _TRANSFERS,
        sa.Column("transfer_id", sa.Integer(), primary_key=True),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("kind", sa.Integer(), nullable=False),
        sa.Column("memo", sa.Text(), nullable=False),
        sa.Column("created_us", sa.BigInteger(), nullable=False),
        *_transfer_columns(),
        sa.UniqueConstraint(*_ONCE, name="settlement_transfer_once"),
    )
    op.create_table(
        _ENTRIES,
        sa.Column("transfer_id", sa.BigInteger(), sa.ForeignKey(f"{_TRANSFERS}.transfer_id")),
        sa.Column("book", sa.Text()),
        sa.Column("account", sa.Text(), sa.ForeignKey("settlement_accounts.name")),
        sa.Column("amount_nanos", sa.BigInteger(), nullable=False),
        sa.Column("available_after_nanos", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint(*_ENTRY_KEY),
        sa.CheckConstraint(
            "book IN ('available', 'held', 'outside')", name="settlement_known_book"
        ),
    )
    for table, columns in (
        (_TRANSFERS, "transfer_id, reference, kind, memo, created_us"),
        (_ENTRIES, "transfer_id, book, account, amount_nanos, available_after_nanos"),
    ):
        op.execute(f"INSERT INTO {table} ({columns}) SELECT {columns} FROM {table}_old")
    for table in (_ENTRIES, _TRANSFERS):
        op.drop_table(f"{table}_old")
        _forbid_changes(table)
    op.create_index("settlement_entries_by_account", _ENTRIES, ["account", "transfer_id"])


def _create_corrections() -> None:
    op.create_table(
        "settlement_corrections",
        sa.Column("contract_id", sa.Text(), sa.ForeignKey(f"{_ESCROWS}.contract_id")),
        sa.Column("sequence", sa.Integer()),
        sa.Column("check_contract_id", sa.Text(), nullable=False),
        sa.Column("check_share", sa.Double(), nullable=False),
        sa.Column("returned_nanos", sa.BigInteger(), nullable=False),
        sa.Column("compensation_nanos", sa.BigInteger(), nullable=False),
        sa.Column("check_nanos", sa.BigInteger(), nullable=False),
        sa.Column("forfeit_nanos", sa.BigInteger(), nullable=False),
        sa.Column("created_us", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("contract_id", "sequence"),
    )
    _forbid_changes("settlement_corrections")


def _create_debts() -> None:
    op.create_table(
        "settlement_debts",
        sa.Column(
            "debt_id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True
        ),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("sequence", sa.Integer(), nullable=False),
        sa.Column("purpose", sa.Integer(), nullable=False),
        sa.Column("payer", sa.Text(), sa.ForeignKey("settlement_accounts.name"), nullable=False),
        sa.Column("payee", sa.Text(), sa.ForeignKey("settlement_accounts.name"), nullable=False),
        sa.Column("unpaid_nanos", sa.BigInteger(), nullable=False),
        sa.CheckConstraint("unpaid_nanos > 0", name="settlement_something_unpaid"),
    )
    for party in ("payer", "payee"):
        op.create_index(f"settlement_debts_by_{party}", "settlement_debts", [party])


def _forbid_changes(table: str) -> None:
    action = "EXECUTE FUNCTION settlement_refuse()"
    if _is_sqlite():
        action = "BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END"
    for change in ("UPDATE", "DELETE"):
        op.execute(
            f"CREATE TRIGGER {table}_no_{change.lower()} BEFORE {change} ON {table} "
            f"FOR EACH ROW {action}"
        )
