"""Time passes at a gateway by moving what it has stored."""

import sqlalchemy as sa

from tender.runtime.database import MICROS, NOW_US
from tender_gateway import schema
from tests.support.servers import eventually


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
