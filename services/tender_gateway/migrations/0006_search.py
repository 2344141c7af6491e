"""The words by which a contract is found."""

import sqlalchemy as sa
from alembic import op

from tender.v1.contract_pb2 import Contract

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    words = sa.Column("words", sa.Text(), nullable=False, server_default="")
    op.add_column("gateway_contracts", words)
    table = sa.table("gateway_contracts", *map(sa.column, ("contract_id", "agreed", "words")))
    read = sa.select(table.c.contract_id, table.c.agreed).order_by(table.c.contract_id).limit(2_000)
    write = table.update().where(table.c.contract_id == sa.bindparam("id"))
    connection, last = op.get_bind(), ""
    while rows := connection.execute(read.where(table.c.contract_id > last)).all():
        connection.execute(write, [{"id": id, "words": _words(agreed)} for id, agreed in rows])
        last = rows[-1].contract_id


def _words(stored: bytes) -> str:
    agreed = Contract.FromString(stored)
    labels = (f"{name}={value}" for name, value in agreed.labels.items())
    words = " ".join([agreed.contract_id, agreed.checks, agreed.job_name, *labels])
    return words.casefold().replace("\0", " ")
