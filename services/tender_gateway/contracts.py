"""A contract's row, and the one way in which it changes: under its lock, on the database's time."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from tender.core.distributions import RunTimes
from tender.core.records import Record
from tender.errors import NotFound, WrongState
from tender.runtime import logs
from tender.runtime.changes import Changes
from tender.runtime.database import MICROS, NOW_US, Database, now_us
from tender.runtime.keys import Caller, Role
from tender.v1 import contract_pb2 as pb
from tender.v1 import errors_pb2, terms_pb2
from tender.v1.dispute_pb2 import Dispute
from tender.wire.text import clipped_text
from tender_gateway import ids
from tender_gateway.members.pulse import had_outage
from tender_gateway.members.standing import note_ending
from tender_gateway.schema import contracts, log_lines

_log = logging.getLogger(__name__)

_MAX_LINE_CHARACTERS = 2_000
_AGENTS_DOING = (terms_pb2.OUTCOME_AGENT_FAILED, terms_pb2.OUTCOME_CUT_OFF)

IN_FLIGHT = contracts.c.state <= pb.CONTRACT_STATE_SETTLING
ROWS = sa.select(contracts, NOW_US.label("now_us"))
_ONE = ROWS.where(contracts.c.contract_id == sa.bindparam("id"))
_LOCKED = _ONE.with_for_update()
_UPDATE = contracts.update().where(contracts.c.contract_id == sa.bindparam("id"))


@dataclass(frozen=True)
class ContractRow:
    """A row of the contracts table, and the time at which it was read."""

    contract_id: str
    consumer: str
    agent: str
    state: pb.ContractState.ValueType
    revision: int
    agreed: bytes
    key: str | None
    key_digest: str | None
    live_key: str | None
    created_us: int
    needed_by_us: int | None
    lapse_us: int
    started_us: int | None
    cutoff_us: int | None
    elapsed_us: int | None
    outcome: terms_pb2.Outcome.ValueType
    refusal: errors_pb2.ErrorReason.ValueType
    reason: str
    invoice: bytes | None
    invoiced_us: int | None
    purge_us: int | None
    awarded: bool
    concluded: bool
    log_lines: int
    agent_log_lines: int
    due_at_us: int | None
    direct: bytes | None
    excused: bool
    dispute: bytes | None
    dispute_open: bool
    verdict_tenders: int | None
    words: str
    now_us: int

    @cached_property
    def agreement(self) -> pb.Contract:
        """What was agreed at acceptance."""
        return pb.Contract.FromString(self.agreed)

    @property
    def disputed(self) -> Dispute | None:
        """A copy of its dispute, if it has one."""
        return None if self.dispute is None else Dispute.FromString(self.dispute)

    @property
    def is_decided(self) -> bool:
        return self.state >= pb.CONTRACT_STATE_SETTLING

    @property
    def is_final(self) -> bool:
        return self.state > pb.CONTRACT_STATE_SETTLING

    @property
    def is_past_cutoff(self) -> bool:
        return self.cutoff_us is not None and self.now_us >= self.cutoff_us

    def require_running(self) -> None:
        if self.state != pb.CONTRACT_STATE_RUNNING:
            raise WrongState(f"The clock of contract {self.contract_id} is not running.")


class Change:
    """A locked contract, inside a transaction."""

    def __init__(self, connection: sa.Connection, row: ContractRow, takeover_us: int) -> None:
        self.connection = connection
        self.row = row
        self._takeover_us = takeover_us

    def set(self, **values: Any) -> None:
        """Change the row, and wake whoever waits for it."""
        values["revision"] = self.row.revision + 1
        self.connection.execute(_UPDATE, {"id": self.row.contract_id, **values})
        self.row = replace(self.row, **values)

    def need_step(self, **values: Any) -> None:
        """Change the row so that there is work to do. If this process dies, a sweeper does it."""
        self.set(due_at_us=self.row.now_us + self._takeover_us, **values)

    def move(self, state: pb.ContractState.ValueType, news: str, **values: Any) -> None:
        """Go to the next state, and say so in the contract's log."""
        self.write_log([("", news)])
        self.need_step(state=state, **values)

    def set_dispute(self, dispute: Dispute, **values: Any) -> None:
        self.need_step(dispute=dispute.SerializeToString(), dispute_open=dispute.open, **values)

    def write_log(self, lines: Sequence[tuple[str, str]]) -> None:
        """Append each task's name and text."""
        rows = [
            {
                "contract_id": self.row.contract_id,
                "sequence": sequence,
                "created_us": self.row.now_us,
                "task": clipped_text(task, 200),
                "text": clipped_text(text, _MAX_LINE_CHARACTERS),
            }
            for sequence, (task, text) in enumerate(lines, self.row.log_lines + 1)
        ]
        if rows:
            self.connection.execute(log_lines.insert(), rows)
            self.set(log_lines=self.row.log_lines + len(rows))

    def end(self, outcome: terms_pb2.Outcome.ValueType, reason: str = "", refusal: int = 0) -> None:
        """Stop the clock, unless it has stopped. Delivery, cancelling and the cut-off race here."""
        row = self.row
        if row.is_decided:
            return
        if row.is_past_cutoff:
            outcome, reason = terms_pb2.OUTCOME_CUT_OFF, "No result came before the cut-off."
        elapsed_us = None if row.started_us is None else max(0, row.now_us - row.started_us)
        delivered = outcome == terms_pb2.OUTCOME_DELIVERED
        if delivered or (outcome in _AGENTS_DOING and not _was_hurried(row)):
            self._judge(delivered)
        reason = clipped_text(reason, _MAX_LINE_CHARACTERS)
        self.move(
            pb.CONTRACT_STATE_SETTLING,
            reason or "Delivered: the clock has stopped.",
            outcome=outcome,
            reason=reason,
            refusal=refusal,
            elapsed_us=elapsed_us,
            live_key=row.live_key if delivered else None,
            excused=self._is_excused(),
        )

    def _is_excused(self) -> bool:
        """Whether an outage of the market frees the agent from its guarantee."""
        row = self.row
        if row.started_us is None or not row.agreement.quote.terms.HasField("guarantee"):
            return False
        return had_outage(self.connection, row.started_us)

    def _judge(self, delivered: bool) -> None:
        """Score the ending against the quote, and against the cut-off that really applied."""
        row, quote = self.row, self.row.agreement.quote.quote
        started_us = row.started_us or 0
        ending = Record().after_contract(
            RunTimes(quote.time_quantiles_seconds[:], quote.failure_probability),
            ((row.cutoff_us or 0) - started_us) / MICROS,
            max(0, row.now_us - started_us) / MICROS,
            delivered=delivered,
        )
        note_ending(
            self.connection, row.agent, row.consumer, started_us, ending, delivered=delivered
        )


