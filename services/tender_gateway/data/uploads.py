"""Consumers' data in the market's store: taken in, checked, read by the winner, and deleted."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import sqlalchemy as sa

from tender.capacity import LEAST_FREE_BYTES
from tender.errors import BadInput, DiskFull, NotFound, WrongState
from tender.runtime.database import NOW_US, Database
from tender.runtime.keys import Caller
from tender.store import ObjectStore, chunks_of
from tender.units import format_size
from tender.v1 import contract_pb2, terms_pb2
from tender.wire.inputs import uploads_of
from tender.wire.text import checked_text
from tender_gateway.contracts import IN_FLIGHT, ContractRow, Contracts
from tender_gateway.data.inputs import declared_inputs, stored_keys
from tender_gateway.data.streams import Measured
from tender_gateway.schema import contracts, inputs, uploads
from tender_gateway.tendering.tenders import read_job

_DELETE_AT_ONCE = 100


class _NotAsQuoted(BadInput):
    """The upload is larger than the table or file that was quoted for."""


class Uploads:
    def __init__(self, database: Database, store: ObjectStore, contracts: Contracts) -> None:
        self._database = database
        self._store = store
        self._contracts = contracts

    def receive(self, caller: Caller, contract_id: str, name: str, data: Iterable[bytes]) -> None:
        """Store one input. One that the market already has is not read again."""
        row = self._contracts.get(contract_id, caller)
        declared = self._declared(contract_id, name)
        if declared["object_key"] is not None:
            return
        if row.state != contract_pb2.CONTRACT_STATE_ACCEPTED:
            raise WrongState(f"Contract {contract_id} takes no inputs now. {row.reason}".strip())
        if declared["size_bytes"] + LEAST_FREE_BYTES > self._store.free_bytes():
            size = format_size(declared["size_bytes"])
            raise DiskFull(f"The market's disk has no room for the {size} of '{name}'.")
        key = self._make_room(row)
        too_large = _NotAsQuoted(f"'{name}' is larger than what was quoted for.")
        measured = Measured(data, declared["size_bytes"], too_large)
        try:
            self._store.write(key, measured)
        except _NotAsQuoted as error:
            with self._contracts.changing(contract_id) as change:
                # Another upload may have started the clock, and voiding would waive the fee.
                if change.row.state == contract_pb2.CONTRACT_STATE_ACCEPTED:
                    change.end(terms_pb2.OUTCOME_VOIDED, str(error))
            return
        if measured.sha256 != declared["sha256"]:
            self._store.delete(key)
            raise BadInput(f"'{name}' does not match its SHA-256. Did the file change?")
        if not self._record_arrival(row, key, measured.sha256):
            self._store.delete(key)  # its row may have expired while it came

    def discrepancy(self, contract_id: str) -> str | None:
        """How the uploads differ from what was quoted for, going by sizes and footers alone."""
        with self._database.reading() as connection:
            job, keys = read_job(connection, contract_id), stored_keys(connection, contract_id)
            stored = uploads_of(job, declared_inputs(connection, contract_id))
        for table in job.tables:
            if own := [each for each in stored if each.input == table.name]:
                from tender.tables.footers import TableFile, mismatch  # loads DuckDB

                files = (
                    TableFile(
                        f"{each.folders}part {index}" * each.is_part,
                        partial(self._store.open, keys[each.name]),
                    )
                    for index, each in enumerate(own)
                )
                if found := mismatch(table, files):
                    return f"The data is not as quoted: {found}."
        for each in stored:
            if self._store.size(keys[each.name]) != each.size_bytes:
                return f"The data is not as quoted: '{each.input}' has another size."
        return None

    def read(
        self, caller: Caller, contract_id: str, name: str, *, in_place: bool
    ) -> Iterator[bytes] | Path:
        """An input, for the agent that has won and only while the clock runs."""
        self._contracts.get(contract_id, caller).require_running()
        key = self._declared(contract_id, name)["object_key"]
        if in_place and (path := self._store.local_path(key)) and path.exists():
            return path
        return chunks_of(self._store.open(key))

    def delete_expired(self) -> None:
        """An upload first loses its hash, so that no new contract can come to depend on it."""
        expired = uploads.c.expire_us < sa.select(NOW_US).scalar_subquery()
        in_use = sa.select(inputs.c.object_key).join(contracts)
        in_use = in_use.where(IN_FLIGHT, inputs.c.object_key.is_not(None))
        unused = uploads.c.object_key.not_in(in_use)
        some = sa.select(uploads.c.object_key).where(expired, unused).limit(_DELETE_AT_ONCE)
        some = some.with_for_update(skip_locked=True)
        retire = uploads.update().where(uploads.c.object_key.in_(some), expired).values(sha256=None)
        with self._database.transaction() as connection:
            keys = connection.scalars(retire.returning(uploads.c.object_key)).all()
        for key in keys:
            self._store.delete(key)
        if keys:
            with self._database.transaction(durable=False) as connection:
                connection.execute(uploads.delete().where(uploads.c.object_key.in_(keys)))

    def _declared(self, contract_id: str, name: str) -> sa.RowMapping:
        query = inputs.select().where(
            inputs.c.contract_id == contract_id,
            inputs.c.name == checked_text("name", name, 1_000),
            inputs.c.sha256.is_not(None),
        )
        with self._database.reading() as connection:
            declared = connection.execute(query).mappings().first()
        if declared is None:
            raise NotFound(f"Contract {contract_id} has no upload called '{name}'.")
        return declared

    def _make_room(self, row: ContractRow) -> str:
        """A row comes before its object, so that an upload cut short is deleted like any other."""
        key = f"inputs/{secrets.token_hex(16)}"
        with self._database.transaction(durable=False) as connection:
            connection.execute(
                uploads.insert(),
                {"object_key": key, "consumer": row.consumer, "expire_us": row.lapse_us},
            )
        return key

    def _record_arrival(self, row: ContractRow, key: str, sha256: str) -> bool:
        """False if the contract has stopped waiting for inputs."""
        with self._contracts.changing(row.contract_id) as change:
            if change.row.state != contract_pb2.CONTRACT_STATE_ACCEPTED:
                return False
            mine = uploads.update().where(uploads.c.object_key == key)
            change.connection.execute(mine.values(sha256=sha256, expire_us=change.row.now_us))
            waiting = inputs.update().where(
                inputs.c.contract_id == row.contract_id, inputs.c.sha256 == sha256
            )
            change.connection.execute(waiting.values(object_key=key))
            change.need_step()
        return True
