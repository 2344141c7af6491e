"""The agent's Celery tasks, and waiting for them no longer than a quote can."""

from __future__ import annotations

import importlib
import logging
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from celery import Celery

from tender.runtime.settings import MEMORY_BROKER
from tender.runtime.workers import WorkerState, make_app, working
from tender_agent.quoting.offers import Deadline
from tender_agent.quoting.plan_problem import Document, solve_layouts
from tender_agent.settings import AgentSettings

_log = logging.getLogger(__name__)
_RISK = "agent.solve_risk"
_PLAN = "agent.plan_workflow"
_PLANNING_GRACE_SECONDS = 2.0
"""For the broker, and for a worker that has yet to import the planner."""
_PLANNER = "tender.core.planning"
_WAITERS = 16
_POLL_SECONDS = 0.005


def _solve_risk(problem: Document) -> Document:
    from tender.core.risk import solve_json  # brings in scipy

    return solve_json(problem)


def _app(settings: AgentSettings) -> Celery:
    broker_url = settings.broker_url.get_secret_value()
    app = make_app("tender.agent", broker_url, settings.tls_ca, results=True)
    app.task(name=_RISK, shared=False)(_solve_risk)
    app.task(name=_PLAN, shared=False)(solve_layouts)
    return app


@contextmanager
def work(settings: AgentSettings) -> Iterator[WorkerState]:
    """A worker. Its tasks are pure functions, so it needs no database and calls no peer."""
    for module in ("tender.core.risk_search", _PLANNER):
        importlib.import_module(module)  # now, and not inside the first quote's time limit
    with _app(settings) as app, working(app, settings.worker_threads) as state:
        yield state


class Solvers:
    """Sends problems to the workers. An answer of None means late or failed: use the fallback."""

    def __init__(self, settings: AgentSettings) -> None:
        self._settings = settings
        self._app = _app(settings)
        # A broker that hangs then holds up one of these threads, and not the quote.
        self._waiters = ThreadPoolExecutor(_WAITERS, "solver")
        self._own_worker = ExitStack()
        self._needs_worker = settings.broker_url.get_secret_value() == MEMORY_BROKER
        self._lock = threading.Lock()

    def risk(self, problem: Document, deadline: Deadline) -> Document | None:
        return self._solve(_RISK, problem, min(self._settings.risk_seconds, deadline.share(0.6)))

    def plans(self, problem: Document, deadline: Deadline) -> Document | None:
        seconds = min(problem["seconds"] + _PLANNING_GRACE_SECONDS, deadline.share(0.7))
        return self._solve(_PLAN, problem, seconds)

    def expect_plans(self) -> None:
        """Start the in-memory worker now, while the quote waits for its estimates."""
        if self._needs_worker:
            self._waiters.submit(self._start_own_worker)
            self._waiters.submit(importlib.import_module, _PLANNER)

    def close(self) -> None:
        self._waiters.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._needs_worker = False
            self._own_worker.close()

    def _solve(self, task: str, problem: Document, seconds: float) -> Document | None:
        waiting = self._waiters.submit(self._send, task, problem, seconds)
        try:
            return waiting.result(seconds)
        except Exception as error:  # whatever the broker or the task raised, there is a fallback
            waiting.cancel()
            _log.warning("%s gave no answer within %.2f s: %r", task, seconds, error)
            return None

    def _start_own_worker(self) -> None:
        # An agent that never needs its in-memory worker is spared the time to start it.
        with self._lock:
            if self._needs_worker:
                self._own_worker.enter_context(working(self._app, self._settings.worker_threads))
                self._needs_worker = False

    def _send(self, task: str, problem: Document, seconds: float) -> Document:
        self._start_own_worker()
        result = self._app.send_task(task, [problem], expires=seconds)
        try:
            answer: Document = result.get(seconds, interval=_POLL_SECONDS)
            return answer
        finally:
            result.forget()
