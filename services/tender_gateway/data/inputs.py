"""Which data a contract needs, and which of it the market already has."""

from __future__ import annotations

import re
from collections.abc import Sequence

import sqlalchemy as sa

from tender.errors import BadInput, LimitExceeded
from tender.runtime.keys import SHA256
from tender.units import format_size
from tender.v1 import job_pb2
from tender.wire.jobs import input_sizes
from tender_gateway.schema import inputs, uploads

_OF_CONTRACT = inputs.select().where(inputs.c.contract_id == sa.bindparam("id"))
_MISSING = _OF_CONTRACT.with_only_columns(inputs.c.name).where(
    inputs.c.sha256.is_not(None), inputs.c.object_key.is_(None)
)


def upload_bytes(job: job_pb2.Job, sources: Sequence[job_pb2.Input], limit_bytes: int) -> int:
    """How much the sources would upload. Refuses those that do not fit the job or the limit."""
    sizes, tables = input_sizes(job), {table.name: table for table in job.tables}
    if sorted(source.name for source in sources) != sorted(sizes):
        wanted = ", ".join(sizes) or "none"
        raise BadInput(f"inputs: give one for each table and file of the job: {wanted}.")
    for source in sources:
        if source.HasField("remote"):
            rows = sum(each.rows for each in source.remote.objects)
            if source.name not in tables or rows != tables[source.name].rows:
                raise BadInput(f"inputs: the objects of '{source.name}' are not the table quoted.")
        elif not re.fullmatch(SHA256, source.sha256):
            raise BadInput(f"inputs: '{source.name}' needs a sha256 of 64 lower-case hex digits.")
    total = sum(sizes[source.name] for source in sources if source.sha256)
    if total > limit_bytes:
        raise LimitExceeded(
            f"The job would upload {format_size(total)}, and the limit is "
            f"{format_size(limit_bytes)}. Parquet on S3 goes by reference, with no such limit."
        )
    return total


def declare_inputs(
    connection: sa.Connection,
    consumer: str,
    contract_id: str,
    job: job_pb2.Job,
    sources: Sequence[job_pb2.Input],
    keep_until_us: int,
) -> None:
    """Record the inputs, and tie each to this consumer's earlier upload of it, if there is one."""
    if not sources:
        return
    wanted = uploads.c.sha256.in_({each.sha256 for each in sources})
    kept = _keep((uploads.c.consumer == consumer) & wanted, keep_until_us)
    rows = connection.execute(kept.returning(uploads.c.sha256, uploads.c.object_key))
    stored, sizes = {row.sha256: row.object_key for row in rows}, input_sizes(job)
    declared = [
        {
            "contract_id": contract_id,
            "name": source.name,
            "source": source.SerializeToString(),
            "sha256": source.sha256 or None,
            "size_bytes": sizes[source.name],
            "object_key": stored.get(source.sha256),
        }
        for source in sources
    ]
    connection.execute(inputs.insert(), declared)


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


def declared_inputs(connection: sa.Connection, contract_id: str) -> Sequence[sa.RowMapping]:
    return connection.execute(_OF_CONTRACT, {"id": contract_id}).mappings().all()
