"""Looks after rented machines between their steps, each under a lease."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from tender.errors import Unreachable
from tender.runtime.database import MICROS, NOW_US
from tender.runtime.leases import Lease, Leases
from tender_executor import idle_costs, machines, schema
from tender_executor.dispatch import Dispatcher
from tender_executor.keeping import Keeping
from tender_executor.providers.interface import Keeper, Provider
from tender_executor.schema import MachineState
from tender_executor.settings import ExecutorSettings
from tender_executor.transactions import Change, Row, Transactions

_log = logging.getLogger(__name__)

_LOOK_SWEEPS = 20
"""Often enough for an embedded market to know that it has work, and for links to stay fresh."""
_WANTED_SECONDS = 10.0
"""How much longer, at a time, a machine is kept for a step that is sold and still to come."""


class Tending:
    """The body of the Celery task."""

    def __init__(
        self,
        settings: ExecutorSettings,
        transactions: Transactions,
        dispatcher: Dispatcher,
        keeping: Keeping,
        providers: Sequence[Provider],
    ) -> None:
        self._transactions, self._dispatcher, self._keeping = transactions, dispatcher, keeping
        self._keepers = {each.name: each for each in providers if isinstance(each, Keeper)}
        self._leases = Leases(transactions.database, schema.machines, settings.lease_seconds)
        self._sweep_us = round(settings.sweep_seconds * MICROS)

    def tend(self, machine_id: str) -> None:
        """Safe to call twice, or for a machine that has been lent since."""
        try:
            with self._leases.claim(machine_id) as lease:
                if lease is not None:
                    self._look_after(machine_id, lease)
        except Unreachable as error:
            _log.warning("%s is left to the next worker: %s", machine_id, error)

    def _look_after(self, machine_id: str, lease: Lease) -> None:
        machine, seconds = self._review(machine_id)
        keeper = self._keepers.get(machine.provider)
        if keeper is None:  # Its section has left the settings, so it is left to end itself.
            _log.warning("%s cannot be ended from here: see `tender aws running`", machine.name)
        elif machine.keep_until_us and not keeper.hold(machine.id, machine.saved, seconds):
            _log.warning("%s has ended while it was idle", machine.name)
            machine, _ = self._review(machine_id, dead_after=machine.steps)
        if machine.state == MachineState.ENDING and (
            keeper is None or keeper.end(machine.id, machine.saved)
        ):
            with self._transactions.changing(durable=False) as change:
                if lease.write(change.connection, gone_at_us=NOW_US):
                    machines.mark_gone(change, machine)
                    self._dispatcher.dispatch(change)

    def _review(self, machine_id: str, dead_after: int | None = None) -> tuple[Row, float]:
        """Keep or retire it, and set the next look. Gives its row, and its seconds to idle."""
        with self._transactions.changing() as change:
            machine, now_us = machines.read_machine(change.connection, machine_id), change.now_us
            until_us = now_us
            if machine.keep_until_us:
                if not (machine.draining or machine.steps == dead_after):
                    until_us = self._kept_until_us(change, machine)
                if until_us <= now_us:
                    machines.retire(change, machines.read_machine(change.connection, machine_id))
                else:
                    due_at_us = min(until_us, now_us + _LOOK_SWEEPS * self._sweep_us)
                    times = {"keep_until_us": until_us, "due_at_us": due_at_us}
                    machines.update_machine(change, machine_id, **times)
            if machine.state == MachineState.ENDING:
                machines.update_machine(change, machine_id, due_at_us=now_us + 3 * self._sweep_us)
            return machines.read_machine(change.connection, machine_id), (
                until_us - now_us
            ) / MICROS

    def _kept_until_us(self, change: Change, machine: Row) -> int:
        idle_costs.book(change, [machine])
        rules, seconds = self._keeping.rules, (machine.keep_until_us - change.now_us) / MICROS
        if machine.provider not in self._keepers or rules.budget_nanos is None:
            return change.now_us
        if machine.paid_for:
            if idle_costs.shortfalls(change.connection, rules.reservations)[machine.kind] < 0:
                return change.now_us  # Its reservation has left the settings.
            seconds = rules.longest_seconds
        elif self._dispatcher.backlog(change.connection, change.now_us).wants(machine.kind):
            seconds = max(seconds, _WANTED_SECONDS)
        return change.now_us + int(self._keeping.affordable(change, machine, seconds) * MICROS)
