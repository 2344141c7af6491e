"""Time passes at a gateway by moving what it has stored."""

from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa

from tender.runtime.database import MICROS, NOW_US, now_us
from tender.v1.ledger_pb2 import Invoice
from tender_gateway import schema
from tender_settlement import schema as books
from tests.support.servers import eventually

_EPOCH = datetime.fromtimestamp(0, UTC)


def pass_time(database, seconds, *, asleep=False, silent=False):
    """While the machine sleeps, neither the gateway's pulse nor an agent's heartbeat goes on."""
    eventually(lambda: _timers_are_set(database))
    beating = () if asleep else ("beat_us",) if silent else ("beat_us", "last_seen_us")
    with database.transaction() as connection:
        for table in (schema.pulse, schema.contracts, schema.agents, schema.experiences):
            moments = [c for c in table.c if c.name.endswith("_us") and c.name != "elapsed_us"]
            earlier = {c: c - sa.literal(seconds * MICROS, sa.BigInteger) for c in moments}
            moved = {c: value for c, value in earlier.items() if c.name not in beating}
            connection.execute(table.update().values(moved))


def _timers_are_set(database):
    """A step that is under way would set its timer by the time that it had read."""
    soon = schema.contracts.c.due_at_us < NOW_US + 45 * MICROS
    with database.reading() as connection:
        return connection.execute(schema.contracts.select().where(soon)).first() is None


def backdate(database, moment):
    """What has happened since the last call happened at that moment. Settlement is there too."""
    then = (moment - _EPOCH) // timedelta(microseconds=1)
    contracts, transfers = schema.contracts, books.transfers
    eventually(lambda: _timers_are_set(database))
    with database.transaction() as connection:
        recent = now_us(connection) - 3_600 * MICROS
        connection.execute(
            contracts.update().where(contracts.c.created_us > recent).values(created_us=then)
        )
        invoiced = contracts.c.invoiced_us > recent
        for row in connection.execute(contracts.select().where(invoiced)).all():
            invoice = Invoice.FromString(row.invoice)
            invoice.issue_time.FromDatetime(moment)
            connection.execute(
                contracts.update().where(contracts.c.contract_id == row.contract_id),
                {"invoiced_us": then, "invoice": invoice.SerializeToString()},
            )
        with _ledger_unlocked(connection):
            connection.execute(
                transfers.update().where(transfers.c.created_us > recent).values(created_us=then)
            )
            closed = books.escrows.c.closed_us > recent
            connection.execute(books.escrows.update().where(closed).values(closed_us=then))


@contextmanager
def _ledger_unlocked(connection):
    """Triggers keep the ledger from being edited. They are back before the transaction ends."""
    if connection.dialect.name != "sqlite":
        connection.exec_driver_sql("SET LOCAL session_replication_role = replica")
        yield
        return
    listed = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger'"
    triggers = connection.exec_driver_sql(listed).all()
    for name, _ in triggers:
        connection.exec_driver_sql(f"DROP TRIGGER {name}")
    yield
    for _, definition in triggers:
        connection.exec_driver_sql(definition)
