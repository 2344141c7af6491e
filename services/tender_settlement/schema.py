"""Settlement's tables. Triggers keep transfers, entries, corrections and closed escrows fixed."""

import sqlalchemy as sa

from tender.runtime.database import SerialId

metadata = sa.MetaData()

# The running sums of each account's entries.
accounts = sa.Table(
    "settlement_accounts",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("available_nanos", sa.BigInteger, nullable=False),
    sa.Column("held_nanos", sa.BigInteger, nullable=False),
    sa.Column("play_money", sa.Boolean, nullable=False),
    sa.Column("cap_nanos", sa.BigInteger),
    sa.Column("cap_period", sa.Integer),
    sa.Column("debt_nanos", sa.BigInteger, nullable=False, server_default="0"),
    sa.CheckConstraint("available_nanos >= 0 AND held_nanos >= 0", name="settlement_no_overdraft"),
)

transfers = sa.Table(
    "settlement_transfers",
    metadata,
    sa.Column("transfer_id", SerialId, primary_key=True),
    # The contract's id, or for funding the caller's request id.
    sa.Column("reference", sa.Text, nullable=False),
    sa.Column("kind", sa.Integer, nullable=False),
    sa.Column("memo", sa.Text, nullable=False),
    sa.Column("created_us", sa.BigInteger, nullable=False),
    sa.Column("purpose", sa.Integer, nullable=False, server_default="0"),
    # Under a correction: which one, and a count of the contract's such payments. Otherwise zero.
    sa.Column("sequence", sa.Integer, nullable=False, server_default="0"),
    sa.Column("payment", sa.Integer, nullable=False, server_default="0"),
    sa.UniqueConstraint("reference", "kind", "purpose", "payment", name="settlement_transfer_once"),
)

# Two for each transfer, which sum to zero.
entries = sa.Table(
    "settlement_entries",
    metadata,
    sa.Column("transfer_id", sa.BigInteger, sa.ForeignKey(transfers.c.transfer_id)),
    sa.Column("book", sa.Text),
    sa.Column("account", sa.Text, sa.ForeignKey(accounts.c.name), nullable=False),
    sa.Column("amount_nanos", sa.BigInteger, nullable=False),
    sa.Column("available_after_nanos", sa.BigInteger, nullable=False),
    sa.PrimaryKeyConstraint("transfer_id", "book", "account"),
    sa.CheckConstraint("book IN ('available', 'held', 'outside')", name="settlement_known_book"),
    sa.Index("settlement_entries_by_account", "account", "transfer_id"),
)

# One for each contract. Once closed it is the invoice; closed with no terms, a tombstone.
escrows = sa.Table(
    "settlement_escrows",
    metadata,
    sa.Column("contract_id", sa.Text, primary_key=True),
    sa.Column("consumer", sa.Text, nullable=False),
    sa.Column("agent", sa.Text, nullable=False),
    sa.Column("terms", sa.LargeBinary),
    sa.Column("held_nanos", sa.BigInteger, nullable=False),
    sa.Column("closed_us", sa.BigInteger),
    sa.Column("outcome", sa.Integer),
    sa.Column("elapsed_us", sa.BigInteger),
    sa.Column("charged_nanos", sa.BigInteger),
    sa.Column("play_money", sa.Boolean),
    sa.Column("staked_nanos", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("compensation_nanos", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("excused", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.CheckConstraint(
        "compensation_nanos BETWEEN 0 AND staked_nanos", name="settlement_within_stake"
    ),
    sa.CheckConstraint("charged_nanos BETWEEN 0 AND held_nanos", name="settlement_within_hold"),
    sa.Index("settlement_escrows_by_consumer", "consumer", "closed_us"),
    sa.Index("settlement_escrows_by_agent", "agent", "closed_us"),
)

# They stand beside an invoice. An odd one convicts, and an even one undoes the one before.
corrections = sa.Table(
    "settlement_corrections",
    metadata,
    sa.Column("contract_id", sa.Text, sa.ForeignKey(escrows.c.contract_id), primary_key=True),
    sa.Column("sequence", sa.Integer, primary_key=True),
    sa.Column("check_contract_id", sa.Text, nullable=False),
    sa.Column("check_share", sa.Double, nullable=False),
    sa.Column("returned_nanos", sa.BigInteger, nullable=False),
    sa.Column("compensation_nanos", sa.BigInteger, nullable=False),
    sa.Column("check_nanos", sa.BigInteger, nullable=False),
    sa.Column("forfeit_nanos", sa.BigInteger, nullable=False),
    sa.Column("created_us", sa.BigInteger, nullable=False),
)

# Running sums, like accounts: what corrections call for, less what the entries show as paid.
debts = sa.Table(
    "settlement_debts",
    metadata,
    sa.Column("debt_id", SerialId, primary_key=True),
    sa.Column("contract_id", sa.Text, nullable=False),
    sa.Column("sequence", sa.Integer, nullable=False),
    sa.Column("purpose", sa.Integer, nullable=False),
    sa.Column("payer", sa.Text, sa.ForeignKey(accounts.c.name), nullable=False),
    sa.Column("payee", sa.Text, sa.ForeignKey(accounts.c.name), nullable=False),
    sa.Column("unpaid_nanos", sa.BigInteger, nullable=False),
    sa.CheckConstraint("unpaid_nanos > 0", name="settlement_something_unpaid"),
    sa.Index("settlement_debts_by_payer", "payer"),
    sa.Index("settlement_debts_by_payee", "payee"),
)
