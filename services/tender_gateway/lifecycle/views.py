"""Contracts as their parties see them."""

from __future__ import annotations

from collections.abc import Sequence

import sqlalchemy as sa

from tender.errors import IdReused, NotFound
from tender.runtime.database import Database
from tender.runtime.keys import Caller, Role
from tender.v1 import contract_pb2 as pb
from tender.v1 import gateway_pb2, job_pb2, ledger_pb2
from tender.wire.pages import page_size
from tender.wire.text import checked_text
from tender.wire.times import duration, timestamp
from tender_gateway.contracts import ROWS, ContractRow
from tender_gateway.data.inputs import missing_inputs
from tender_gateway.data.results import results_owner, stored_results
from tender_gateway.lifecycle.search import MAX_KEY_CHARACTERS, selected
from tender_gateway.schema import contracts, log_lines, task_progress
from tender_gateway.tendering.tenders import read_job

_LOG_PAGE = 1_000
_NEWEST_FIRST = ROWS.order_by(contracts.c.created_us.desc(), contracts.c.contract_id.desc())
_TASKS = (
    sa.select(task_progress.c.progress)
    .where(task_progress.c.contract_id == sa.bindparam("id"))
    .order_by(task_progress.c.position)
)


def summary(row: ContractRow) -> pb.Contract:
    """All that the row itself tells."""
    running_us = None if row.started_us is None else max(0, row.now_us - row.started_us)
    contract = pb.Contract(
        state=row.state,
        revision=row.revision,
        key=row.key or "",
        create_time=timestamp(row.created_us),
        start_time=timestamp(row.started_us),
        elapsed=duration(row.elapsed_us if row.is_decided else running_us),
        outcome=row.outcome,
        reason=row.reason,
        refusal=row.refusal,
    )
    contract.MergeFromString(row.agreed)
    if row.direct is not None:
        contract.direct.ParseFromString(row.direct)
    if row.invoice is not None:
        contract.invoice.ParseFromString(row.invoice)
    if row.dispute is not None:
        contract.dispute.ParseFromString(row.dispute)
    if row.state == pb.CONTRACT_STATE_SETTLED:
        contract.results_expire_time.FromMicroseconds(row.purge_us or 0)
    return contract


def newest_with_key(
    connection: sa.Connection, consumer: str, key: str, digest: str
) -> ContractRow | None:
    """The key's latest purchase. A key that was used for another job is refused."""
    checked_text("key", key, MAX_KEY_CHARACTERS)
    query = _NEWEST_FIRST.where(contracts.c.consumer == consumer, contracts.c.key == key)
    found = connection.execute(query.where(contracts.c.refusal == 0).limit(1)).mappings().first()
    if found and digest and found["key_digest"] != digest:
        raise IdReused(
            f"The key '{key}' was used for a different job or different data, in contract "
            f"{found['contract_id']}. Use a new key."
        )
    return ContractRow(**found) if found else None


class Views:
    def __init__(self, database: Database) -> None:
        self._database = database

    def detail(self, row: ContractRow) -> pb.Contract:
        contract = summary(row)
        with self._database.reading() as connection:
            if not row.is_decided and row.started_us is None:
                contract.missing_inputs.extend(missing_inputs(connection, row.contract_id))
            for stored in connection.scalars(_TASKS, {"id": row.contract_id}):
                contract.tasks.append(job_pb2.TaskProgress.FromString(stored))
            if owner := results_owner(connection, row):
                contract.results.extend(stored_results(connection, owner).values())
                contract.results_expire_time.FromMicroseconds(row.purge_us or 0)
        return contract

    def job(self, row: ContractRow) -> job_pb2.Job:
        gone = NotFound(f"The job of contract {row.contract_id} is past its retention.")
        if row.purge_us is not None and row.now_us >= row.purge_us:
            raise gone
        try:
            with self._database.reading() as connection:
                job = read_job(connection, row.contract_id)
        except sa.exc.NoResultFound:
            raise gone from None
        for table in job.tables:
            table.sample = b""
        return job

    def id_for_key(self, consumer: str, key: str, digest: str) -> str:
        with self._database.reading() as connection:
            row = newest_with_key(connection, consumer, key, digest)
        if row is None:
            raise NotFound(f"You have no contract with the key '{key}'.")
        return row.contract_id

    def page(
        self, caller: Caller, request: gateway_pb2.ListContractsRequest
    ) -> tuple[list[pb.Contract], str]:
        """One page of the contracts that the caller may see, and the token of the next."""
        size = page_size(request.page)
        query = _NEWEST_FIRST.where(*selected(caller, request)).limit(size + 1)
        with self._database.reading() as connection:
            rows = [ContractRow(**row) for row in connection.execute(query).mappings()]
        listed = [summary(row) for row in rows[:size]]
        if caller.role is Role.AGENT:
            for contract in listed:
                _withhold_consumer(contract)
        if len(rows) <= size:
            return listed, ""
        return listed, f"{rows[size - 1].created_us}:{rows[size - 1].contract_id}"

    def name_jobs(self, lines: Sequence[ledger_pb2.StatementLine]) -> None:
        """The ledger knows a contract only by its id."""
        named = contracts.c.contract_id.in_({line.contract_id for line in lines})
        with self._database.reading() as connection:
            stored = connection.scalars(sa.select(contracts.c.agreed).where(named))
            agreed = {each.contract_id: each for each in map(pb.Contract.FromString, stored)}
        for line in lines:
            if contract := agreed.get(line.contract_id):
                line.job_name, line.checks = contract.job_name, contract.checks

    def log(self, contract_id: str, after_sequence: int) -> list[pb.LogLine]:
        query = log_lines.select().where(
            log_lines.c.contract_id == contract_id, log_lines.c.sequence > after_sequence
        )
        with self._database.reading() as connection:
            return [
                pb.LogLine(
                    sequence=row.sequence,
                    time=timestamp(row.created_us),
                    task=row.task,
                    text=row.text,
                )
                for row in connection.execute(query.order_by(log_lines.c.sequence).limit(_LOG_PAGE))
            ]


def _withhold_consumer(contract: pb.Contract) -> None:
    contract.consumer = contract.key = ""
    contract.ClearField("direct")
    contract.quote.ClearField("cost")  # its risk is priced by the best rival's bid
    if contract.HasField("invoice"):
        contract.invoice.consumer = ""
