"""Bringing a contract's inputs into the agent's own store, and deleting them in time."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import sqlalchemy as sa

from tender.errors import BadInput, TenderError
from tender.runtime.database import MICROS, NOW_US, Database
from tender.store import ObjectStore
from tender.store.interface import check_key
from tender.v1 import agent_pb2, executor_pb2, job_pb2
from tender.v1.gateway_supply_pb2 import ReadInputRequest, ReadInputResponse
from tender.v1.gateway_supply_pb2_grpc import SupplyServiceStub
from tender.wire.jobs import sizes_of
from tender_agent.fulfilment.links import InputDiffers, Links
from tender_agent.schema import inputs

_PARALLEL_COPIES = 4
_DELETED_AT_ONCE = 1_000
_EXPIRED = inputs.c.keep_until_us < sa.select(NOW_US).scalar_subquery()


@dataclass(frozen=True)
class _Object:
    """One object that a run needs."""

    name: str
    """Of its table or file."""
    root: str
    """What is deleted when its time is up: its key, or the folder above its Hive path."""
    key: str
    read: Callable[[], Iterator[bytes] | Path]


@dataclass(frozen=True)
class Staging:
    """Inputs are kept by consumer scope and content, so that a second job copies nothing."""

    database: Database
    store: ObjectStore
    gateway: SupplyServiceStub
    links: Links
    retention_seconds: float
    on_market_host: bool = False

    def stage(
        self, job: job_pb2.Job, award: agent_pb2.AwardRequest, scope: str, check: Callable[[], None]
    ) -> tuple[list[executor_pb2.StagedInput], int]:
        """The staged inputs, and the bytes that were copied. `check` raises to stop the copying."""
        folder, sizes = f"inputs/{_sha256(scope)[:32]}", sizes_of(job)
        by_reference = [source for source in award.inputs if source.HasField("remote")]
        for source in by_reference:
            quoted = sizes.get(source.name.casefold(), 0)
            if sum(abs(each.size_bytes) for each in source.remote.objects) != quoted:
                raise InputDiffers(f"table '{source.name}' is not the {quoted:,} bytes quoted for")
        objects = [
            o for each in award.inputs for o in self._objects(each, award.contract_id, folder)
        ]
        # First, so that nothing is deleted once it has been found, or written and then forgotten.
        seconds = award.remaining.ToSeconds() + 1 + self.retention_seconds
        self.keep(
            {each.root: sizes.get(each.name.casefold(), 0) for each in objects}, scope, seconds
        )
        missing = {each.key: each for each in objects if self.store.size(each.key) is None}
        with ThreadPoolExecutor(_PARALLEL_COPIES, "staging") as pool:
            copied = sum(pool.map(partial(self._copy, check=check), missing.values()))
        staged = {each.name: executor_pb2.StagedInput(name=each.name) for each in award.inputs}
        for each in objects:
            staged[each.name].keys.append(each.key)
        tables = {table.name.casefold(): table for table in job.tables}
        for source in by_reference:
            self._compare(tables[source.name.casefold()], source.remote, staged[source.name].keys)
        return list(staged.values()), copied

    def keep(self, sizes: Mapping[str, int], scope: str, seconds: float) -> None:
        """Keep what is at these keys for at least this long, and delete it afterwards."""
        until = NOW_US + sa.literal(round(seconds * MICROS), sa.BigInteger)
        insert = self.database.insert(inputs).values(consumer_scope=scope, keep_until_us=until)
        upsert = insert.on_conflict_do_update(
            index_elements=[inputs.c.key],
            set_={"keep_until_us": insert.excluded.keep_until_us},
            where=inputs.c.keep_until_us < insert.excluded.keep_until_us,
        )
        if rows := [{"key": key, "size_bytes": sizes[key]} for key in sorted(sizes)]:
            with self.database.transaction(durable=False) as connection:
                connection.execute(upsert, rows)

    def delete_expired(self) -> None:
        with self.database.reading() as connection:
            query = sa.select(inputs.c.key).where(_EXPIRED).limit(_DELETED_AT_ONCE)
            roots = connection.scalars(query).all()
        for root in roots:
            # Inside the transaction, so that a job which wants the object now waits, and copies it.
            with self.database.transaction(durable=False) as connection:
                if connection.execute(
                    inputs.delete().where(inputs.c.key == root, _EXPIRED)
                ).rowcount:
                    self.store.delete(root)

    def _objects(self, source: job_pb2.Input, contract_id: str, folder: str) -> Iterator[_Object]:
        if not source.HasField("remote"):
            key = check_key(f"{folder}/{source.sha256}")
            yield _Object(source.name, key, key, partial(self._uploaded, contract_id, source))
        for remote in source.remote.objects:
            place = remote.url.partition("?")[0]
            root = f"{folder}/{_sha256(place, remote.path, remote.etag, remote.size_bytes)}"
            try:
                key = f"{root}/{check_key(remote.path)}"
            except BadInput as error:
                raise InputDiffers(f"table '{source.name}': {error}") from None
            yield _Object(source.name, root, key, partial(self.links.read, remote))

    def _copy(self, each: _Object, check: Callable[[], None]) -> int:
        def checked(chunks: Iterator[bytes]) -> Iterator[bytes]:
            for chunk in chunks:
                check()
                yield chunk

        try:
            if isinstance(source := each.read(), Path):
                self.store.put_file(each.key, source)
            else:
                self.store.write(each.key, checked(source))
        except InputDiffers as error:
            path = each.key.removeprefix(f"{each.root}/")
            raise InputDiffers(f"table '{each.name}', {path}: {error}") from None
        return self.store.size(each.key) or 0

    def _uploaded(self, contract_id: str, source: job_pb2.Input) -> Iterator[bytes] | Path:
        pieces = self.gateway.ReadInput(
            ReadInputRequest(
                contract_id=contract_id, name=source.name, same_host=self.on_market_host
            )
        )
        first = next(pieces, ReadInputResponse())
        if self.on_market_host and first.path:
            return Path(first.path)
        return _verified((piece.data for piece in chain([first], pieces)), source)

    def _compare(
        self, table: job_pb2.Table, remote: job_pb2.RemoteTable, keys: Iterable[str]
    ) -> None:
        """Check the footers against the quote. Hive partitions are columns that no file holds."""
        from tender.tables.footers import read_footer  # brings in DuckDB
        from tender.tables.sources import hive_partitions

        rows = 0
        for each, key in zip(remote.objects, keys, strict=True):
            where = f"table '{table.name}', {each.path}"
            try:
                with self.store.open(key) as file:
                    footer = read_footer(file)
            except BadInput as error:
                raise InputDiffers(f"{where}: {error}") from None
            partitions = hive_partitions(each.path)
            quoted = {(c.name, c.type) for c in table.columns if c.name not in partitions}
            if {column for column in footer.columns if column[0] not in partitions} != quoted:
                raise InputDiffers(f"{where} has other columns or types than those quoted for")
            rows += footer.rows
        if rows != table.rows:
            raise InputDiffers(
                f"table '{table.name}' has {rows:,} rows, not the {table.rows:,} quoted for"
            )


def _verified(chunks: Iterable[bytes], source: job_pb2.Input) -> Iterator[bytes]:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
        yield chunk
    if digest.hexdigest() != source.sha256:
        raise TenderError(f"The copy of '{source.name}' does not match its SHA-256.")


def _sha256(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
