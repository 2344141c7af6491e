"""Puts the executor together."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from celery import Celery

from tender.capacity import LEAST_FREE_BYTES, free_bytes
from tender.runtime.keys import Role, fixed_keys
from tender.runtime.migrations import open_database
from tender.runtime.periodic import every
from tender.runtime.server import serving
from tender.runtime.service import Service
from tender.runtime.settings import MEMORY_BROKER
from tender.runtime.workers import WorkerState, make_app, ring, working
from tender.store import open_store
from tender.v1 import executor_pb2, fleet_pb2
from tender_executor.dispatch import Dispatcher
from tender_executor.handlers import FleetHandlers, Handlers
from tender_executor.heartbeat import BEAT_SECONDS, Heartbeat, beat
from tender_executor.hosts.assignments import Assignments
from tender_executor.hosts.handlers import HostHandlers
from tender_executor.hosts.listener import Listener
from tender_executor.hosts.membership import Membership
from tender_executor.hosts.provider import HostProvider
from tender_executor.keeping import Keeping
from tender_executor.machines import Roster
from tender_executor.neighbours import Neighbours
from tender_executor.offers import Offers
from tender_executor.packages.supply import Packages
from tender_executor.providers.cluster import ClusterProvider
from tender_executor.providers.interface import Keeper, KeepingRules, Provider, Site
from tender_executor.providers.local import LocalProvider
from tender_executor.runs import Runs
from tender_executor.settings import ExecutorSettings
from tender_executor.sweeping import Sweeper, live_attempt_ids
from tender_executor.tending import Tending
from tender_executor.transactions import Transactions
from tender_executor.worker import Worker

__all__ = ["SERVICE"]

_EXECUTE = "executor.execute"
_TEND = "executor.tend"
_BEAT = "executor.beat"
_MIGRATIONS = Path(__file__).with_name("migrations")

MakeProviders = Callable[[ExecutorSettings, Site], Sequence[Provider]]


def configured_providers(settings: ExecutorSettings, site: Site) -> list[Provider]:
    """Where a provider is registered."""
    providers: list[Provider] = []
    if settings.local.enabled:
        providers.append(LocalProvider(settings.local, site, settings.host_dir))
    if settings.aws:
        from tender_executor.providers.aws.providers import aws_providers

        providers += aws_providers(settings.aws, site)
    if settings.cluster:
        providers.append(ClusterProvider(settings.cluster, site))
    return providers


@dataclass(frozen=True)
class _Parts:
    app: Celery
    transactions: Transactions
    site: Site
    providers: Sequence[Provider]
    offers: Offers
    dispatcher: Dispatcher
    keeping: Keeping
    assignments: Assignments


@contextmanager
def serve(
    settings: ExecutorSettings, make_providers: MakeProviders = configured_providers
) -> Iterator[str]:
    """Serve gRPC and sweep; on the in-memory broker, work too."""
    with _parts(settings, make_providers) as parts, ExitStack() as stack:
        transactions, offers = parts.transactions, parts.offers
        database = transactions.database
        heartbeat = Heartbeat(database, partial(ring, parts.app, _BEAT), settings.worker_threads)
        if settings.broker_url.get_secret_value() == MEMORY_BROKER:
            stack.enter_context(_working(settings, parts))
        else:
            stack.enter_context(every(BEAT_SECONDS, heartbeat.ask, "executor-heartbeat"))

        def trouble() -> str | None:
            if settings.local.enabled and free_bytes(parts.site.work_dir) < LEAST_FREE_BYTES:
                return "Its disk is full."
            return database.trouble() or heartbeat.trouble()

        sweeper = Sweeper(settings, transactions, parts.dispatcher, parts.keeping, parts.site.store)
        stack.enter_context(every(settings.sweep_seconds, sweeper.sweep, "executor-sweeper"))
        stack.enter_context(every(5 * settings.sweep_seconds, sweeper.clean, "executor-cleaner"))
        stack.enter_context(every(60 * settings.sweep_seconds, sweeper.book, "executor-books"))
        handlers = Handlers(transactions, offers, Runs(transactions, offers, parts.dispatcher))
        services = [
            (executor_pb2.DESCRIPTOR.services_by_name["ExecutorService"], handlers),
            (
                fleet_pb2.DESCRIPTOR.services_by_name["FleetService"],
                stack.enter_context(_hosting(settings, parts)),
            ),
        ]
        keys = fixed_keys({Role.AGENT: settings.agent_key_hashes})
        address = stack.enter_context(serving(settings, keys, services, trouble))
        stack.callback(transactions.changes.close)
        yield address


@contextmanager
def work(
    settings: ExecutorSettings, make_providers: MakeProviders = configured_providers
) -> Iterator[WorkerState]:
    """Execute, tear down and reap."""
    with _parts(settings, make_providers) as parts, _working(settings, parts) as state:
        yield state


@contextmanager
def _parts(settings: ExecutorSettings, make_providers: MakeProviders) -> Iterator[_Parts]:
    app = make_app("tender-executor", settings.broker_url.get_secret_value(), settings.tls_ca)
    url = settings.database_url.get_secret_value()
    with open_database(url, "executor", _MIGRATIONS) as database:
        shared = settings.broker_url.get_secret_value() != MEMORY_BROKER or not database.is_sqlite
        transactions = Transactions(
            database, partial(ring, app, _EXECUTE), partial(ring, app, _TEND), shared=shared
        )
        installation = transactions.installation()
        # Executors may share `work_dir`, and each reaps only its own part of it.
        work_dir = (settings.work_dir or Path(tempfile.gettempdir())) / f"tender-{installation}"
        packages = Packages(settings.packages, work_dir)
        site = Site(installation, open_store(settings.store), work_dir.resolve(), packages)
        roster, assignments = Roster(transactions), Assignments(transactions, shared=shared)
        hosts = HostProvider(roster, assignments, settings.hosts.region, site)
        providers = [*make_providers(settings, site), hosts]
        rules = next((p.rules for p in providers if isinstance(p, Keeper)), KeepingRules())
        pools = list({provider.pool.name: provider.pool for provider in providers}.values())
        neighbours = Neighbours(settings.host_dir, installation)
        dispatcher = Dispatcher(pools, settings.hold_seconds, neighbours, rules.reservations)
        keeping, markup = Keeping(rules, pools), settings.max_idle_markup
        offers = Offers(transactions, providers, dispatcher, roster, keeping, markup, packages)
        with closing(assignments), closing(packages):
            yield _Parts(
                app, transactions, site, providers, offers, dispatcher, keeping, assignments
            )


@contextmanager
def _hosting(settings: ExecutorSettings, parts: _Parts) -> Iterator[FleetHandlers]:
    transactions, assignments = parts.transactions, parts.assignments
    lost_seconds = settings.hosts.lost_seconds
    membership = Membership(transactions, parts.dispatcher, assignments, lost_seconds)
    handlers = HostHandlers(membership, assignments, parts.site.store)
    listener = Listener(settings, transactions, handlers)

    def watch() -> None:
        if listener.is_open or listener.open_if_invited():
            membership.lose_the_silent()

    with closing(listener), every(lost_seconds / 10, watch, "executor-hosts"):
        yield FleetHandlers(transactions, parts.dispatcher, membership, listener)


@contextmanager
def _working(settings: ExecutorSettings, parts: _Parts) -> Iterator[WorkerState]:
    shared = settings, parts.transactions, parts.dispatcher, parts.keeping, parts.providers
    worker, tending = Worker(*shared, parts.site.store), Tending(*shared)

    @parts.app.task(name=_TEND, shared=False)
    def tend(machine_id: str) -> None:
        tending.tend(machine_id)

    @parts.app.task(name=_EXECUTE, shared=False)
    def execute(attempt_id: str) -> None:
        worker.execute(attempt_id)

    @parts.app.task(name=_BEAT, shared=False)
    def answer() -> None:
        beat(parts.transactions.database)

    with ExitStack() as stack:
        state = stack.enter_context(working(parts.app, settings.worker_threads))
        for provider in parts.providers:
            reap = partial(provider.reap, partial(live_attempt_ids, parts.transactions))
            stack.enter_context(every(settings.reap_seconds, reap, f"{provider.name}-reaper"))
        stack.callback(worker.drain)
        yield state


SERVICE = Service(ExecutorSettings, serve, work)
