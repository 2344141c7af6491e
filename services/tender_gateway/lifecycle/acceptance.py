"""Turns a quote into a contract, once."""

from __future__ import annotations

import sqlalchemy as sa

from tender.errors import BadInput, NoAcceptableQuote, NotFound, QuoteRefused, TenderError
from tender.runtime.database import MICROS, Database, now_us
from tender.v1 import contract_pb2 as pb
from tender.v1 import job_pb2, ledger_pb2, settlement_pb2
from tender.v1.gateway_pb2 import AcceptQuoteRequest
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender.wire.job_validation import validate_labels
from tender.wire.spending import require_affordable
from tender.wire.terms import tariff_from_proto
from tender.wire.text import checked_text
from tender.wire.times import micros_of
from tender_gateway import ids
from tender_gateway.contracts import ContractRow
from tender_gateway.data.inputs import awaits_inputs, declare_inputs, upload_bytes
from tender_gateway.lifecycle.search import words_of
from tender_gateway.lifecycle.views import newest_with_key
from tender_gateway.schema import contracts, members, task_progress, tenders
from tender_gateway.settings import GatewaySettings

_SLOWEST_UPLOAD_BYTES_PER_SECOND = 2**20
_SLOWEST_PART_SECONDS = 0.5
_BALANCE_SECONDS = 2.0


class Acceptance:
    def __init__(
        self, settings: GatewaySettings, database: Database, settlement: SettlementServiceStub
    ) -> None:
        self._settings = settings
        self._database = database
        self._settlement = settlement

    def accept(self, consumer: str, request: AcceptQuoteRequest) -> str:
        """The id of the contract that this request made, now or earlier, or that its key did."""
        contract_id = ids.contract_of_quote(request.quote_id)
        validate_labels(request.labels)
        checked_text("key_digest", request.key_digest, 200)
        balance = self._balance(consumer)
        with self._database.transaction() as connection:
            # One consumer's acceptances take turns, so what is looked up below stays true.
            me = members.select().where(members.c.name == consumer)
            connection.execute(me.with_for_update(key_share=True))
            if request.key:
                earlier = newest_with_key(connection, consumer, request.key, request.key_digest)
                if earlier and earlier.live_key:
                    return earlier.contract_id
            if not _was_accepted(connection, consumer, contract_id, request.quote_id):
                self._create(connection, consumer, contract_id, request, balance=balance)
        return contract_id

    def accept_check(
        self,
        connection: sa.Connection,
        checked: ContractRow,
        payer: str,
        request: AcceptQuoteRequest,
    ) -> str:
        """A referee's contract, on the inputs that the checked contract's consumer has sent."""
        contract_id = ids.contract_of_quote(request.quote_id)
        self._create(connection, payer, contract_id, request, checked)
        if awaits_inputs(connection, contract_id):
            raise BadInput("The job's inputs have gone from the market's store.")
        return contract_id

    def _balance(self, consumer: str) -> ledger_pb2.Balance | None:
        """A refused hold ends the tender's one contract, so that no deposit could save its quotes.

        What the balance cannot pay is therefore refused before there is a contract. The hold still
        decides, and decides alone while settlement is not answering.
        """
        request = settlement_pb2.ReadBalanceRequest(account=consumer)
        try:
            return self._settlement.ReadBalance(request, _BALANCE_SECONDS).balance
        except TenderError:
            return None

    def _create(
        self,
        connection: sa.Connection,
        consumer: str,
        contract_id: str,
        request: AcceptQuoteRequest,
        checked: ContractRow | None = None,
        balance: ledger_pb2.Balance | None = None,
    ) -> None:
        owner = checked.consumer if checked else consumer
        job, tender, quote = _take_quote(connection, owner, contract_id, request.quote_id)
        now = now_us(connection)
        if now >= micros_of(quote.quote.expire_time):
            raise QuoteRefused(f"The quote {request.quote_id} has expired. Ask for new quotes.")
        needed_by = micros_of(request.due_time) if request.HasField("due_time") else None
        if needed_by is not None and now + least_time_us(quote) > needed_by:
            raise NoAcceptableQuote("This quote cannot be expected to finish by the due time.")
        if balance is not None:
            require_affordable(consumer, quote.max_price_nanos, balance)
        size = upload_bytes(job, request.inputs, quote.quote, self._settings.max_upload_bytes)
        allowed = self._settings.upload_seconds + size / _SLOWEST_UPLOAD_BYTES_PER_SECOND
        allowed += _SLOWEST_PART_SECONDS * sum(len(each.parts.parts) for each in request.inputs)
        lapse = now + round(allowed * MICROS)
        quote.ClearField("signed")
        agreed = pb.Contract(
            contract_id=contract_id,
            consumer=consumer,
            job_name=job.name,
            labels=request.labels,
            quote=quote,
            direct=tender.direct if tender.HasField("direct") and not checked else None,
            checks=checked.contract_id if checked else "",
        )
        row = {
            "contract_id": contract_id,
            "consumer": consumer,
            "agent": quote.quote.agent,
            "state": pb.CONTRACT_STATE_HOLDING,
            "revision": 1,
            "agreed": agreed.SerializeToString(),
            "words": words_of(agreed),
            "key": request.key or None,
            "live_key": request.key or None,
            "key_digest": request.key_digest,
            "created_us": now,
            "needed_by_us": needed_by,
            "lapse_us": lapse if needed_by is None else min(lapse, needed_by),
            # Nobody waits on a check's acceptance, so the sweeper takes it up.
            "due_at_us": now + (0 if checked else round(self._settings.lease_seconds * MICROS)),
        }
        connection.execute(contracts.insert(), row)
        keep_until = now + self._settings.retention_us
        declare_inputs(connection, owner, contract_id, job, request.inputs, keep_until)
        _declare_tasks(connection, contract_id, job)


