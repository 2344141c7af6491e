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
from tender.wire.inputs import Upload, uploads_of
from tender.wire.jobs import sizes_of
from tender_agent.fulfilment.links import InputDiffers, Links
from tender_agent.schema import inputs

_PARALLEL_COPIES = 8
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
    quoted_bytes: int
    """The size by which a later tender will show it: a part's own, and else its whole input's."""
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
        objects = [self._upload(each, award, folder) for each in uploads_of(job, award.inputs)]
        for source in by_reference:
            objects += self._linked(source, sizes.get(source.name.casefold(), 0), folder)
        # First, so that nothing is deleted once it has been found, or written and then forgotten.
        seconds = award.remaining.ToSeconds() + 1 + self.retention_seconds
        self.keep({each.root: each.quoted_bytes for each in objects}, scope, seconds)
        missing = {each.key: each for each in objects if self.store.size(each.key) is None}
        pool = ThreadPoolExecutor(_PARALLEL_COPIES, "staging")
        try:
            copied = sum(pool.map(partial(self._copy, check=check), missing.values()))
        finally:
            pool.shutdown(cancel_futures=True)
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

    def _upload(self, upload: Upload, award: agent_pb2.AwardRequest, folder: str) -> _Object:
        root = key = f"{folder}/{upload.sha256}"
        if upload.folders:
            root = f"{folder}/{_sha256(upload.sha256, upload.folders)}"
            key = f"{root}/{upload.folders}part.parquet"
        read = partial(self._uploaded, award.contract_id, upload)
        return _Object(upload.input, root, check_key(key), upload.size_bytes, read)

    def _linked(self, source: job_pb2.Input, size_bytes: int, folder: str) -> Iterator[_Object]:
        for remote in source.remote.objects:
            place = remote.url.partition("?")[0]
            root = f"{folder}/{_sha256(place, remote.path, remote.etag, remote.size_bytes)}"
            try:
                key = f"{root}/{check_key(remote.path)}"
            except BadInput as error:
                raise InputDiffers(f"table '{source.name}': {error}") from None
            read = partial(self.links.read, remote, source.remote.url_ending)
            yield _Object(source.name, root, key, size_bytes, read)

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

    def _uploaded(self, contract_id: str, source: Upload) -> Iterator[bytes] | Path:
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
        """Check the footers against the quote."""
        from tender.tables.footers import TableFile, mismatch  # brings in DuckDB

        files = (
            TableFile(each.path, partial(self.store.open, key), in_order=False)
            for each, key in zip(remote.objects, keys, strict=True)
        )
        if found := mismatch(table, files):
            raise InputDiffers(found)


def _verified(chunks: Iterable[bytes], source: Upload) -> Iterator[bytes]:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
        yield chunk
    if digest.hexdigest() != source.sha256:
        raise TenderError(f"The copy of '{source.name}' does not match its SHA-256.")


def _sha256(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
