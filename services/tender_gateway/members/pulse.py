"""Whether the market itself has been at work, so that its own outage is held against no agent.

Every replica notes the database's time once a second. A gap in those notes is an outage, whether
the gateway was down, the database was away or the whole machine slept. So is a full disk.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sqlalchemy as sa

from tender.errors import Unreachable
from tender.runtime.database import MICROS, NOW_US, Database
from tender_gateway.schema import pulse

BEAT_SECONDS = 1.0
_GAP_US = 5 * MICROS


@dataclass(frozen=True)
class Outage:
    """The market's latest outage."""

    start_us: int
    end_us: int

    @classmethod
    def of(cls, row: sa.RowMapping) -> Outage:
        """From a row with the pulse's columns and `now_us`. It need not wait for the next beat."""
        if row["now_us"] - row["beat_us"] > _GAP_US:
            return cls(row["beat_us"], row["now_us"])
        return cls(row["outage_start_us"], row["outage_end_us"])


def had_outage(connection: sa.Connection, since_us: int) -> bool:
    """Whether the market has been out of work at any time since then."""
    row = connection.execute(sa.select(pulse, NOW_US.label("now_us"))).mappings().one()
    return Outage.of(row).end_us > since_us


class Pulse:
    def __init__(self, database: Database, is_full: Callable[[], bool]) -> None:
        self._database = database
        self._is_full = is_full
        self._interrupted = True  # a restart is an outage, however short

    def beat(self) -> None:
        """Note that the market is at work, and the end of any outage."""
        values = {"beat_us": NOW_US, "outage_start_us": pulse.c.beat_us, "outage_end_us": NOW_US}
        if not (self._interrupted or self._is_full()):
            missed = NOW_US - pulse.c.beat_us > _GAP_US
            for name in ("outage_start_us", "outage_end_us"):
                values[name] = sa.case((missed, values[name]), else_=pulse.c[name])
        try:
            with self._database.transaction(durable=False) as connection:
                connection.execute(pulse.update().values(values))
        except Unreachable:
            self._interrupted = True
            raise
        self._interrupted = False
