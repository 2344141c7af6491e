"""Results in the market's store: written by the winner, and read by the consumer through links."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import sqlalchemy as sa

from tender.errors import BadInput, LimitExceeded, NotFound, Unreachable, WrongState
from tender.runtime.database import MICROS, Database, now_us
from tender.runtime.keys import Caller
from tender.store import ObjectStore, chunks_of
from tender.store.interface import check_key
from tender.units import format_size
from tender.v1 import contract_pb2, gateway_pb2, job_pb2, terms_pb2
from tender.v1.dispute_pb2 import VERDICT_GUILTY
from tender.wire.jobs import export_names, input_sizes, output_names, result_name
from tender.wire.text import checked_text
from tender.wire.times import timestamp
from tender_gateway.contracts import Change, ContractRow, Contracts, state_name
from tender_gateway.data.streams import Measured
from tender_gateway.members.secret import GatewaySecret
from tender_gateway.schema import contracts, results
from tender_gateway.settings import GatewaySettings
from tender_gateway.tendering.restatement import Delivered, restate
from tender_gateway.tendering.tenders import read_job, read_tender

MAX_RESULT_FILES = 10_000
_REWRITTEN = "A result was written again while the delivery was being checked. Deliver again."
_OF_CONTRACT = results.select().where(results.c.contract_id == sa.bindparam("id"))


def stored_results(connection: sa.Connection, contract_id: str) -> dict[str, job_pb2.Result]:
    """Each result by its object's key, in the order of their names."""
    rows = sorted(connection.execute(_OF_CONTRACT, {"id": contract_id}), key=lambda row: row.name)
    return {
        row.object_key: job_pb2.Result(name=row.name, size_bytes=row.size_bytes, sha256=row.sha256)
        for row in rows
    }


def results_owner(connection: sa.Connection, row: ContractRow) -> str | None:
    """The contract whose results the consumer gets: the agent's that stand, or else a referee's."""
    settled, dispute = contract_pb2.CONTRACT_STATE_SETTLED, row.disputed
    if row.state == settled and not (dispute and dispute.verdict == VERDICT_GUILTY):
        return row.contract_id
    if not (dispute and dispute.verdict):
        return None
    check = contracts.c.contract_id == dispute.check_contract_id
    delivered = connection.scalar(sa.select(contracts.c.state).where(check)) == settled
    return dispute.check_contract_id if delivered else None


def expect_results(job: job_pb2.Job) -> None:
    """Get ready to check a delivery, while the agent works."""
    from tender.checks.columns import expect

    expect(job)


def results_folder(contract_id: str) -> str:
    return f"results/{contract_id}"


def _restate_direct(
    change: Change, moved_bytes: int, steps: Sequence[terms_pb2.MeasuredStep]
) -> None:
    row = change.row
    clock_seconds = (row.elapsed_us or 0) / MICROS
    quoted_seconds = max(row.agreement.quote.expected_seconds, 1 / MICROS)
    run = Delivered(row.agent, quoted_seconds, clock_seconds, moved_bytes, steps)
    if direct := restate(read_tender(change.connection, row.contract_id).directs, run):
        change.set(direct=direct.SerializeToString())


class _Promised:
    """The files that a job's delivered tasks must leave, and the folders that they may fill."""

    def __init__(self, job: job_pb2.Job) -> None:
        self._files: set[str] = set()
        self._folders: set[str] = set()
        # These stay empty when the query has no rows.
        self._partitioned = {name[:-1] for name in export_names(job) if name.endswith("/")}
        for task in (task for task in job.tasks if task.delivered):
            if names := output_names(task):
                self._files.update(result_name(task, name) for name in names)
            elif not task.HasField("sql"):
                self._folders.add(task.name)

    def check(self, name: str) -> None:
        folder, _, rest = check_key(checked_text("name", name, 1_000)).partition("/")
        is_inside = rest and (folder in self._folders or folder in self._partitioned)
        if name not in self._files and not is_inside:
            raise BadInput(f"'{name}' is not an output of any task that the job delivers.")

    def absent_from(self, names: set[str]) -> list[str]:
        return sorted(self._files - names | self._folders - {n.partition("/")[0] for n in names})


