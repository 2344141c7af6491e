"""Each agent's record of claims against the market's clock."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import sqlalchemy as sa

from tender.core.records import Record
from tender.v1 import contract_pb2
from tender_gateway.schema import agents

_QUOTED = (
    agents.update()
    .where(agents.c.name == sa.bindparam("agent"))
    .values(tenders_quoted=agents.c.tenders_quoted + 1)
)


@dataclass(frozen=True)
class Standing:
    """The decaying record that the ranking uses, and the plain counts that people are shown."""

    record: Record
    tenders_quoted: int
    delivered: int
    failed: int

    @classmethod
    def of(cls, row: sa.RowMapping) -> Standing:
        stored = Record(row["record_contracts"], row["record_overrun"], row["record_failures"])
        record = stored.decayed(row["tenders_quoted"] - row["record_tenders"])
        return cls(record, row["tenders_quoted"], row["delivered"], row["failed"])

    def to_proto(self) -> contract_pb2.AgentRecord:
        timed = self.record.contracts - self.record.failures
        return contract_pb2.AgentRecord(
            tenders_quoted=self.tenders_quoted,
            delivered=self.delivered,
            failed=self.failed,
            time_ratio=1 + self.record.overrun / timed if timed > 1e-9 else 1,
            time_factor=self.record.time_factor,
            delivery_factor=self.record.reliability,
        )


def note_quotes(connection: sa.Connection, names: Iterable[str]) -> None:
    """Count a tender for each bidder. Rows lock in name order, so no two tenders deadlock."""
    connection.execute(_QUOTED, [{"agent": name} for name in sorted(names)])


def note_ending(
    connection: sa.Connection, name: str, claimed_seconds: float, measured_seconds: float | None
) -> None:
    """Add a delivery to the record or, with no measured time, a failure."""
    mine = agents.c.name == name
    now = Standing.of(
        connection.execute(agents.select().where(mine).with_for_update()).mappings().one()
    )
    if measured_seconds is None:
        record, counted = now.record.after_failure(), {"failed": now.failed + 1}
    else:
        record = now.record.after_delivery(claimed_seconds, measured_seconds)
        counted = {"delivered": now.delivered + 1}
    connection.execute(
        agents.update()
        .where(mine)
        .values(
            record_tenders=now.tenders_quoted,
            record_contracts=record.contracts,
            record_overrun=record.overrun,
            record_failures=record.failures,
            **counted,
        )
    )
