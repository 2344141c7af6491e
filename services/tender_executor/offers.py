"""The providers' offers, with the queue, the caps and the measured start-up times applied."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean

import sqlalchemy as sa

from tender.errors import TenderError
from tender.fleet.demand import Bearing
from tender.fleet.placement import Need, Pool, Room
from tender.runtime.database import now_us
from tender.v1 import executor_pb2, job_pb2
from tender_executor import bills, idle_costs, schema
from tender_executor.dispatch import Backlog, Dispatcher, need_of
from tender_executor.keeping import Keeping
from tender_executor.machines import HOSTS, Roster
from tender_executor.neighbours import Load
from tender_executor.package_offers import Installs, without_unequipped
from tender_executor.packages.supply import Packages
from tender_executor.providers.interface import PYTHON, Menu, Provider
from tender_executor.providers.local import LocalProvider
from tender_executor.transactions import Transactions
from tender_executor.warm_offers import FleetView, WarmOffers

_log = logging.getLogger(__name__)

_FRESH_SECONDS = 0.1
"""How long another process's change may go unseen. A reservation always looks again."""
_STARTUPS_FRESH_SECONDS = 5.0
_LEAST_STARTUPS, _MOST_STARTUPS = 3, 20

_attempts = schema.attempts.c
_STARTUPS = (
    sa.select(_attempts.step, _attempts.report, _attempts.queue_seconds, _attempts.startup_seconds)
    .where(_attempts.ended_at_us > 0, _attempts.startup_seconds > 0, _attempts.takes == 1)
    .order_by(_attempts.ended_at_us.desc())
    .limit(200)
)

_Start = tuple[str, str, bool]
"""A provider, an engine, and whether the machine was standing."""


@dataclass(frozen=True)
class _View:
    """What many quotes in a row can share."""

    taken_at: float
    transactions: int
    backlog: Backlog
    headroom_nanos: Mapping[str, int]
    neighbours: Load
    fleet: FleetView
    loads: dict[Need, executor_pb2.Offer] = field(default_factory=dict)
    """The fields of an offer that depend on other work."""


class Offers:
    """Answers ListOffers."""

    def __init__(
        self,
        transactions: Transactions,
        providers: Sequence[Provider],
        dispatcher: Dispatcher,
        roster: Roster,
        keeping: Keeping,
        greatest_markup: float,
        packages: Packages,
    ) -> None:
        self._transactions, self._packages = transactions, packages
        self._providers = providers
        self._dispatcher = dispatcher
        self._roster, self._keeping, self._greatest_markup = roster, keeping, greatest_markup
        self._bearings = defaultdict[str, Bearing](Bearing)
        self._pools = dispatcher.pools
        self._empty = Room(self._pools)
        self._view: _View | None = None
        self._startups: Mapping[_Start, list[float]] = {}
        self._startups_stale_at = 0.0

    def catalogue(self, job: job_pb2.Job) -> executor_pb2.ListOffersResponse:
        """What the providers offer and their pools could ever hold, whatever the queue."""
        answer = executor_pb2.ListOffersResponse()
        for provider, menu in self._menus(job):
            pool, fitting = provider.pool.name, self._fitting(provider, menu)
            for listed in fitting:
                answer.offers.append(listed)
                offer = answer.offers[-1]
                offer.pool, start = pool, _start_of(offer)
                if measured := self._startups.get(start):
                    offer.startup_seconds[:] = measured
                if offer.placement.kind and (cold := self._startups.get((*start[:2], False))):
                    offer.placement.launch_seconds = fmean(cold)
            answer.refusals.extend(menu.refusals)
            if menu.offers and not fitting:
                answer.refusals.append(
                    f"{provider.name} needs more machines than the operator's cap"
                )
        _name_fallbacks(answer.offers)
        return answer

    def _menus(self, job: job_pb2.Job) -> list[tuple[Provider, Menu]]:
        menus = [(each, _menu(each, job, partial(each.offers, job))) for each in self._providers]
        deferred = [(each, menu.last_resort) for each, menu in menus if menu.last_resort]
        offers = (offer for each in menus for offer in self._fitting(*each)) if deferred else ()
        served = {o.configuration.region for o in offers if job_pb2.WORK_KIND_SQL in o.kinds}
        return menus + [
            (p, _menu(p, job, last.menu)) for p, last in deferred if last.region not in served
        ]

    def _fitting(self, provider: Provider, menu: Menu) -> list[executor_pb2.Offer]:
        return [o for o in menu.offers if self._empty.pool_fits(need_of(provider.pool.name, o))]

    def current(
        self, request: executor_pb2.ListOffersRequest, seconds: float
    ) -> executor_pb2.ListOffersResponse:
        """What can be had now, said within so many seconds."""
        job, scope = request.job, request.consumer_scope
        view, listed = self._look(), self.catalogue(job)
        installs = Installs(self._packages, request, listed.offers, seconds)
        if job.requirements:  # Much may have been sold while the index answered.
            view = self._look()
        warm = WarmOffers(view.fleet, self._transactions.database, job, scope, installs.labels)
        answer = executor_pb2.ListOffersResponse()
        refusals = dict.fromkeys(listed.refusals)
        needs = [need_of(offer.pool, offer) for offer in listed.offers]
        if unknown := [need for need in needs if need not in view.loads]:
            view.loads.update(self._loads(view, unknown))
        for offer, need in zip(listed.offers, needs, strict=True):
            objection = self._objection(offer, request.regions, view) or installs.refusal(offer)
            if objection:
                refusals[objection] = None
            elif not need.kind or warm.complete(offer, need):
                offer.MergeFrom(view.loads[need])
                installs.add_time(offer)
                answer.offers.append(offer)
        for kind in warm.marked_up:
            self._bearings[kind].quoted(request.consumer_scope, time.monotonic())
        answer.refusals.extend(refusals)
        answer.pools.extend(view.fleet.pools)
        for pool in (pool for pool in self._pools if pool.name != HOSTS):
            answer.pools.add(
                name=pool.name, vcpus=pool.vcpus, memory_bytes=pool.memory_bytes, nodes=pool.nodes
            )
        return answer

    def note_sale(self, steps: Iterable[executor_pb2.Step], consumer_scope: str) -> None:
        for kind in {step.placement.kind for step in steps if step.placement.borrows}:
            self._bearings[kind].sold(consumer_scope)

    def _loads(self, view: _View, needs: Sequence[Need]) -> dict[Need, executor_pb2.Offer]:
        backlog, others = view.backlog, view.neighbours
        loads = {n: executor_pb2.Offer(queue_seconds=s) for n, s in backlog.waits(needs).items()}
        for need, seconds in (backlog.short_waits(needs) or {}).items():
            loads[need].overtaking.step_seconds = backlog.hold_seconds
            loads[need].overtaking.queue_seconds = seconds
        if others.most_threads:
            own, slowdown = backlog.load(LocalProvider.name), self._dispatcher.neighbours.slowdown
            for need in (need for need in needs if need.pool == LocalProvider.name):
                sharing = loads[need].sharing
                threads = min(own.threads + need.amounts[0], own.most_threads)
                sharing.slowdown, sharing.seconds = (
                    slowdown(threads, others.threads),
                    others.seconds,
                )
                sharing.greatest_slowdown = slowdown(own.most_threads, others.most_threads)
        return loads

    def _objection(
        self, offer: executor_pb2.Offer, regions: Collection[str], view: _View
    ) -> str | None:
        place = offer.configuration
        if regions and place.region not in regions:
            return f"{place.provider} is in region {place.region}, which the job does not allow"
        headroom = view.headroom_nanos.get(offer.pool)
        if headroom is not None and headroom <= bills.cost_nanos(offer.billing, 0):
            pool = next(pool for pool in self._pools if pool.name == offer.pool)
            return f"{bills.cap_in_words(pool)} leaves too little"
        return None

    def _look(self) -> _View:
        view, now, transactions = self._view, time.monotonic(), self._transactions.count
        if view and view.transactions == transactions and now - view.taken_at < _FRESH_SECONDS:
            return view
        standing, reserved = self._roster.standing(), self._keeping.rules.reservations
        with self._transactions.database.reading() as connection:
            at_us = now_us(connection)
            capped: list[Pool] = [pool for pool in self._pools if pool.spend_cap_nanos]
            headroom = {pool.name: bills.headroom_nanos(connection, pool, at_us) for pool in capped}
            backlog = self._dispatcher.backlog(connection, at_us, standing)
            use = idle_costs.recent_use(connection, at_us) if standing else {}
            vacancies, room = idle_costs.vacancies(connection, reserved), backlog.room()
            fleet = FleetView(
                self._keeping, self._greatest_markup, self._bearings, standing, room, use, vacancies
            )
            others = self._dispatcher.neighbours.others()
            view = _View(now, transactions, backlog, headroom, others, fleet)
            if now >= self._startups_stale_at:
                self._startups_stale_at = now + _STARTUPS_FRESH_SECONDS
                # A long burst leaves no quiet one among the latest, and then the last are kept.
                self._startups = {**self._startups, **_measured_startups(connection)}
        self._view = view
        return view


