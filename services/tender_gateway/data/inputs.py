"""Which data a contract needs, and which of it the market already has."""

from __future__ import annotations

import re
from collections.abc import Sequence

import sqlalchemy as sa

from tender.errors import BadInput, LimitExceeded
from tender.runtime.keys import SHA256
from tender.units import format_size
from tender.v1 import job_pb2, terms_pb2
from tender.wire.inputs import FEW_OBJECTS, FOLDERS, uploads_of
from tender.wire.jobs import input_sizes
from tender_gateway.schema import inputs, uploads

_OF_CONTRACT = inputs.select().where(inputs.c.contract_id == sa.bindparam("id"))
_MISSING = _OF_CONTRACT.with_only_columns(inputs.c.name).where(
    inputs.c.sha256.is_not(None), inputs.c.object_key.is_(None)
)


def upload_bytes(
    job: job_pb2.Job, sources: Sequence[job_pb2.Input], quote: terms_pb2.Quote, limit_bytes: int
) -> int:
    """How much the sources would upload. Refuses those that do not fit the job or the limit."""
    sizes, tables = input_sizes(job), {table.name: table for table in job.tables}
    if sorted(source.name for source in sources) != sorted(sizes):
        wanted = ", ".join(sizes) or "none"
        raise BadInput(f"inputs: give one for each table and file of the job: {wanted}.")
    for source in sources:
        if (source.HasField("parts") or source.remote.url_ending) and not quote.takes_parts:
            raise BadInput(f"inputs: {quote.agent} takes no parts, so join '{source.name}'.")
        _check_source(source, tables.get(source.name, job_pb2.Table(rows=-1)))
    total = sum(upload.size_bytes for upload in uploads_of(job, sources))
    if total > limit_bytes:
        raise LimitExceeded(
            f"The job would upload {format_size(total)}, and the limit is "
            f"{format_size(limit_bytes)}. Parquet on S3 goes by reference, with no such limit."
        )
    return total


def _check_source(source: job_pb2.Input, table: job_pb2.Table) -> None:
    hashes = [source.sha256]
    if source.HasField("remote"):
        hashes, objects = [], source.remote.objects
        too_many = len(objects) > max(table.objects, FEW_OBJECTS)
        if too_many or sum(each.rows for each in objects) != table.rows:
            raise BadInput(f"inputs: the objects of '{source.name}' are not the table quoted.")
    elif source.HasField("parts"):
        hashes = [part.sha256 for part in source.parts.parts]
        if not 0 < len(hashes) == len(table.part_bytes) or not _folders_fit(source.parts, table):
            raise BadInput(f"inputs: the parts of '{source.name}' are not the table quoted.")
    if not all(re.fullmatch(SHA256, each) for each in hashes):
        raise BadInput(f"inputs: '{source.name}' needs a sha256 of 64 lower-case hex digits.")
    # Written anew, the rows may be packed less well, and the folders' values join them.
    most = 4 * table.size_bytes + 8 * table.rows * len(table.columns) + 2**20
    if not 0 <= source.joined_bytes <= (most if table.part_bytes and source.sha256 else 0):
        raise BadInput(f"inputs: the joined size of '{source.name}' is not the table quoted.")


def _folders_fit(parts: job_pb2.Parts, table: job_pb2.Table) -> bool:
    """Whether all name the same columns, which are the table's last."""
    names = {re.sub("=[^/]*", "", part.folders) for part in parts.parts}
    count = parts.parts[0].folders.count("/")
    last = "".join(f"{column.name}/" for column in table.columns[len(table.columns) - count :])
    return names == {last} and all(FOLDERS.fullmatch(part.folders) for part in parts.parts)


def declare_inputs(
    connection: sa.Connection,
    consumer: str,
    contract_id: str,
    job: job_pb2.Job,
    sources: Sequence[job_pb2.Input],
    keep_until_us: int,
) -> None:
    """Record the inputs, and tie each file to this consumer's earlier upload of it, if any."""
    if not sources:
        return
    wanted, sizes, stored = uploads_of(job, sources), input_sizes(job), dict[str, str]()
    hashes = sorted({each.sha256 for each in wanted})
    which = uploads.c.consumer == consumer
    # Written into the statement, since a database takes only so many parameters.
    which &= uploads.c.sha256.in_(sa.bindparam("hashes", hashes, literal_execute=True))
    kept = _keep(which, keep_until_us).returning(uploads.c.sha256, uploads.c.object_key)
    stored.update((row.sha256, row.object_key) for row in connection.execute(kept))
    blank = {"contract_id": contract_id, "source": b"", "sha256": None, "object_key": None}
    declared: dict[str, dict[str, object]] = {
        each.name: {**blank, "source": each.SerializeToString(), "size_bytes": sizes[each.name]}
        for each in sources
    }
    for each in wanted:
        declared.setdefault(each.name, dict(blank)).update(
            sha256=each.sha256, size_bytes=each.size_bytes, object_key=stored.get(each.sha256)
        )
    connection.execute(inputs.insert(), [{"name": name, **row} for name, row in declared.items()])


def keep_inputs(connection: sa.Connection, contract_id: str, until_us: int) -> None:
    """Keep a contract's uploads at least that long, so that a repeat need not send them."""
    used = sa.select(inputs.c.object_key).where(inputs.c.contract_id == contract_id)
    connection.execute(_keep(uploads.c.object_key.in_(used), until_us))


def _keep(which: sa.ColumnElement[bool], until_us: int) -> sa.Update:
    """Keep uploads until then at least. Rows lock in key order, so none deadlock."""
    locked = sa.select(uploads.c.object_key).where(which).order_by(uploads.c.object_key)
    later = sa.case((uploads.c.expire_us < until_us, until_us), else_=uploads.c.expire_us)
    update = uploads.update().where(uploads.c.object_key.in_(locked.with_for_update()))
    return update.values(expire_us=later)


def missing_inputs(connection: sa.Connection, contract_id: str) -> list[str]:
    return sorted(connection.scalars(_MISSING, {"id": contract_id}))


def awaits_inputs(connection: sa.Connection, contract_id: str) -> bool:
    return connection.scalar(_MISSING.limit(1), {"id": contract_id}) is not None


def declared_inputs(connection: sa.Connection, contract_id: str) -> list[job_pb2.Input]:
    """As the consumer gave them."""
    rows = connection.execute(_OF_CONTRACT, {"id": contract_id})
    return [job_pb2.Input.FromString(row.source) for row in rows if row.source]


def stored_keys(connection: sa.Connection, contract_id: str) -> dict[str, str]:
    """Where the store has each upload, by its name."""
    rows = connection.execute(_OF_CONTRACT, {"id": contract_id})
    return {row.name: row.object_key for row in rows if row.object_key}
