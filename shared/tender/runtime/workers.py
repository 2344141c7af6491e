"""Celery apps and their workers, in memory or on Redis.

Workers use threads: jobs run in subprocesses, and numpy and scipy release the interpreter.
Declare tasks with `@app.task(name=..., shared=False)`, or one agent runs another's code.
"""

from __future__ import annotations

import logging
import secrets
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from celery import Celery, bootsteps
from celery.app.utils import Settings
from celery.concurrency.thread import TaskPool
from celery.loaders.base import BaseLoader

from tender.errors import BadInput
from tender.runtime import memory_broker, redis_urls
from tender.runtime.settings import MEMORY_BROKER

_log = logging.getLogger(__name__)


class _OwnSettings(Settings):
    """The stock class lets `CELERY_BROKER_URL` and three more variables overrule an app."""

    @property
    def broker_url(self) -> Any:
        return self["broker_url"]

    @property
    def result_backend(self) -> Any:
        return self["result_backend"]

    broker_read_url = broker_write_url = broker_url


class _Loader(BaseLoader):
    """Takes the place of `CELERY_LOADER`, and reads no `CELERY_CONFIG_MODULE`."""

    def read_configuration(self, env: str = "") -> dict[str, Any]:
        return {}


class _App(Celery):
    """Deaf to the variables that configure another Celery application in the same environment."""

    def __init__(self, name: str, broker: str, backend: str | None) -> None:
        super().__init__(name, _Loader, backend, broker=broker, set_as_current=False, fixups=[])
        # Celery names its settings class outright, so there is nothing to override.
        object.__setattr__(self.conf, "__class__", _OwnSettings)

    def task(self, *arguments: Any, **options: Any) -> Any:
        # Under FORKED_BY_MULTIPROCESSING, a lazy task is given to every app in the process.
        options["lazy"] = False
        return super().task(*arguments, **options)


def make_app(
    name: str, broker_url: str, authority: Path | None = None, *, results: bool = False
) -> Celery:
    """An app with one queue, called `name`. A URL that ends in `#WORD` gets a queue of its own.

    `authority` is the service's `tls_ca`.
    """
    broker_url, _, tenant = broker_url.partition("#")
    in_memory = broker_url == MEMORY_BROKER
    if not in_memory and not broker_url.startswith(redis_urls.SCHEMES):
        raise BadInput(f"broker_url must be {MEMORY_BROKER} or redis://HOST:PORT/DB.")
    if in_memory:  # that broker is one for the whole process
        tenant = secrets.token_hex(4)
    broker_url, tls = redis_urls.split_tls(broker_url, authority)
    backend = ("cache+memory://" if in_memory else broker_url) if results else None
    broker = "localhost" if in_memory else broker_url  # a scheme would overrule the transport
    app = _App(name, broker, backend)
    redis_options = {"socket_timeout": 5, "socket_connect_timeout": 2, "max_retries": 0}
    app.conf.update(
        task_default_queue=f"{name}.{tenant}" if tenant else name,
        broker_transport=memory_broker.TRANSPORT if in_memory else None,
        broker_transport_options={} if in_memory else redis_options,
        broker_use_ssl=tls,
        redis_backend_use_ssl=tls,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        task_publish_retry=False,
        task_ignore_result=not results,
        result_expires=300,
        result_backend_thread_safe=in_memory,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=True,
        worker_hijack_root_logger=False,
        worker_prefetch_multiplier=0,
    )
    return app


def ring(app: Celery, task: str, *arguments: object) -> None:
    """Tell a worker that a row has work. A lost message is harmless: a sweeper rings again."""
    try:
        app.send_task(task, arguments, ignore_result=True, expires=60)
    except Exception as error:  # kombu and redis raise many kinds, and none matters here
        _log.warning("the broker did not take %s: %s", task, error)


class _Threads(TaskPool):
    """The stock pool looks tasks up in `current_app`, which is wrong when a process has several."""

    # Celery keeps this for the whole process, where it would forbid a service to await a result.
    task_join_will_block = False

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.executor = ThreadPoolExecutor(self.limit, "task", options["app"].set_current)

    def on_apply(self, *arguments: Any, **options: Any) -> Any:
        with suppress(RuntimeError):  # draining: the message is dropped, like any lost doorbell
            return super().on_apply(*arguments, **options)


@dataclass
class WorkerState:
    """How a worker is doing. One whose broker is away keeps trying, and is neither of these."""

    ready: threading.Event = field(default_factory=threading.Event)
    """Set once it has reached its broker and takes tasks."""
    ended: threading.Event = field(default_factory=threading.Event)


@contextmanager
def working(app: Celery, threads: int) -> Iterator[WorkerState]:
    """Run a worker in this process. Leaving takes no more tasks and waits for those that run.

    Celery's own stop waits out a poll of two seconds, which a user of the CLI would feel.
    """
    state = WorkerState()
    worker = cast(Any, app).WorkController(
        ready_callback=lambda _: state.ready.set(),
        pool_cls=_Threads,
        concurrency=threads,
        use_eventloop=False,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
    )

    def run() -> None:
        app.set_current()
        try:
            worker.start()
        finally:  # Celery has logged why
            state.ended.set()

    threading.Thread(target=run, name=f"{app.main}-worker", daemon=True).start()
    try:
        yield state
    finally:
        worker.consumer.blueprint.state = cast(Any, bootsteps).CLOSE
        worker.pool.executor.shutdown(cancel_futures=True)
