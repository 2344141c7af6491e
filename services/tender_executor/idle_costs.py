"""What standing machines cost while no step has them.

A machine's idle cost is its whole bill less its attempts' bills, so the two always add up.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

import sqlalchemy as sa

from tender.fleet.idle_prices import WINDOW_SECONDS, Use
from tender.money import to_dollars
from tender.runtime.database import MICROS
from tender.v1 import machines_pb2
from tender_executor import bills, schema
from tender_executor.providers.interface import Reservation
from tender_executor.schema import MachineState
from tender_executor.transactions import Change, Row

_UNSEEN_US = 300 * MICROS
"""A machine is billed for no longer than this past its last sign of life, or past its timer."""
_machines, _use = schema.machines.c, schema.fleet_use.c
_ACCRUING = sa.select(schema.machines).where(
    _machines.state == MachineState.LIVE, _machines.booked_at_us.is_not(None)
)
_BOOK = schema.machines.update().where(_machines.id == sa.bindparam("machine"))
_ON_MACHINES = sa.select(schema.attempts).where(
    schema.attempts.c.ended_at_us.is_(None),
    schema.attempts.c.machine_id.in_(sa.bindparam("machines", expanding=True)),
)
_RECENT = (
    sa.select(_use.kind, _use.paid_for)
    .add_columns(*map(sa.func.sum, _use["idle_nanos", "work_nanos", "warm_starts", "fees_nanos"]))
    .where(_use.hour >= sa.bindparam("first"))
    .group_by(_use.kind, _use.paid_for)
)

Account = tuple[str, bool]
"""A kind of machine, and whether it is paid for."""


def accruing(connection: sa.Connection) -> list[Row]:
    return list(connection.execute(_ACCRUING))


def book(change: Change, machines: Iterable[Row]) -> None:
    """Bring these machines' sums, and the books, up to now."""
    if not (machines := [machine for machine in machines if machine.booked_at_us is not None]):
        return
    running, sums, added = Counter[str](), [], Counter[tuple[str, bool, str]]()
    for attempt in change.connection.execute(_ON_MACHINES, {"machines": [m.id for m in machines]}):
        running[attempt.machine_id] += bills.attempt_nanos(attempt, change.now_us)
    for machine in machines:
        last_us = (machine.keep_until_us or machine.seen_at_us or change.now_us) + _UNSEEN_US
        seconds = max(min(change.now_us, last_us) - machine.booked_at_us, 0) / MICROS
        billing = machines_pb2.Billing.FromString(machine.billing)
        more_nanos = bills.cost_nanos(billing, machine.seconds + seconds)
        cost_nanos = machine.cost_nanos + more_nanos - bills.cost_nanos(billing, machine.seconds)
        idle_nanos = cost_nanos - machine.work_nanos - running[machine.id]
        added[machine.kind, machine.paid_for, machine.pool] += idle_nanos - machine.idle_nanos
        sums.append(
            {
                "machine": machine.id,
                "booked_at_us": change.now_us,
                "seconds": machine.seconds + seconds,
                "cost_nanos": cost_nanos,
                "idle_nanos": idle_nanos,
            }
        )
    change.connection.execute(_BOOK, sums)
    for (kind, paid_for, pool), nanos in added.items():
        record_use(change, (kind, paid_for), idle_nanos=nanos)
        if not paid_for:
            bills.record_spending(change, pool, nanos)


def book_vacancies(change: Change, reservations: Mapping[str, Reservation]) -> None:
    """A reserved instance is paid for also while none runs."""
    column, execute = schema.installation.c.reserved_booked_at_us, change.connection.execute
    booked_at_us = change.connection.scalar(sa.select(column)) or change.now_us
    execute(schema.installation.update().values({column: change.now_us if reservations else None}))
    hours = (change.now_us - booked_at_us) / bills.HOUR_US
    for kind, vacant in vacancies(change.connection, reservations).items():
        nanos = round(vacant * reservations[kind].nanos_per_hour * hours)
        record_use(change, (kind, True), idle_nanos=nanos)


def vacancies(connection: sa.Connection, reservations: Mapping[str, Reservation]) -> dict[str, int]:
    """For each kind, how many reserved instances are not running."""
    return +shortfalls(connection, reservations) if reservations else {}


def shortfalls(connection: sa.Connection, reservations: Mapping[str, Reservation]) -> Counter[str]:
    """For each kind, how many are reserved less how many run as such. It may be negative."""
    paid = sa.select(_machines.kind).where(_machines.state == MachineState.LIVE, _machines.paid_for)
    counts = Counter({kind: each.count for kind, each in reservations.items()})
    counts.subtract(connection.scalars(paid))
    return counts


def record_use(change: Change, account: Account, **amounts: int) -> None:
    row = {"hour": change.now_us // bills.HOUR_US, "kind": account[0], "paid_for": account[1]}
    add = schema.fleet_use.update().where(*(_use[name] == value for name, value in row.items()))
    add = add.values({name: _use[name] + amount for name, amount in amounts.items()})
    if change.connection.execute(add).rowcount == 0:
        change.connection.execute(schema.fleet_use.insert(), row | amounts)


def recent_use(
    connection: sa.Connection, now_us: int, seconds: float = WINDOW_SECONDS
) -> dict[Account, Use]:
    """By whole hours, so over up to an hour more than `seconds`."""
    first = (now_us - round(seconds * MICROS)) // bills.HOUR_US
    return {
        (kind, paid_for): Use(
            to_dollars(max(int(idle), 0)), to_dollars(int(work)), int(starts), to_dollars(int(fees))
        )
        for kind, paid_for, idle, work, starts, fees in connection.execute(
            _RECENT, {"first": first}
        )
    }


def by_month(connection: sa.Connection) -> dict[str, int]:
    """Nano-dollars by `YYYY-MM`, in UTC."""
    months = defaultdict[str, int](int)
    hours = sa.select(_use.hour, sa.func.sum(_use.idle_nanos)).group_by(_use.hour)
    for hour, nanos in connection.execute(hours):
        months[f"{datetime.fromtimestamp(hour * 3_600, UTC):%Y-%m}"] += int(nanos)
    return months
