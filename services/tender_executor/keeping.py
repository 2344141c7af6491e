"""What becomes of a machine when an attempt gives it back, and for how long it is kept."""

from __future__ import annotations

from collections.abc import Sequence

import sqlalchemy as sa

from tender.fleet.placement import Pool
from tender.fleet.timer import MAX_ARRIVALS, Arrival, Rental, Timer, affordable_seconds
from tender.money import to_dollars
from tender.runtime.database import MICROS
from tender.v1 import executor_pb2, machines_pb2
from tender_executor import bills, idle_costs, machines, schema
from tender_executor.providers.interface import REUSABLE, KeepingRules
from tender_executor.providers.progress import Transfers
from tender_executor.schema import MachineState
from tender_executor.transactions import Change, Row

_BULK_BYTES = 4e6
"""A smaller transfer is mostly latency, and says little about the rate."""
_arrivals = schema.arrivals.c
_IDLE = sa.select(*schema.machines.c["id", "billing", "booked_at_us", "keep_until_us"]).where(
    schema.machines.c.state == MachineState.LIVE,
    schema.machines.c.keep_until_us.is_not(None),
    ~schema.machines.c.paid_for,
)


class Keeping:
    """One for each process. Its timers are learned anew after a restart."""

    def __init__(self, rules: KeepingRules, pools: Sequence[Pool]) -> None:
        self.rules = rules
        self._pools = {pool.name: pool for pool in pools}
        self._timers: dict[str, Timer] = {}

    def rental(self, billing: machines_pb2.Billing, launch_seconds: float) -> Rental:
        return Rental(
            _per_second(billing),
            launch_seconds,
            billing.minimum_seconds,
            self.rules.time_value_per_second,
            self.rules.longest_seconds,
        )

    def conclude(self, change: Change, attempt: Row, transfers: Transfers | None) -> bytes:
        """The work is over. Gives the attempt's step, as it is to be billed."""
        machine = machines.read_machine(change.connection, attempt.machine_id)
        step = executor_pb2.Step.FromString(attempt.step)
        if transfers and machine.state == MachineState.LIVE and machine.kind:
            machines.note_cached(change, machine.id, transfers.cached_seconds)
        if transfers and transfers.fetched_bytes:
            seconds = transfers.load_seconds
            if transfers.fetched_bytes < _BULK_BYTES and machine.fetch_seconds:
                seconds = transfers.fetched_bytes * machine.fetch_seconds / machine.fetched_bytes
            machines.update_machine(
                change,
                machine.id,
                fetched_bytes=machine.fetched_bytes + transfers.fetched_bytes,
                fetch_seconds=machine.fetch_seconds + seconds,
            )
        if machine.session is None and not attempt.saved.get(REUSABLE):
            machines.update_machine(change, machine.id, draining=True)
        elif machine.session is None:  # What is left of its minimum is the next step's to use.
            step.billing.minimum_seconds = step.billing.rounding_seconds = 0
        return step.SerializeToString()

    def give_back(self, change: Change, attempt: Row, cost_nanos: int) -> None:
        """The attempt is closed. `attempt` is its row from just before."""
        machine = machines.read_machine(change.connection, attempt.machine_id)
        step, account = executor_pb2.Step.FromString(attempt.step), (machine.kind, machine.paid_for)
        seconds = bills.billed_seconds(attempt, change.now_us)
        share = machines.share_held(machine, step.configuration)
        sums: dict[str, object] = {
            "idle_since_us": change.now_us,
            "work_nanos": machine.work_nanos + cost_nanos,
            "used_seconds": machine.used_seconds + seconds * share,
        }
        if attempt.id == machine.id:
            sums |= {"seconds": seconds, "cost_nanos": cost_nanos}
            if attempt.saved.get(REUSABLE):
                whole = bills.cost_nanos(machines_pb2.Billing.FromString(machine.billing), seconds)
                sums |= {"cost_nanos": whole, "booked_at_us": change.now_us}
        machines.update_machine(change, machine.id, **sums)
        if machine.kind:
            idle_costs.record_use(change, account, work_nanos=cost_nanos)
        if machine.session is None:
            machine = machines.read_machine(change.connection, machine.id)
            if attempt.saved.get(REUSABLE):
                self._keep(change, machine, attempt, step.placement.launch_seconds)
            else:
                machines.mark_gone(change, machine)

    def affordable(self, change: Change, machine: Row, seconds: float) -> float:
        """How much of this time the idle budget and the cap on spending leave for a machine."""
        if machine.paid_for and machine.kind in self.rules.reservations:
            return seconds
        connection, rules, pool = change.connection, self.rules, self._pools.get(machine.pool)
        used = idle_costs.recent_use(connection, change.now_us, rules.period_seconds)
        left = to_dollars(rules.budget_nanos or 0)
        left -= sum(use.idle for (_, paid_for), use in used.items() if not paid_for)
        if pool and pool.spend_cap_nanos:
            left = min(left, to_dollars(bills.headroom_nanos(connection, pool, change.now_us)))
        for other in connection.execute(_IDLE):
            if other.id != machine.id:
                promised_seconds = max(other.keep_until_us - other.booked_at_us, 0) / MICROS
                left -= promised_seconds * _per_second(
                    machines_pb2.Billing.FromString(other.billing)
                )
        rental = self.rental(machines_pb2.Billing.FromString(machine.billing), 0)
        return affordable_seconds(seconds, rental, left)

    def _keep(self, change: Change, machine: Row, attempt: Row, launch_seconds: float) -> None:
        idle_costs.book(change, [machine])
        rental = self.rental(machines_pb2.Billing.FromString(machine.billing), launch_seconds)
        learned = self._learn(change, machine.kind, attempt, rental)
        wanted = learned if self.rules.timer_seconds is None else self.rules.timer_seconds
        seconds = self.affordable(change, machine, rental.longest_timer_seconds)
        seconds = seconds if machine.paid_for else min(seconds, wanted)
        machines.update_machine(
            change,
            machine.id,
            saved={name: value for name, value in attempt.saved.items() if name != "lines"},
            keep_until_us=change.now_us + round(seconds * MICROS),
            due_at_us=change.now_us,
        )
        change.due_machines.append(machine.id)

    def _learn(self, change: Change, kind: str, attempt: Row, rental: Rental) -> float:
        timer, execute = self._timers.setdefault(kind, Timer(rental)), change.connection.execute
        timer.rental, ours = rental, _arrivals.kind == kind
        count = execute(sa.select(sa.func.max(_arrivals.number)).where(ours)).scalar() or 0
        if attempt.billed_from_us is not None:
            count, held = count + 1, bills.billed_seconds(attempt, change.now_us)
            launching = (attempt.startup_seconds or 0) * (attempt.id == attempt.machine_id)
            at_us = attempt.billed_from_us - round(attempt.queue_seconds * MICROS)
            row = {"kind": kind, "number": count, "at_us": at_us}
            execute(schema.arrivals.insert(), row | {"seconds": max(held - launching, 0)})
            execute(schema.arrivals.delete().where(ours, _arrivals.number <= count - MAX_ARRIVALS))
        if timer.is_stale(count, now := change.now_us / MICROS):
            rows = execute(sa.select(_arrivals.at_us, _arrivals.seconds).where(ours))
            timer.learn([Arrival(at_us / MICROS, seconds) for at_us, seconds in rows], count, now)
        return timer.seconds


def _per_second(billing: machines_pb2.Billing) -> float:
    return to_dollars(max(billing.nanos_per_hour, 1)) / 3_600
