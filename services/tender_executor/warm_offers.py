"""Offers on standing machines: which one a step would get, at what price, and what is on it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from tender.fleet.demand import Bearing
from tender.fleet.idle_prices import Use, idle_markup, warm_fee
from tender.fleet.placement import Machine, Need, Room
from tender.money import to_nanos
from tender.runtime.database import Database, now_us
from tender.v1 import executor_pb2, job_pb2, machines_pb2
from tender.wire.jobs import sizes_of
from tender_executor import idle_costs, machines
from tender_executor.keeping import Keeping


@dataclass(frozen=True)
class FleetView:
    """The fleet at one moment."""

    keeping: Keeping
    greatest_markup: float
    bearings: Mapping[str, Bearing]
    standing: Mapping[str, machines.Standing]
    room: Room
    use: Mapping[idle_costs.Account, Use]
    vacancies: Mapping[str, int]

    @cached_property
    def _suffixes(self) -> dict[float, str]:
        return machines.class_suffixes(self.standing.values())

    def pool_of(self, machine: Machine) -> str:
        is_host = machine.kind == machines.HOSTS
        return machine.kind + (self._suffixes[machine.speed_class] if is_host else "")

    @cached_property
    def pools(self) -> list[executor_pb2.Pool]:
        """One for each kind and class, so that a plan counts on no more machines than stand."""
        pools: dict[str, executor_pb2.Pool] = {}
        for machine in (each.machine for each in self.standing.values()):
            name = self.pool_of(machine)
            pool = pools.setdefault(name, executor_pb2.Pool(name=name))
            pool.vcpus += machine.vcpus
            pool.memory_bytes += machine.memory_bytes
        return list(pools.values())

    def markup(self, kind: str) -> float:
        whole = idle_markup(self.use.get((kind, True), Use()), self.greatest_markup)
        return whole * self.bearings[kind].share


class WarmOffers:
    """For one job."""

    def __init__(
        self,
        view: FleetView,
        database: Database,
        job: job_pb2.Job,
        scope: str,
        packages: Mapping[str, str],
    ) -> None:
        """`packages` has the labels of the job's packages, under names that no input can have."""
        self._view = view
        self._cached = defaultdict[str, list[str]](list)
        self._cached_bytes = Counter[str]()
        self._ranked: dict[str, list[Machine]] = {}
        self.marked_up: set[str] = set()
        """The kinds whose paid-for machines have been offered."""
        if view.standing and (labels := {**machines.input_labels(job, scope), **packages}):
            sizes, names = sizes_of(job), defaultdict[str, list[str]](list)
            for name, label in labels.items():
                names[label].append(name)
            with database.reading() as connection:
                for machine_id, label in machines.holders(connection, names, now_us(connection)):
                    self._cached[machine_id] += names[label]
                    self._cached_bytes[machine_id] += sum(
                        sizes.get(name, 1) for name in names[label]
                    )

    def complete(self, offer: executor_pb2.Offer, need: Need) -> bool:
        """Fill in what depends on the fleet. False for an offer on a machine that is not there."""
        view, kind = self._view, need.kind
        if not need.borrows:
            if view.vacancies.get(kind):
                saving = view.keeping.rules.reservations[kind].saving_nanos_per_hour
                offer.billing.nanos_per_hour -= saving
            return True
        if kind not in self._ranked:
            self._ranked[kind] = view.room.ranked(kind, self._cached_bytes)
        if machine := (free := view.room.first_fit(need, self._ranked[kind])):
            offer.cached_inputs.extend(self._cached.get(machine.id, ()))
        elif machine := next((m for m in self._ranked[kind] if m.could_hold(need)), None):
            if all(each.id in self._cached for each in view.room.able(need)):
                held = (set(self._cached[each.id]) for each in view.room.able(need))
                offer.cached_inputs.extend(sorted(set.intersection(*held)))
        else:
            return False
        standing, rate, fee = view.standing[machine.id], machine.nanos_per_hour, 0.0
        if standing.paid_for:
            self.marked_up.add(kind)
            rate = round(rate * machine.share(need) * (1 + view.markup(kind)))
        else:
            rental = view.keeping.rental(offer.billing, offer.placement.launch_seconds)
            fee = warm_fee(view.use.get((kind, False), Use()), rental, queued=free is None)
        offer.billing.CopyFrom(
            machines_pb2.Billing(
                nanos_per_hour=rate, fixed_nanos=to_nanos(fee), billed_startup_share=1
            )
        )
        offer.pool = view.pool_of(machine)
        standing.describe(offer.configuration)
        offer.load_bytes_per_second = offer.load_bytes_per_second or standing.load_bytes_per_second
        return True
