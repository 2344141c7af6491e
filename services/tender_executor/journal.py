"""What a worker writes about the attempt that it holds. Every write first proves the lease."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from tender.engines.work import Stopped
from tender.runtime.database import MICROS, NOW_US
from tender.runtime.leases import Lease
from tender.v1 import executor_pb2 as pb
from tender_executor import bills, schema
from tender_executor.dispatch import Dispatcher
from tender_executor.keeping import Keeping
from tender_executor.providers.outcomes import Failure, Success
from tender_executor.providers.progress import News, storable
from tender_executor.runs import end_run, fall_back
from tender_executor.schema import StepState
from tender_executor.settings import ExecutorSettings
from tender_executor.transactions import Change, Row, Transactions, read_run, read_steps

_ATTEMPT = sa.select(schema.attempts).where(schema.attempts.c.id == sa.bindparam("attempt"))
_LONGEST_TEARDOWN_PAUSE_SECONDS = 30


class Journal:
    """One attempt's row, and its effects on the step and the run."""

    def __init__(
        self,
        attempt_id: str,
        lease: Lease,
        transactions: Transactions,
        dispatcher: Dispatcher,
        keeping: Keeping,
        settings: ExecutorSettings,
    ) -> None:
        self._id = attempt_id
        self._lease = lease
        self._transactions = transactions
        self._dispatcher = dispatcher
        self._keeping = keeping
        self._settings = settings
        with transactions.database.reading() as connection:
            self.row = self._read(connection)
            """As it was when this worker took it."""
        self._run, self._position = self.row.contract_id, self.row.position
        self._step = pb.Step.FromString(self.row.step)
        self._began_crowded = self._is_crowded()

    def begin(self) -> None:
        """Start the bill, unless an earlier worker has."""
        started = {"takes": self.row.takes + 1, "billed_from_us": self.row.billed_from_us or NOW_US}
        with self._writing(durable=False, **started):
            pass

    def save(self, saved: dict[str, object]) -> None:
        with self._writing(saved=saved):
            pass

    def report(self, news: News) -> None:
        with self._writing(durable=False, startup_seconds=news.startup_seconds) as change:
            self._write_news(change, news)

    def run_has_ended(self) -> bool:
        with self._transactions.database.reading() as connection:
            return read_run(connection, self._run).ends_at_us is None

    def conclude(self, outcome: Success | Failure, news: News) -> None:
        """Record how the work ended. From here on the attempt is only torn down."""
        report = pb.Attempt(
            tasks=self._step.tasks,
            configuration=self._step.configuration,
            crowded=self._began_crowded or self._is_crowded(),
            warm=self._step.placement.borrows,
            completed=isinstance(outcome, Success),
            queue_seconds=self.row.queue_seconds,
            startup_seconds=news.startup_seconds or 0,
            work_seconds=sum(task.seconds for task in news.tasks),
            exhausted=isinstance(outcome, Failure) and outcome.exhausted,
        )
        if transfers := news.transfers:
            report.load_seconds = transfers.load_seconds
            report.fetched_bytes = transfers.fetched_bytes
        written = report.SerializeToString()
        with self._writing(report=written, startup_seconds=news.startup_seconds) as change:
            if self.row.machine_id:
                billed = self._keeping.conclude(change, self._read(change.connection), transfers)
                self._lease.write(change.connection, step=billed)
            if isinstance(outcome, Success):
                self._write_news(change, news, outcome)
                self._succeed(change)
            else:
                self._write_news(change, news)
                self._fail(change, outcome)
            self._dispatcher.dispatch(change)

    def postpone_teardown(self, *, requested: bool) -> None:
        """Leave the attempt to the sweeper, which comes back less often as time passes."""
        with self._writing(durable=False, takes=self.row.takes) as change:
            row = self._read(change.connection)
            waited_seconds = (change.now_us - (row.billed_until_us or change.now_us)) / MICROS
            pause_seconds = min(waited_seconds / 4, _LONGEST_TEARDOWN_PAUSE_SECONDS)
            pause_us = round(max(pause_seconds, self._settings.sweep_seconds) * MICROS)
            self._lease.write(
                change.connection,
                due_at_us=change.now_us + pause_us,
                billed_until_us=row.billed_until_us or (change.now_us if requested else None),
            )

    def close(self) -> None:
        """The machines are gone, or free: settle the bill, and free the capacity."""
        with self._writing(durable=False, ended_at_us=NOW_US, due_at_us=None) as change:
            row = self._read(change.connection)
            report = pb.Attempt.FromString(row.report)
            report.cost_nanos = bills.attempt_nanos(row, change.now_us)
            self._lease.write(change.connection, report=report.SerializeToString(), saved={})
            bills.record_spending(change, row.pool, report.cost_nanos)
            if row.machine_id:
                self._keeping.give_back(change, row, report.cost_nanos)
            again = row.retry_at_us and read_run(change.connection, self._run).ends_at_us
            change.update_step(
                self._run,
                self._position,
                state=StepState.WAITING if again else StepState.CLOSED,
                since_us=max(row.retry_at_us or 0, change.now_us),
            )
            self._dispatcher.dispatch(change)

    @contextmanager
    def _writing(self, *, durable: bool = True, **values: object) -> Iterator[Change]:
        with self._transactions.changing(durable=durable) as change:
            if not self._lease.write(change.connection, **values):
                raise Stopped("another worker has taken over")
            yield change

    def _is_crowded(self) -> bool:
        return self._dispatcher.is_crowded(self.row.pool, self._step.configuration.vcpus)

    def _read(self, connection: sa.Connection) -> Row:
        return connection.execute(_ATTEMPT, {"attempt": self._id}).one()

    def _write_news(self, change: Change, news: News, success: Success | None = None) -> None:
        share = pb.WatchRunResponse(tasks=news.tasks, outputs=success.outputs if success else ())
        change.update_step(self._run, self._position, progress=share.SerializeToString())
        change.log(self._run, news.lines)

    def _succeed(self, change: Change) -> None:
        change.update_step(self._run, self._position, done=True, since_us=change.now_us)
        steps = read_steps(change.connection, self._run)
        for child in (step for step in steps if self._position in step.parents):
            change.update_step(self._run, child.position, since_us=change.now_us)
        if all(step.done for step in steps):
            end_run(change, self._run, pb.RUN_STATE_SUCCEEDED)

    def _fail(self, change: Change, failure: Failure) -> None:
        if not failure.billed:
            self._lease.write(change.connection, billed_from_us=None)
        if read_run(change.connection, self._run).ends_at_us is None:
            return
        stored = read_steps(change.connection, self._run)[self._position]
        if failure.fall_back and stored.fallback:
            pause_seconds, sequel = 0.0, f"on {fall_back(change, stored)}"
        elif failure.retry and self.row.number < self._settings.max_attempts:
            doubled_seconds = self._settings.retry_seconds * 2 ** (self.row.number - 1)
            pause_seconds, sequel = doubled_seconds * failure.back_off, "again"
        else:
            end_run(change, self._run, pb.RUN_STATE_FAILED, failure.reason, failure.fault)
            return
        retry_at_us = change.now_us + round(pause_seconds * MICROS)
        self._lease.write(change.connection, retry_at_us=retry_at_us)
        line = f"Attempt {self.row.number} failed, and the step starts {sequel}: {failure.reason}"
        change.log(self._run, [("", storable(line))], own=True)
