"""The gateway's tables. Binary columns hold the protobuf message that their comment names."""

from typing import Any

import sqlalchemy as sa

from tender.runtime.database import SerialId

metadata = sa.MetaData()

COUNTS = (
    "tenders_quoted",
    "delivered",
    "failed",
    "cleared",
    "convicted",
    "inconclusive",
    "inputs_changed",
    "reservations_refused",
)


def _record(prefix: str) -> list[sa.Column[Any]]:
    """A `Record`'s sums, as they stood after a number of the agent's tenders and at a time."""
    sums = "contracts overrun failures admitted overrun_variance failure_variance ratio_excess"
    kinds: dict[str, Any] = {"tenders": sa.BigInteger, "us": sa.BigInteger}
    return [
        sa.Column(f"{prefix}_{name}", kind, nullable=False, server_default="0")
        for name, kind in (kinds | dict.fromkeys(sums.split(), sa.Double)).items()
    ]


members = sa.Table(
    "gateway_members",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
)

keys = sa.Table(
    "gateway_keys",
    metadata,
    sa.Column("key_id", sa.Text, primary_key=True),
    sa.Column("sha256", sa.Text, nullable=False, unique=True),
    sa.Column("member", sa.Text, sa.ForeignKey(members.c.name), nullable=False, index=True),
    sa.Column("created_us", sa.BigInteger, nullable=False),
    sa.Column("revoked_us", sa.BigInteger),
)

agents = sa.Table(
    "gateway_agents",
    metadata,
    sa.Column("name", sa.Text, sa.ForeignKey(members.c.name), primary_key=True),
    sa.Column("registration", sa.LargeBinary),  # RegisterRequest
    sa.Column("last_seen_us", sa.BigInteger),
    # Those of AgentRecord, and the checks since its last conviction.
    *(
        sa.Column(name, sa.BigInteger, nullable=False, server_default="0")
        for name in (*COUNTS, "checks_passed")
    ),
    # The common record: every consumer's share, summed.
    *_record("record"),
)

# Each consumer's own record of an agent. It changes only under the lock of the agent's row.
experiences = sa.Table(
    "gateway_experiences",
    metadata,
    sa.Column("agent", sa.Text, sa.ForeignKey(agents.c.name), primary_key=True),
    sa.Column("consumer", sa.Text, primary_key=True),
    sa.Column("own_share", sa.Double, nullable=False),
    *_record("own"),
)

