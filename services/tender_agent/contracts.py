"""What the gateway tells the agent about a contract: reserved, awarded, concluded."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from tender.core.guarantees import Guarantee
from tender.errors import BadInput, IdReused, NotFound, QuoteRefused, Unreachable
from tender.runtime.database import MICROS, NOW_US, Database
from tender.v1 import agent_operator_pb2, agent_pb2, executor_pb2, job_pb2, ledger_pb2, terms_pb2
from tender.v1.executor_pb2_grpc import ExecutorServiceStub
from tender.wire.signing import verify
from tender.wire.terms import contract_from_proto, guarantee_from_proto
from tender_agent.quotes import Quotes, job_sha256
from tender_agent.schema import Stage, contracts
from tender_agent.stakes import Stakes

_log = logging.getLogger(__name__)
_CANCEL_SECONDS = 2.0
_FIND = sa.select(contracts).where(contracts.c.contract_id == sa.bindparam("id"))


def find_contract(connection: sa.Connection, contract_id: str) -> sa.Row[Any] | None:
    """A contract's whole row."""
    return connection.execute(_FIND, {"id": contract_id}).first()


@dataclass(frozen=True)
class Contracts:
    """Each call writes what must happen, and then `ring`s for it to be done."""

    database: Database
    quotes: Quotes
    stakes: Stakes
    executor: ExecutorServiceStub
    public_key: bytes
    ring: Callable[[str], None]

    def reserve(self, request: agent_pb2.ReserveRequest) -> None:
        if not request.contract_id:
            raise BadInput("A reservation needs a contract_id.")
        quote = verify(request.quote, self.public_key)
        given = self._honoured(quote, request)
        plan, added_tasks = _completed(executor_pb2.Plan.FromString(given.plan), request.job)
        insert = self.database.insert(contracts).on_conflict_do_nothing()
        why = agent_operator_pb2.Explanation.FromString(given.explanation)
        if guarantee := _promised(request.terms, why):
            why.guarantee.stake_nanos = guarantee.miss_nanos
            cutoff_us = round(contract_from_proto(request.terms).cutoff_seconds * MICROS)
            life_us = sa.literal(request.lifetime.ToMicroseconds() + cutoff_us, sa.BigInteger)
            insert = insert.values(
                stake_nanos=guarantee.miss_nanos, staked_until_us=NOW_US + life_us
            )
        row = {
            "contract_id": request.contract_id,
            "stage": Stage.RESERVED,
            "quote_id": quote.quote_id,
            "consumer_scope": given.consumer_scope,
            "job_sha256": given.job_sha256,
            "job_key": given.job_key,
            "input_size": given.input_size,
            "explanation": why.SerializeToString(),
            "expected_seconds": contract_from_proto(quote.terms).expected_seconds,
            "usual_margin_nanos": why.trial.usual_margin_nanos if why.HasField("trial") else None,
            "plan": plan.SerializeToString(),
            "added_tasks": added_tasks,
        }
        with self.database.transaction() as connection:
            if connection.execute(insert, row).rowcount and guarantee:
                self.stakes.hold(connection, given.consumer_scope, guarantee)
            contract = find_contract(connection, request.contract_id)
        if contract is None:
            raise QuoteRefused("Another contract has used this quote.")
        if contract.outcome is not None:
            raise QuoteRefused("The contract has already ended.")
        if contract.quote_id != quote.quote_id:
            raise IdReused(f"Contract {request.contract_id} was reserved with another quote.")
        if contract.stage == Stage.RESERVED:
            self.executor.ReserveCapacity(
                executor_pb2.ReserveCapacityRequest(
                    contract_id=request.contract_id,
                    plan=plan,
                    max_queue_seconds=given.max_queue_seconds,
                    lifetime=request.lifetime,
                    consumer_scope=given.consumer_scope,
                )
            )

    def award(self, request: agent_pb2.AwardRequest) -> None:
        mine = contracts.c.contract_id == request.contract_id
        update = contracts.update().where(mine, contracts.c.stage == Stage.RESERVED)
        update = update.values(
            stage=Stage.AWARDED,
            award=request.SerializeToString(),
            labels=dict(request.labels),
            cutoff_at_us=NOW_US + sa.literal(request.remaining.ToMicroseconds(), sa.BigInteger),
            due_at_us=NOW_US,
        )
        with self.database.transaction() as connection:
            awarded = connection.execute(update).rowcount
            if not awarded and find_contract(connection, request.contract_id) is None:
                raise NotFound(f"Contract {request.contract_id} was never reserved.")
        if awarded:
            _log.info("awarded")
        self.ring(request.contract_id)

    def conclude(self, request: agent_pb2.ConcludeRequest) -> None:
        invoice, mine = request.invoice, contracts.c.contract_id == request.contract_id
        # A row stands in the way of a Reserve that this call has overtaken.
        tombstone = self.database.insert(contracts).on_conflict_do_nothing()
        book = contracts.update().where(mine, contracts.c.outcome.is_(None))
        book = book.values(
            invoiced_at_us=invoice.issue_time.ToMicroseconds() or NOW_US,
            outcome=invoice.outcome,
            measured_seconds=invoice.elapsed.ToMicroseconds() / MICROS,
            revenue_nanos=invoice.charged_nanos,
            compensation_nanos=invoice.compensation_nanos,
        )
        open_stages = contracts.c.stage.in_([Stage.RESERVED, Stage.AWARDED, Stage.RUNNING])
        close = contracts.update().where(mine, open_stages)
        with self.database.transaction() as connection:
            connection.execute(
                tombstone, {"contract_id": request.contract_id, "stage": Stage.CLOSED}
            )
            connection.execute(book)
            if request.HasField("correction"):
                connection.execute(_correcting(request.correction).where(mine))
            stopped = connection.execute(
                close.values(stage=Stage.CLOSING, due_at_us=NOW_US)
            ).rowcount
        if stopped and invoice.outcome != terms_pb2.OUTCOME_DELIVERED:
            with suppress(Unreachable):  # closing cancels it again, until the executor answers
                cancel = executor_pb2.CancelRunRequest(contract_id=request.contract_id)
                self.executor.CancelRun(cancel, timeout=_CANCEL_SECONDS)
        self.ring(request.contract_id)

    def _honoured(self, quote: terms_pb2.Quote, request: agent_pb2.ReserveRequest) -> sa.Row[Any]:
        given = self.quotes.find(quote.quote_id)
        accepted_at_us = request.accept_time.ToMicroseconds() or time.time() * MICROS
        if given is None or accepted_at_us > given.expire_at_us:
            raise QuoteRefused("The quote has expired.")
        if terms_pb2.SignedQuote.FromString(given.signed).quote != request.quote.quote:
            raise QuoteRefused("The quote is not the one that the agent gave.")
        if job_sha256(request.job) != given.job_sha256:
            raise QuoteRefused("The quote was given for another job.")
        return given