def least_time_us(quote: pb.RankedQuote) -> float:
    """What a due time must leave of the clock.

    With a guarantee it reads no claim, and keeps a late start from forcing a miss on the agent.
    """
    if not quote.terms.HasField("guarantee"):
        return quote.expected_seconds * MICROS
    promised_us = quote.terms.guarantee.promised_seconds * MICROS
    return (promised_us + tariff_from_proto(quote.terms).cutoff_micros) / 2


def _was_accepted(connection: sa.Connection, consumer: str, contract_id: str, quote: str) -> bool:
    mine = (contracts.c.contract_id == contract_id) & (contracts.c.consumer == consumer)
    agreed = connection.scalar(sa.select(contracts.c.agreed).where(mine))
    if agreed is not None and pb.Contract.FromString(agreed).quote.quote.quote_id != quote:
        raise QuoteRefused(f"Another quote of this tender was accepted, as contract {contract_id}.")
    return agreed is not None


def _take_quote(
    connection: sa.Connection, consumer: str, contract_id: str, quote_id: str
) -> tuple[job_pb2.Job, pb.Tender, pb.RankedQuote]:
    """Read the tender, and keep it from being forgotten while the contract needs it."""
    keep = tenders.update().where(
        tenders.c.tender_id == ids.tender_of_contract(contract_id), tenders.c.consumer == consumer
    )
    row = connection.execute(keep.values(forget_us=None).returning(tenders)).first()
    if row is not None:
        tender = pb.Tender.FromString(row.answers)
        for ranked in tender.quotes:
            if ranked.quote.quote_id == quote_id:
                return job_pb2.Job.FromString(row.job), tender, ranked
    raise NotFound(f"You have no quote {quote_id}. A quote is forgotten after an hour.")


def _declare_tasks(connection: sa.Connection, contract_id: str, job: job_pb2.Job) -> None:
    waiting = (
        job_pb2.TaskProgress(task=t.name, state=job_pb2.TASK_STATE_WAITING) for t in job.tasks
    )
    rows = [
        {
            "contract_id": contract_id,
            "task": progress.task,
            "position": position,
            "progress": progress.SerializeToString(),
        }
        for position, progress in enumerate(waiting)
    ]
    connection.execute(task_progress.insert(), rows)