class Results:
    def __init__(
        self,
        settings: GatewaySettings,
        database: Database,
        store: ObjectStore,
        contracts: Contracts,
        secret: GatewaySecret,
    ) -> None:
        self._settings = settings
        self._database = database
        self._store = store
        self._contracts = contracts
        self._secret = secret

    def write(
        self, caller: Caller, contract_id: str, files: Iterable[tuple[str, Iterable[bytes]]]
    ) -> list[job_pb2.Result]:
        """Store files under new keys, so that nothing written late can alter a paid result."""
        self._contracts.get(contract_id, caller).require_running()
        with self._database.reading() as connection:
            promised = _Promised(read_job(connection, contract_id))
        written: dict[str, job_pb2.Result] = {}
        try:
            for key, result in self._store_files(contract_id, promised, files):
                written[key] = result
        except Exception:
            self._delete(written)
            raise
        try:
            replaced = self._record(contract_id, written)
        except BadInput:  # not an outage, after which the commit may stand
            self._delete(written)
            raise
        self._delete(replaced)
        return list(written.values())

    def deliver(self, row: ContractRow, steps: Sequence[terms_pb2.MeasuredStep]) -> None:
        """Stop the clock, if all the results are there and nothing else has stopped it."""
        if not row.is_decided:
            row = self._take_delivery(row, steps)
        if row.outcome != terms_pb2.OUTCOME_DELIVERED:
            raise WrongState(f"Contract {row.contract_id} has ended. {row.reason}")

    def links(self, caller: Caller, contract_id: str) -> gateway_pb2.CreateLinksResponse:
        row = self._contracts.get(contract_id, caller)
        with self._database.reading() as connection:
            owner = results_owner(connection, row)
        if owner is None:
            convicted = row.state == contract_pb2.CONTRACT_STATE_SETTLED
            why = "was found wrong" if convicted else f"is {state_name(row.state)}"
            raise WrongState(f"Contract {contract_id} {why}: it has no results.")
        seconds = min(self._settings.link_seconds, ((row.purge_us or 0) - row.now_us) / MICROS)
        if seconds <= 0:
            raise NotFound(f"The results of contract {contract_id} are past their retention.")
        expire_us = row.now_us + round(seconds * MICROS)
        with self._database.reading() as connection:
            stored = stored_results(connection, owner)
            exports = export_names(read_job(connection, contract_id))
        links = [
            gateway_pb2.Link(
                result=result,
                token=self._secret.link(caller.name, key, expire_us),
                url=self._store.link(key, seconds) or "",
                expire_time=timestamp(expire_us),
            )
            for key, result in stored.items()
        ]
        return gateway_pb2.CreateLinksResponse(links=links, exports=exports)

    def read(self, caller: Caller, token: str) -> Iterator[bytes]:
        with self._database.reading() as connection:
            now = now_us(connection)
        return chunks_of(self._store.open(self._secret.open_link(caller.name, token, now)))

    def _take_delivery(
        self, row: ContractRow, steps: Sequence[terms_pb2.MeasuredStep]
    ) -> ContractRow:
        from tender.checks.columns import flaw_in

        row.require_running()
        with self._database.reading() as connection:
            job = read_job(connection, row.contract_id)
            stored = stored_results(connection, row.contract_id)
        if absent := _Promised(job).absent_from({each.name for each in stored.values()}):
            raise BadInput(f"These results are not stored: {', '.join(absent[:20])}.")
        files = {each.name: partial(self._store.open, key) for key, each in stored.items()}
        try:
            flaw = flaw_in(job, files)
        except NotFound:
            raise Unreachable(_REWRITTEN) from None
        with self._contracts.changing(row.contract_id) as change:
            if change.row.is_decided:
                return change.row
            if stored_results(change.connection, row.contract_id) != stored:
                raise Unreachable(_REWRITTEN)
            if flaw:
                change.end(terms_pb2.OUTCOME_AGENT_FAILED, f"The delivery was refused. {flaw}")
            else:
                change.end(terms_pb2.OUTCOME_DELIVERED)
            if change.row.outcome == terms_pb2.OUTCOME_DELIVERED and not row.agreement.checks:
                sizes = [*input_sizes(job).values(), *(each.size_bytes for each in stored.values())]
                _restate_direct(change, sum(sizes), steps)
        return change.row

    def _store_files(
        self, contract_id: str, promised: _Promised, files: Iterable[tuple[str, Iterable[bytes]]]
    ) -> Iterator[tuple[str, job_pb2.Result]]:
        """Each file's key and description, once it is in the store."""
        room = self._settings.max_result_bytes
        for count, (name, data) in enumerate(files, 1):
            promised.check(name)
            if count > MAX_RESULT_FILES:
                raise self._too_large()
            key = f"{results_folder(contract_id)}/{secrets.token_hex(16)}"
            file = Measured(data, room, self._too_large())
            self._store.write(key, file)
            room -= file.size_bytes
            yield key, job_pb2.Result(name=name, size_bytes=file.size_bytes, sha256=file.sha256)

    def _delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._store.delete(key)

    def _record(self, contract_id: str, written: dict[str, job_pb2.Result]) -> list[str]:
        """Make the written files the contract's results, and give the keys that they replace."""
        with self._contracts.changing(contract_id, durable=False) as change:
            change.row.require_running()
            every = stored_results(change.connection, contract_id) | written
            latest = {result.name: key for key, result in every.items()}
            size = sum(every[key].size_bytes for key in latest.values())
            if size > self._settings.max_result_bytes or len(latest) > MAX_RESULT_FILES:
                raise self._too_large()
            rows = [
                {
                    "contract_id": contract_id,
                    "name": name,
                    "object_key": key,
                    "size_bytes": every[key].size_bytes,
                    "sha256": every[key].sha256,
                }
                for name, key in latest.items()
            ]
            if rows:
                change.connection.execute(
                    results.delete().where(results.c.contract_id == contract_id)
                )
                change.connection.execute(results.insert(), rows)
        return list(every.keys() - latest.values())

    def _too_large(self) -> LimitExceeded:
        limit = format_size(self._settings.max_result_bytes)
        return LimitExceeded(f"Results may come to {limit} in {MAX_RESULT_FILES:,} files at most.")
