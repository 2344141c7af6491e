"""Each agent's record of claims against the market's clock."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields

import sqlalchemy as sa

from tender.core._experience import Experience
from tender.core.records import Record
from tender.runtime.database import MICROS, NOW_US
from tender.v1 import contract_pb2
from tender_gateway.members.pulse import Outage
from tender_gateway.schema import agents, experiences, pulse

_SUMS = [each.name for each in fields(Record)]
_QUOTED = (
    agents.update()
    .where(agents.c.name == sa.bindparam("agent"))
    .values(tenders_quoted=agents.c.tenders_quoted + 1)
)
_OWN = (experiences.c.agent == agents.c.name) & (experiences.c.consumer == sa.bindparam("consumer"))

STANDINGS = sa.select(agents, experiences, pulse, NOW_US.label("now_us")).select_from(
    agents.join(pulse, sa.true()).outerjoin(experiences, _OWN)
)
"""A row for each agent, with what the parameter `consumer` has had of it, and the pulse."""
_ONE = STANDINGS.where(agents.c.name == sa.bindparam("name"))
_LOCK = sa.select(agents.c.name).where(agents.c.name == sa.bindparam("name")).with_for_update()


@dataclass(frozen=True)
class Standing:
    """The decaying record that one consumer is shown, and the plain counts that everyone is."""

    record: Record
    tenders_quoted: int
    delivered: int
    failed: int

    @classmethod
    def of(cls, row: sa.RowMapping) -> Standing:
        """From a row of `STANDINGS`."""
        record = _experience(row).shown(_read(row, "record"))
        return cls(record, row["tenders_quoted"], row["delivered"], row["failed"])

    def to_proto(self) -> contract_pb2.AgentRecord:
        return contract_pb2.AgentRecord(
            tenders_quoted=self.tenders_quoted,
            delivered=self.delivered,
            failed=self.failed,
            time_ratio=self.record.time_ratio,
            time_factor=self.record.time_factor,
            delivery_factor=self.record.reliability,
        )


def note_quotes(connection: sa.Connection, names: Iterable[str]) -> None:
    """Count a tender for each bidder. Rows lock in name order, so no two tenders deadlock."""
    connection.execute(_QUOTED, [{"agent": name} for name in sorted(names)])


def note_ending(
    connection: sa.Connection,
    name: str,
    consumer: str,
    started_us: int,
    ending: Record,
    *,
    delivered: bool,
) -> None:
    """Add one contract's record to the agent's. Across an outage only a delivery is counted."""
    # Locked first, since a statement that waits for a lock sees the other tables as they were.
    connection.execute(_LOCK, {"name": name})
    row = connection.execute(_ONE, {"name": name, "consumer": consumer}).mappings().one()
    update = agents.update().where(agents.c.name == name)
    counted = {"delivered": row["delivered"] + 1} if delivered else {"failed": row["failed"] + 1}
    if Outage.of(row).end_us > started_us:
        if delivered:
            connection.execute(update, counted)
        return
    own, common = _experience(row).added(ending, _read(row, "record"))
    connection.execute(update, counted | _written(row, "record", common))
    key = {"agent": name, "consumer": consumer}
    values = _written(row, "own", own.record) | {"own_share": own.share}
    if row["consumer"] is None:
        connection.execute(experiences.insert(), key | values)
    else:
        connection.execute(experiences.update().filter_by(**key), values)


def _experience(row: sa.RowMapping) -> Experience:
    if row["consumer"] is None:
        return Experience()
    return Experience(_read(row, "own"), row["own_share"])


def _read(row: sa.RowMapping, prefix: str) -> Record:
    stored = Record(*[row[f"{prefix}_{name}"] for name in _SUMS])
    tenders = row["tenders_quoted"] - row[f"{prefix}_tenders"]
    return stored.decayed(tenders, (_now_us(row) - row[f"{prefix}_us"]) / MICROS)


def _written(row: sa.RowMapping, prefix: str, record: Record) -> dict[str, float]:
    values = vars(record) | {"tenders": row["tenders_quoted"], "us": _now_us(row)}
    return {f"{prefix}_{name}": value for name, value in values.items()}


def _now_us(row: sa.RowMapping) -> int:
    """A record's time never runs back, though the clock may."""
    return int(max(row["now_us"], row["record_us"]))
