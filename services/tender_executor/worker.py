"""Carries attempts through their work and their teardown, each under a lease."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from tender.engines.work import Limits, Stopped
from tender.errors import Unreachable
from tender.runtime import logs
from tender.runtime.database import MICROS, now_us
from tender.runtime.leases import Lease, Leases
from tender.store import ObjectStore
from tender.v1 import executor_pb2 as pb
from tender_executor import schema
from tender_executor.dispatch import Dispatcher
from tender_executor.inputs import input_keys
from tender_executor.journal import Journal
from tender_executor.keeping import Keeping
from tender_executor.machines import input_labels, labels_on
from tender_executor.plans import tasks_of
from tender_executor.providers.interface import Attempt, Provider
from tender_executor.providers.outcomes import Failure, Success, failure_of, stored_outputs
from tender_executor.providers.progress import News, Progress
from tender_executor.runs import OUT_OF_TIME, waiting_tasks
from tender_executor.settings import ExecutorSettings
from tender_executor.transactions import Transactions, read_orders, run_folder

_log = logging.getLogger(__name__)


class _HandedOver(Stopped):
    """The attempt goes on, but in another worker."""


class Worker:
    """The body of the Celery task."""

    def __init__(
        self,
        settings: ExecutorSettings,
        transactions: Transactions,
        dispatcher: Dispatcher,
        keeping: Keeping,
        providers: Sequence[Provider],
        store: ObjectStore,
    ) -> None:
        self._settings = settings
        self._transactions = transactions
        self._dispatcher = dispatcher
        self._keeping = keeping
        self._providers = {provider.name: provider for provider in providers}
        self._store = store
        self._leases = Leases(transactions.database, schema.attempts, settings.lease_seconds)
        self._leave_at = math.inf

    def drain(self) -> None:
        """Let work go on for `drain_seconds`, and then leave it to the next worker."""
        self._leave_at = time.monotonic() + self._settings.drain_seconds

    def execute(self, attempt_id: str) -> None:
        """Safe to call twice, or for an attempt that is over."""
        try:
            with self._leases.claim(attempt_id) as lease:
                if lease is not None:
                    journal = Journal(
                        attempt_id,
                        lease,
                        self._transactions,
                        self._dispatcher,
                        self._keeping,
                        self._settings,
                    )
                    with logs.about(journal.row.contract_id):
                        self._carry_on(journal, self._attempt(journal, lease))
        except (Stopped, Unreachable) as error:
            _log.warning("%s is left to the next worker: %s", attempt_id, error)

    def _carry_on(self, journal: Journal, attempt: Attempt) -> None:
        provider = self._providers[attempt.configuration.provider]
        if journal.row.report is None:
            outcome = self._work(journal, provider, attempt)
            attempt.progress.end(completed=isinstance(outcome, Success))
            journal.conclude(outcome, attempt.progress.news())
            # The reason may quote the consumer's data, and stays out of the operator's log.
            _log.info("%s ended in %s", attempt.id, type(outcome).__name__.lower())
        try:
            gone = provider.tear_down(attempt)
        except Exception:
            _log.exception("the teardown of %s failed, and will be tried again", attempt.id)
            journal.postpone_teardown(requested=False)
            return
        if gone:
            journal.close()
        else:
            journal.postpone_teardown(requested=True)

    def _work(self, journal: Journal, provider: Provider, attempt: Attempt) -> Success | Failure:
        if journal.run_has_ended():
            return Failure("The run has ended.")
        journal.begin()
        _log.info("%s starts on %s", attempt.id, attempt.configuration.id)
        try:
            attempt.progress.check()
            provider.run(attempt)
            return stored_outputs(attempt, self._store)
        except _HandedOver:
            raise
        except Stopped:
            return Failure(OUT_OF_TIME)  # a run that has ended otherwise keeps its own reason
        except Exception as error:
            return failure_of(error, attempt.limits)

    def _attempt(self, journal: Journal, lease: Lease) -> Attempt:
        row, step = journal.row, pb.Step.FromString(journal.row.step)
        with self._transactions.database.reading() as connection:
            orders, at_us = read_orders(connection, row.contract_id), now_us(connection)
            job = pb.Plan.FromString(orders.plan).job
            submission, tasks = (
                pb.SubmitRunRequest.FromString(orders.submission),
                tasks_of(job, step),
            )
            inputs = input_keys(connection, submission, job, tasks)
            held = labels_on(connection, row.machine_id or row.id) if job.requirements else ()
        saved = dict(row.saved)
        stay = step.placement.kind and submission.HasField("retention")

        def save(values: Mapping[str, Any]) -> None:
            try:
                journal.save({**saved, **values})
            except (Stopped, Unreachable) as error:
                raise _HandedOver(str(error)) from error
            saved.update(values)

        return Attempt(
            id=row.id,
            contract_id=row.contract_id,
            configuration=step.configuration,
            job=job,
            tasks=tasks,
            inputs=inputs,
            folder=f"{run_folder(row.contract_id)}/{row.id}",
            labels=dict(submission.labels),
            deadline=datetime.fromtimestamp(orders.deadline_us / MICROS, UTC),
            limits=Limits(
                step.configuration.vcpus,
                step.configuration.memory_bytes,
                self._settings.max_result_size,
                self._settings.max_scratch_size,
            ),
            progress=Progress(
                waiting_tasks(step, row.number),
                limit_seconds=(orders.deadline_us - at_us) / MICROS,
                elapsed_seconds=(at_us - (row.billed_from_us or at_us)) / MICROS,
                startup_seconds=row.startup_seconds,
                guard=lambda: self._guard(lease),
                write=lambda news: _exchange(journal, news),
            ),
            saved=saved,
            save=save,
            machine_id=row.machine_id or row.id,
            placement=step.placement,
            input_labels=input_labels(job, orders.consumer_scope or "") if stay else {},
            retention_seconds=submission.retention.ToMicroseconds() / MICROS,
            machine_labels=held,
        )

    def _guard(self, lease: Lease) -> None:
        if lease.lost.is_set():
            raise _HandedOver("another worker has taken over")
        if time.monotonic() >= self._leave_at:
            raise _HandedOver("this worker is draining")


def _exchange(journal: Journal, news: News | None) -> None:
    """Tell the news, and hear whether to stop. Work goes on while the database is away."""
    try:
        if news is not None:
            journal.report(news)
        ended = journal.run_has_ended()
    except Stopped as error:
        raise _HandedOver(str(error)) from error
    except Unreachable as error:
        _log.warning("progress is not recorded: %s", error)
        return
    if ended:
        raise Stopped("the run has ended")
