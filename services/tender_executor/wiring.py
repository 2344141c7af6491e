"""Puts the executor together."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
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
from tender.v1 import executor_pb2
from tender_executor.dispatch import Dispatcher
from tender_executor.handlers import Handlers
from tender_executor.heartbeat import BEAT_SECONDS, Heartbeat, beat
from tender_executor.neighbours import Neighbours
from tender_executor.offers import Offers
from tender_executor.providers.interface import Provider, Site
from tender_executor.providers.local import LocalProvider
from tender_executor.runs import Runs
from tender_executor.settings import ExecutorSettings
from tender_executor.sweeping import Sweeper, live_attempt_ids
from tender_executor.transactions import Transactions
from tender_executor.worker import Worker

__all__ = ["SERVICE"]

_EXECUTE = "executor.execute"
_BEAT = "executor.beat"
_MIGRATIONS = Path(__file__).with_name("migrations")

MakeProviders = Callable[[ExecutorSettings, Site], Sequence[Provider]]


def configured_providers(settings: ExecutorSettings, site: Site) -> list[Provider]:
    """Where a provider is registered."""
    providers: list[Provider] = []
    if settings.local.enabled:
        providers.append(LocalProvider(settings.local, site))
    if settings.aws:
        from tender_executor.providers.aws.providers import aws_providers

        providers += aws_providers(settings.aws, site)
    return providers


@dataclass(frozen=True)
class _Parts:
    app: Celery
    transactions: Transactions
    site: Site
    providers: Sequence[Provider]
    offers: Offers
    dispatcher: Dispatcher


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

        sweeper = Sweeper(settings, transactions, parts.dispatcher, parts.site.store)
        stack.enter_context(every(settings.sweep_seconds, sweeper.sweep, "executor-sweeper"))
        stack.enter_context(every(5 * settings.sweep_seconds, sweeper.clean, "executor-cleaner"))
        handlers = Handlers(transactions, offers, Runs(transactions, offers, parts.dispatcher))
        descriptor = executor_pb2.DESCRIPTOR.services_by_name["ExecutorService"]
        keys = fixed_keys({Role.AGENT: settings.agent_key_hashes})
        address = stack.enter_context(serving(settings, keys, [(descriptor, handlers)], trouble))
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
        transactions = Transactions(database, partial(ring, app, _EXECUTE), shared=shared)
        installation = transactions.installation()
        # Executors may share `work_dir`, and each reaps only its own part of it.
        work_dir = (settings.work_dir or Path(tempfile.gettempdir())) / f"tender-{installation}"
        site = Site(installation, open_store(settings.store), work_dir.resolve())
        providers = make_providers(settings, site)
        pools = list({provider.pool.name: provider.pool for provider in providers}.values())
        neighbours = Neighbours(settings.host_dir, installation)
        dispatcher = Dispatcher(pools, settings.hold_seconds, neighbours)
        offers = Offers(transactions, providers, dispatcher)
        yield _Parts(app, transactions, site, providers, offers, dispatcher)


@contextmanager
def _working(settings: ExecutorSettings, parts: _Parts) -> Iterator[WorkerState]:
    worker = Worker(
        settings, parts.transactions, parts.dispatcher, parts.providers, parts.site.store
    )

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