# One row: when a gateway was last at work, and the latest time when none was.
pulse = sa.Table(
    "gateway_pulse",
    metadata,
    sa.Column("pulse_id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("beat_us", sa.BigInteger, nullable=False),
    sa.Column("outage_start_us", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("outage_end_us", sa.BigInteger, nullable=False, server_default="0"),
)

tenders = sa.Table(
    "gateway_tenders",
    metadata,
    sa.Column("tender_id", sa.Text, primary_key=True),
    sa.Column("consumer", sa.Text, nullable=False),
    sa.Column("job", sa.LargeBinary, nullable=False),  # Job
    sa.Column("answers", sa.LargeBinary, nullable=False),  # Tender
    # Null once accepted: it is then deleted with its contract's data.
    sa.Column("forget_us", sa.BigInteger, index=True),
)

# What each bidder has still to be told.
outcomes = sa.Table(
    "gateway_outcomes",
    metadata,
    sa.Column("outcome_id", SerialId, primary_key=True),
    sa.Column("agent", sa.Text, nullable=False, index=True),
    sa.Column("quote_id", sa.Text, nullable=False, index=True),
    sa.Column("won", sa.Boolean, nullable=False),
    sa.Column("why_lost", sa.Text, nullable=False, server_default=""),
)

contracts = sa.Table(
    "gateway_contracts",
    metadata,
    sa.Column("contract_id", sa.Text, primary_key=True),
    sa.Column("consumer", sa.Text, nullable=False),
    sa.Column("agent", sa.Text, nullable=False),
    sa.Column("state", sa.Integer, nullable=False, index=True),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("agreed", sa.LargeBinary, nullable=False),  # Contract: the fields that never change
    sa.Column("key", sa.Text),
    sa.Column("key_digest", sa.Text),
    # The key, until the contract ends with no result.
    sa.Column("live_key", sa.Text),
    sa.Column("created_us", sa.BigInteger, nullable=False),
    sa.Column("needed_by_us", sa.BigInteger),
    sa.Column("lapse_us", sa.BigInteger, nullable=False),
    sa.Column("started_us", sa.BigInteger),
    sa.Column("cutoff_us", sa.BigInteger),
    sa.Column("elapsed_us", sa.BigInteger),
    sa.Column("outcome", sa.Integer, nullable=False, server_default="0"),
    sa.Column("refusal", sa.Integer, nullable=False, server_default="0"),
    sa.Column("reason", sa.Text, nullable=False, server_default=""),
    sa.Column("invoice", sa.LargeBinary),  # Invoice
    sa.Column("invoiced_us", sa.BigInteger),
    sa.Column("purge_us", sa.BigInteger),
    sa.Column("awarded", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("concluded", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("log_lines", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("agent_log_lines", sa.BigInteger, nullable=False, server_default="0"),
    # When the contract next needs looking at; null once its data is deleted.
    sa.Column("due_at_us", sa.BigInteger, index=True),
    sa.Column("direct", sa.LargeBinary),  # DirectEstimate, as restated on delivery
    sa.Column("excused", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("dispute", sa.LargeBinary),  # Dispute
    sa.Column("dispute_open", sa.Boolean, nullable=False, server_default=sa.false(), index=True),
    # How many tenders the agent had quoted in at the verdict, which tells how far that has faded.
    sa.Column("verdict_tenders", sa.BigInteger),
    sa.Column("words", sa.Text, nullable=False, server_default=""),  # see `lifecycle/search.py`
    sa.UniqueConstraint("consumer", "live_key", name="gateway_one_purchase_a_key"),
    sa.Index("gateway_contracts_by_time", "created_us", "contract_id"),
    sa.Index("gateway_contracts_by_consumer", "consumer", "created_us", "contract_id"),
    sa.Index("gateway_contracts_by_agent", "agent", "created_us", "contract_id"),
    sa.Index("gateway_contracts_by_key", "consumer", "key", "created_us", "contract_id"),
)

unserved_runs = sa.Table(
    "gateway_unserved_runs",
    metadata,
    sa.Column("run_id", SerialId, primary_key=True),
    sa.Column("consumer", sa.Text, nullable=False),
    sa.Column("request_id", sa.Text, nullable=False),
    sa.Column("key", sa.Text),
    sa.Column("run", sa.LargeBinary, nullable=False),  # UnservedRun: its name and labels
    sa.Column("created_us", sa.BigInteger, nullable=False),
    sa.UniqueConstraint("consumer", "request_id", name="gateway_one_unserved_run_a_request"),
    sa.UniqueConstraint("consumer", "key", name="gateway_one_unserved_run_a_key"),
)


def _of_contract() -> sa.Column[str]:
    return sa.Column(
        "contract_id", sa.Text, sa.ForeignKey(contracts.c.contract_id), primary_key=True
    )


inputs = sa.Table(
    "gateway_inputs",
    metadata,
    _of_contract(),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("source", sa.LargeBinary, nullable=False),  # Input; empty for a part
    # Null for a table that goes by reference, and for one whose parts have rows of their own.
    sa.Column("sha256", sa.Text),
    sa.Column("size_bytes", sa.BigInteger, nullable=False),
    # Null until it has arrived.
    sa.Column("object_key", sa.Text),
)

uploads = sa.Table(
    "gateway_uploads",
    metadata,
    sa.Column("object_key", sa.Text, primary_key=True),
    sa.Column("consumer", sa.Text, nullable=False),
    # Null while the object is being written, and while it is being deleted.
    sa.Column("sha256", sa.Text),
    sa.Column("expire_us", sa.BigInteger, nullable=False, index=True),
    sa.Index("gateway_uploads_by_content", "consumer", "sha256"),
)

results = sa.Table(
    "gateway_results",
    metadata,
    _of_contract(),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("object_key", sa.Text, nullable=False),
    sa.Column("size_bytes", sa.BigInteger, nullable=False),
    sa.Column("sha256", sa.Text, nullable=False),
)

task_progress = sa.Table(
    "gateway_task_progress",
    metadata,
    _of_contract(),
    sa.Column("task", sa.Text, primary_key=True),
    sa.Column("position", sa.Integer, nullable=False),
    sa.Column("progress", sa.LargeBinary, nullable=False),  # TaskProgress
)

log_lines = sa.Table(
    "gateway_log_lines",
    metadata,
    _of_contract(),
    sa.Column("sequence", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("created_us", sa.BigInteger, nullable=False),
    sa.Column("task", sa.Text, nullable=False),
    sa.Column("text", sa.Text, nullable=False),
)
