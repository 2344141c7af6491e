"""Each agent's record: its claims against the market's clock, and its work against referees'."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields

import sqlalchemy as sa

from tender.core._experience import Experience
from tender.core.records import Record
from tender.runtime.database import MICROS, NOW_US
from tender.v1 import contract_pb2, dispute_pb2
from tender_gateway.members.pulse import Outage
from tender_gateway.schema import COUNTS, agents, experiences, pulse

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
_VERDICT_COUNTS = {
    dispute_pb2.VERDICT_CLEARED: "cleared",
    dispute_pb2.VERDICT_GUILTY: "convicted",
    dispute_pb2.VERDICT_INCONCLUSIVE: "inconclusive",
}


@dataclass(frozen=True)
class Standing:
    """The decaying record that one consumer is shown, and the plain counts that everyone is."""

    record: Record
    counts: Mapping[str, int]

    @classmethod
    def of(cls, row: sa.RowMapping) -> Standing:
        """From a row of `STANDINGS`."""
        record = _experience(row).shown(_read(row, "record"))
        return cls(record, {name: row[name] for name in COUNTS})

    def to_proto(self) -> contract_pb2.AgentRecord:
        return contract_pb2.AgentRecord(
            **self.counts,
            time_ratio=self.record.time_ratio,
            time_factor=self.record.time_factor,
            delivery_factor=self.record.reliability,
        )


@dataclass(frozen=True)
class Ruling:
    """A verdict, with the time and the agent's count of tenders when it was given."""

    verdict: dispute_pb2.Verdict.ValueType
    time_us: int
    tenders: int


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
    row = _locked(connection, name, consumer)
    counted = {"delivered": row["delivered"] + 1} if delivered else {"failed": row["failed"] + 1}
    if Outage.of(row).end_us <= started_us:
        _add(connection, row, consumer, ending, counted)
    elif delivered:
        connection.execute(agents.update().where(agents.c.name == name), counted)


def note_verdict(
    connection: sa.Connection,
    name: str,
    consumer: str,
    replaced: Ruling,
    verdict: dispute_pb2.Verdict.ValueType,
) -> int:
    """Put one verdict in place of another, or of none, and give the agent's count of tenders.

    A conviction weighs as a failure that the quote did not admit. Overruled, it loses what is left
    of that weight.
    """
    row, weight = _locked(connection, name, consumer), Record()
    counted = {"checks_passed": row["checks_passed"]}
    if column := _VERDICT_COUNTS.get(replaced.verdict):
        counted[column] = row[column] - 1
    if column := _VERDICT_COUNTS.get(verdict):
        counted[column] = row[column] + 1
        counted["checks_passed"] += not replaced.verdict
    if verdict == dispute_pb2.VERDICT_GUILTY:
        weight, counted["checks_passed"] = weight.after_failure(), 0
    elif replaced.verdict == dispute_pb2.VERDICT_GUILTY:
        tenders = row["tenders_quoted"] - replaced.tenders
        seconds = max(0, _now_us(row) - replaced.time_us) / MICROS
        weight = weight.after_failure().decayed(tenders, seconds) * -1
    _add(connection, row, consumer, weight, counted)
    return int(row["tenders_quoted"])


def note_unproven(connection: sa.Connection, name: str, count: sa.Column[int]) -> None:
    """Count a way out of a contract that is taken on the agent's word."""
    connection.execute(agents.update().where(agents.c.name == name).values({count: count + 1}))


def checks_passed(connection: sa.Connection, name: str) -> int:
    """Since the agent came, or was last convicted."""
    query = sa.select(agents.c.checks_passed).where(agents.c.name == name)
    return int(connection.execute(query).scalar_one())


def _locked(connection: sa.Connection, name: str, consumer: str) -> sa.RowMapping:
    # Locked first, since a statement that waits for a lock sees the other tables as they were.
    connection.execute(_LOCK, {"name": name})
    return connection.execute(_ONE, {"name": name, "consumer": consumer}).mappings().one()


def _add(
    connection: sa.Connection,
    row: sa.RowMapping,
    consumer: str,
    addition: Record,
    counted: dict[str, int],
) -> None:
    name = row["name"]
    own, common = _experience(row).added(addition, _read(row, "record"))
    update = agents.update().where(agents.c.name == name)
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