def _was_hurried(row: ContractRow) -> bool:
    """Whether a slow upload brought the cut-off to within the time that the agent had quoted."""
    left_us = (row.cutoff_us or 0) - (row.started_us or 0)
    hurried = row.is_past_cutoff and row.cutoff_us == row.needed_by_us
    return hurried and left_us < row.agreement.quote.p95_seconds * MICROS


class Contracts:
    def __init__(self, database: Database, takeover_seconds: float) -> None:
        self._database = database
        self._takeover_us = round(takeover_seconds * MICROS)
        self.changes = Changes(database, contracts, shared=not database.is_sqlite)

    def get(self, contract_id: str, caller: Caller | None = None) -> ContractRow:
        """The row, if it is the caller's; with no caller, the gateway itself is asking."""
        with self._database.reading() as connection:
            return _read(connection, _ONE, contract_id, caller)

    @contextmanager
    def changing(
        self, contract_id: str, caller: Caller | None = None, *, durable: bool = True
    ) -> Iterator[Change]:
        """Lock the row for the block. Nothing in the block may call another service."""
        with self._database.transaction(durable=durable) as connection:
            before = _read(connection, _LOCKED, contract_id, caller)
            if not self._database.is_sqlite:  # the row's time is from before the wait for its lock
                before = replace(before, now_us=now_us(connection))
            change = Change(connection, before, self._takeover_us)
            yield change
        if change.row.state != before.state:
            with logs.about(contract_id):
                _log.info("now %s", state_name(change.row.state))
        if change.row.revision != before.revision:
            self.changes.announce(contract_id)

    def change(
        self, row: ContractRow, apply: Callable[[Change], None], *, durable: bool = True
    ) -> bool:
        """Apply a change, unless the contract or its dispute has moved on since it was read."""
        with self.changing(row.contract_id, durable=durable) as change:
            if applies := (change.row.state, change.row.dispute) == (row.state, row.dispute):
                apply(change)
        return applies


def state_name(state: pb.ContractState.ValueType) -> str:
    return pb.ContractState.Name(state).removeprefix("CONTRACT_STATE_").lower()


def _read(
    connection: sa.Connection, query: sa.Select[Any], contract_id: str, caller: Caller | None
) -> ContractRow:
    found = connection.execute(query, {"id": ids.checked_contract(contract_id)}).mappings().first()
    party = "agent" if caller and caller.role is Role.AGENT else "consumer"
    if found is None or (caller and found[party] != caller.name):
        raise NotFound(f"{'You have' if caller else 'There is'} no contract {contract_id}.")
    return ContractRow(**found)