def _promised(terms: terms_pb2.Terms, why: agent_operator_pb2.Explanation) -> Guarantee | None:
    """The guarantee of the terms, which must be the one that the agent quoted."""
    guarantee = guarantee_from_proto(terms)
    quoted = round(why.guarantee.promised_seconds * MICROS) if why.HasField("guarantee") else None
    if quoted != (guarantee.promised_micros if guarantee else None):
        raise QuoteRefused("The terms' guarantee is not the one that the agent gave.")
    return guarantee


def _correcting(correction: ledger_pb2.Correction) -> sa.Update:
    """Calls may overtake each other, so only a later correction replaces one."""
    later = contracts.update().where(contracts.c.correction_sequence < correction.sequence)
    return later.values(
        correction_sequence=correction.sequence,
        returned_nanos=correction.returned_nanos,
        further_compensation_nanos=correction.compensation_nanos,
        penalty_nanos=correction.check_nanos + correction.forfeit_nanos,
    )


def _completed(plan: executor_pb2.Plan, job: job_pb2.Job) -> tuple[executor_pb2.Plan, list[str]]:
    """A stored plan with its job filled in, and the tasks that the agent's rewriting added."""
    whole = executor_pb2.Plan(job=job, steps=plan.steps)
    if plan.job.tasks:
        del whole.job.tasks[:]
        whole.job.tasks.extend(plan.job.tasks)
    own = {task.name for task in job.tasks}
    return whole, [task.name for task in whole.job.tasks if task.name not in own]
