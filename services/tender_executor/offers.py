"""The providers' offers, with the queue, the caps and the measured start-up times applied."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import sqlalchemy as sa

from tender.errors import TenderError
from tender.runtime.database import now_us
from tender.v1 import executor_pb2, job_pb2
from tender_executor import bills, schema
from tender_executor.dispatch import Backlog
from tender_executor.providers.interface import Menu, Pool, Provider
from tender_executor.schedule import Need, Room
from tender_executor.transactions import Transactions

_log = logging.getLogger(__name__)

_FRESH_SECONDS = 0.1
"""How long another process's change may go unseen. A reservation always looks again."""
_STARTUPS_FRESH_SECONDS = 5.0
_LEAST_STARTUPS, _MOST_STARTUPS = 3, 20

_attempts = schema.attempts.c
_STARTUPS = (
    sa.select(_attempts.step, _attempts.startup_seconds)
    .where(_attempts.ended_at_us > 0, _attempts.startup_seconds > 0, _attempts.takes == 1)
    .order_by(_attempts.ended_at_us.desc())
    .limit(200)
)


@dataclass(frozen=True)
class _View:
    """What many quotes in a row can share."""

    taken_at: float
    transactions: int
    backlog: Backlog
    headroom_nanos: Mapping[str, int]
    waits: dict[Need, float] = field(default_factory=dict)


class Offers:
    """Answers ListOffers."""

    def __init__(self, transactions: Transactions, providers: Sequence[Provider]) -> None:
        self._transactions = transactions
        self._providers = providers
        self.pools = list({provider.pool.name: provider.pool for provider in providers}.values())
        self._empty = Room(self.pools)
        self._view: _View | None = None
        self._startups: Mapping[tuple[str, str], list[float]] = {}
        self._startups_stale_at = 0.0

    def catalogue(self, job: job_pb2.Job) -> executor_pb2.ListOffersResponse:
        """What the providers offer and their pools could ever hold, whatever the queue."""
        answer = executor_pb2.ListOffersResponse()
        for provider in self._providers:
            menu, pool = _menu(provider, job), provider.pool.name
            fitting = [o for o in menu.offers if self._empty.fits(Need.of(pool, o.configuration))]
            for offer in fitting:
                answer.offers.append(offer)
                answer.offers[-1].pool = pool
            answer.refusals.extend(menu.refusals)
            if menu.offers and not fitting:
                answer.refusals.append(
                    f"{provider.name} needs more machines than the operator's cap"
                )
        return answer

    def current(
        self, job: job_pb2.Job, regions: Collection[str]
    ) -> executor_pb2.ListOffersResponse:
        """What can be had now."""
        view, listed = self._look(), self.catalogue(job)
        answer = executor_pb2.ListOffersResponse()
        refusals = dict.fromkeys(listed.refusals)
        needs = [Need.of(offer.pool, offer.configuration) for offer in listed.offers]
        if unknown := [need for need in needs if need not in view.waits]:
            view.waits.update(view.backlog.waits(unknown))
        for offer, need in zip(listed.offers, needs, strict=True):
            if objection := self._objection(offer, regions, view):
                refusals[objection] = None
                continue
            offer.queue_seconds = view.waits[need]
            measured = self._startups.get(_kind(offer), ())
            if len(measured) >= _LEAST_STARTUPS:
                offer.startup_seconds[:] = measured
            answer.offers.append(offer)
        answer.refusals.extend(refusals)
        for pool in self.pools:
            answer.pools.add(
                name=pool.name, vcpus=pool.vcpus, memory_bytes=pool.memory_bytes, nodes=pool.nodes
            )
        return answer

    def _objection(
        self, offer: executor_pb2.Offer, regions: Collection[str], view: _View
    ) -> str | None:
        place = offer.configuration
        if regions and place.region not in regions:
            return f"{place.provider} is in region {place.region}, which the job does not allow"
        headroom = view.headroom_nanos.get(offer.pool)
        if headroom is not None and headroom <= bills.cost_nanos(offer.billing, 0):
            pool = next(pool for pool in self.pools if pool.name == offer.pool)
            return f"{bills.cap_in_words(pool)} leaves too little"
        return None

    def _look(self) -> _View:
        view, now, transactions = self._view, time.monotonic(), self._transactions.count
        if view and view.transactions == transactions and now - view.taken_at < _FRESH_SECONDS:
            return view
        with self._transactions.database.reading() as connection:
            at_us = now_us(connection)
            capped: list[Pool] = [pool for pool in self.pools if pool.spend_cap_nanos]
            headroom = {pool.name: bills.headroom_nanos(connection, pool, at_us) for pool in capped}
            view = _View(now, transactions, Backlog(connection, at_us, self.pools), headroom)
            if now >= self._startups_stale_at:
                self._startups_stale_at = now + _STARTUPS_FRESH_SECONDS
                self._startups = _measured_startups(connection)
        self._view = view
        return view


def _menu(provider: Provider, job: job_pb2.Job) -> Menu:
    """One provider's trouble must not take the others' offers away."""
    try:
        return provider.offers(job)
    except TenderError as error:
        return Menu(refusals=[f"{provider.name}: {error}"])
    except Exception:
        _log.exception("%s could not list its offers", provider.name)
        return Menu(refusals=[f"{provider.name} could not list its offers"])


def _kind(chosen: executor_pb2.Offer | executor_pb2.Step) -> tuple[str, str]:
    return chosen.configuration.provider, chosen.configuration.engine


def _measured_startups(connection: sa.Connection) -> dict[tuple[str, str], list[float]]:
    found = defaultdict(list)
    for step, seconds in connection.execute(_STARTUPS):
        found[_kind(executor_pb2.Step.FromString(step))].append(seconds)
    return {kind: sorted(latest[:_MOST_STARTUPS]) for kind, latest in found.items()}