def _menu(provider: Provider, job: job_pb2.Job, ask: Callable[[], Menu]) -> Menu:
    """One provider's trouble must not take the others' offers away."""
    try:
        return without_unequipped(provider.name, ask(), job)
    except TenderError as error:
        return Menu(refusals=[f"{provider.name}: {error}"])
    except Exception:
        _log.exception("%s could not list its offers", provider.name)
        return Menu(refusals=[f"{provider.name} could not list its offers"])


def _name_fallbacks(offers: Sequence[executor_pb2.Offer]) -> None:
    """Should every host be lost, a step moves to the most similar machine in its region."""
    others = [o.configuration for o in offers if o.pool != HOSTS and not o.placement.borrows]
    for offer in offers if others else ():
        if offer.pool == HOSTS:
            own = offer.configuration
            alike = (c for c in others if (c.engine, c.region) == (own.engine, own.region))
            ranked = [
                (max(own.memory_bytes - c.memory_bytes, 0), abs(c.vcpus - own.vcpus), c.id)
                for c in alike
                if not c.spot
            ]
            offer.fallback_configuration_id = min(ranked)[2] if ranked else ""


def _start_of(chosen: executor_pb2.Offer | executor_pb2.Step) -> _Start:
    return chosen.configuration.provider, chosen.configuration.engine, chosen.placement.borrows


def _measured_startups(connection: sa.Connection) -> dict[_Start, list[float]]:
    """On this host, only those of quiet moments: a quote counts load and installs apart."""
    found = defaultdict(list)
    for stored, report, queue_seconds, seconds in connection.execute(_STARTUPS):
        step = executor_pb2.Step.FromString(stored)
        loaded = step.busy or queue_seconds or executor_pb2.Attempt.FromString(report).crowded
        apart = loaded and step.configuration.provider == LocalProvider.name
        if not (apart or PYTHON in step.configuration.settings):
            found[_start_of(step)].append(seconds)
    enough = {kind: latest for kind, latest in found.items() if len(latest) >= _LEAST_STARTUPS}
    return {kind: sorted(latest[:_MOST_STARTUPS]) for kind, latest in enough.items()}
