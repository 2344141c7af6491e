"""Time passes at a gateway by moving what it has stored."""

import sqlalchemy as sa

from tender.runtime.database import MICROS
from tender_gateway import schema


def pass_time(database, seconds, *, asleep=False, silent=False):
    """While the machine sleeps, neither the gateway's pulse nor an agent's heartbeat goes on."""
    beating = () if asleep else ("beat_us",) if silent else ("beat_us", "last_seen_us")
    with database.transaction() as connection:
        for table in (schema.pulse, schema.contracts, schema.agents, schema.experiences):
            moments = [c for c in table.c if c.name.endswith("_us") and c.name != "elapsed_us"]
            earlier = {c: c - sa.literal(seconds * MICROS, sa.BigInteger) for c in moments}
            moved = {c: value for c, value in earlier.items() if c.name not in beating}
            connection.execute(table.update().values(moved))
