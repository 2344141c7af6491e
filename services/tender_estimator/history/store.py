"""The stored runs, the predictions that were scored against them, and the calibration."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from tender.core.estimation import MAX_JOB_RUNS, Calibration, Outcome, Prediction, Run
from tender.errors import BadInput, IdReused
from tender.runtime.database import MICROS, Database, now_us
from tender_estimator.history.corrections import Corrections, Errors, is_shared, recalibrated
from tender_estimator.schema import batches, errors, jobs, outcomes, runs, state

OPERATOR = ""
"""The scope of calibration runs, imports and older agents. Every consumer takes it as its own."""

_MAX_SCOPE_CHARACTERS = 200
_MAX_RUNS = 1_000_000
_MAX_OUTCOMES = 2_000
_POOL_JOBS = 96
_POOL_RUNS_OF_A_JOB = 240
_RUN_FIELDS = ("job", "machine", "nodes", "vcpus", "memory_gib", "input_size", "seconds")
_FACTS = ("cores", "core_speed", "peak_memory_gib")

_RUNS_ADDED = sa.select(state.c.runs_added)
_CALIBRATION = sa.select(state.c.calibration)
_ERRORS = errors.select().where(errors.c.scope.in_([sa.bindparam("scope"), OPERATOR]))
_ERRORS_OF_SOURCE = sa.select(errors.c.calibration).where(
    errors.c.scope == sa.bindparam("scope"), errors.c.source == sa.bindparam("source")
)
_COUNTS = sa.select(jobs.c.job, jobs.c.runs_added).where(
    jobs.c.job.in_(sa.bindparam("keys", expanding=True))
)
_OF_JOB = runs.c.job == sa.bindparam("key")
_LATEST = (
    sa.select(
        *runs.c[_RUN_FIELDS],
        runs.c.completed,
        runs.c.recorded_at_us,
        runs.c.variant,
        runs.c.exhausted,
        runs.c.scope,
        runs.c.imported,
        *runs.c[_FACTS],
    )
    .where(_OF_JOB)
    .order_by(runs.c.id.desc())
    .limit(sa.bindparam("most"))
)
_FIRST_SURPLUS = (
    sa.select(runs.c.id).where(_OF_JOB).order_by(runs.c.id.desc()).offset(MAX_JOB_RUNS).limit(1)
)
_TRIM = runs.delete().where(_OF_JOB, runs.c.id <= _FIRST_SURPLUS.correlate(None).scalar_subquery())


@dataclass(frozen=True, slots=True)
class Entry:
    """A run, which literals it had, whether it ran out of memory or disk, and whose it was."""

    run: Run
    variant: str = ""
    exhausted: bool = False
    scope: str = OPERATOR
    imported: bool = False


@dataclass(frozen=True, slots=True)
class Scored:
    """An outcome, and the kind of evidence that its prediction rested on."""

    source: str
    outcome: Outcome
    teaches: bool = True
    """Whether recalibration should learn from it."""


class History:
    def __init__(self, database: Database) -> None:
        self._database = database
        upsert = database.insert(jobs)
        self._count = upsert.on_conflict_do_update(
            index_elements=[jobs.c.job],
            set_={
                "runs_added": jobs.c.runs_added + upsert.excluded.runs_added,
                "recorded_at_us": upsert.excluded.recorded_at_us,
            },
        )
        upsert = database.insert(errors)
        self._put_errors = upsert.on_conflict_do_update(
            index_elements=[errors.c.scope, errors.c.source],
            set_={name: upsert.excluded[name] for name in ("calibration", "recorded_at_us")},
        )
        with database.reading() as connection:
            self._skew_seconds = now_us(connection) / MICROS - time.time()

    def now(self) -> float:
        """The time in seconds by the database's clock, which dates the runs."""
        return time.time() + self._skew_seconds

    def runs_added(self) -> int:
        """How many runs were ever added, by any replica."""
        with self._database.reading() as connection:
            return int(connection.execute(_RUNS_ADDED).scalar_one())

    def corrections(self, scope: str) -> Corrections:
        own: dict[str, list[Errors]] = defaultdict(list)
        with self._database.reading() as connection:
            shared = connection.execute(_CALIBRATION).scalar_one()
            for row in connection.execute(_ERRORS, {"scope": scope}):
                at = row.recorded_at_us / MICROS
                own[row.source].append(Errors(row.calibration, at))
        return Corrections(own=own, shared_text=shared, now=self.now())

    def counts(self, keys: Collection[str]) -> dict[str, int]:
        """How many runs were ever added to each of these jobs that has any."""
        with self._database.reading() as connection:
            rows = connection.execute(_COUNTS, {"keys": list(keys)})
            return {row.job: row.runs_added for row in rows}

    def latest(self, key: str, most: int = MAX_JOB_RUNS) -> list[Entry]:
        with self._database.reading() as connection:
            rows = connection.execute(_LATEST, {"key": key, "most": most}).all()
        return [
            Entry(Run(*row[:-4], cores=cores, core_speed=speed, peak_memory_gib=peak), *row[-4:])
            for *row, cores, speed, peak in rows
        ]

    def busiest(self) -> list[list[Entry]]:
        """A bounded part of the history: the latest runs of the jobs that have most."""
        busiest = sa.select(jobs.c.job).order_by(jobs.c.runs_added.desc()).limit(_POOL_JOBS)
        with self._database.reading() as connection:
            keys = connection.execute(busiest).scalars().all()
        return [self.latest(key, _POOL_RUNS_OF_A_JOB) for key in keys]

    def scored(self) -> list[Scored]:
        latest = outcomes.select().order_by(outcomes.c.id.desc()).limit(_MAX_OUTCOMES)
        with self._database.reading() as connection:
            rows = connection.execute(latest).all()
        return [
            Scored(r.source, Outcome(Prediction.from_json(r.prediction), r.seconds, r.completed))
            for r in rows
        ]

    def add(
        self,
        batch: str,
        digests: Sequence[str],
        entries: Sequence[Entry],
        scored: Sequence[Scored] = (),
    ) -> bool:
        """Apply one consumer's batch exactly once. False if it had been applied before.

        The first of the digests is stored, and a repeat may match any.
        """
        with self._database.transaction(durable=False) as connection:
            stored = connection.execute(_CALIBRATION.with_for_update()).scalar_one()
            earlier = connection.scalar(sa.select(batches.c.digest).where(batches.c.id == batch))
            if earlier is not None and earlier not in digests:
                raise IdReused(f"Other runs have already been recorded for {batch}.")
            if earlier is not None or not entries:
                return False
            now = {"recorded_at_us": now_us(connection)}
            connection.execute(batches.insert(), {"id": batch, "digest": digests[0]} | now)
            connection.execute(runs.insert(), [_run_row(entry) | now for entry in entries])
            counts = Counter(entry.run.job for entry in entries)
            added = [{"job": key, "runs_added": count} | now for key, count in counts.items()]
            connection.execute(self._count, added)
            connection.execute(_TRIM, [{"key": key} for key in counts])
            if scored:
                connection.execute(outcomes.insert(), [_outcome_row(s) | now for s in scored])
                lessons = [each.outcome for each in scored if each.teaches]
                stored = self._recalibrate(connection, entries[0].scope, lessons, stored, now)
            total = state.c.runs_added + len(entries)
            connection.execute(state.update().values(runs_added=total, calibration=stored))
        return True

    def forget(self, older_than_seconds: float) -> None:
        """Delete what is past its retention, or past the most that a table may hold."""
        with self._database.transaction(durable=False) as connection:
            connection.execute(_RUNS_ADDED.with_for_update())
            before = now_us(connection) - round(older_than_seconds * MICROS)
            for table in (runs, jobs, outcomes, batches, errors):
                connection.execute(table.delete().where(table.c.recorded_at_us < before))
            for table, most in ((runs, _MAX_RUNS), (outcomes, _MAX_OUTCOMES)):
                last = connection.scalar(sa.select(sa.func.max(table.c.id))) or 0
                connection.execute(table.delete().where(table.c.id <= last - most))

    def _recalibrate(
        self,
        connection: sa.Connection,
        scope: str,
        lessons: Sequence[Outcome],
        shared: str,
        now: dict[str, int],
    ) -> str:
        """Store the consumer's new errors, and return all consumers'."""
        for source in {claim.source for each in lessons for claim in each.prediction.claims}:
            whose = {"scope": scope, "source": source}
            before = Calibration.from_json(connection.scalar(_ERRORS_OF_SOURCE, whose) or "{}")
            after = recalibrated(before, source, lessons)
            if after != before:
                connection.execute(self._put_errors, whose | now | {"calibration": after.to_json()})
            if is_shared(source):
                shared = recalibrated(Calibration.from_json(shared), source, lessons).to_json()
        return shared


def check_scope(scope: str) -> None:
    if len(scope) > _MAX_SCOPE_CHARACTERS or not scope.isprintable():
        raise BadInput(
            f"consumer_scope must be at most {_MAX_SCOPE_CHARACTERS} printable characters."
        )


def _run_row(entry: Entry) -> dict[str, object]:
    row = {name: getattr(entry.run, name) for name in (*_RUN_FIELDS, *_FACTS, "completed")}
    return row | {
        name: getattr(entry, name) for name in ("variant", "exhausted", "scope", "imported")
    }


def _outcome_row(scored: Scored) -> dict[str, object]:
    return {
        "source": scored.source,
        "prediction": scored.outcome.prediction.to_json(),
        "seconds": scored.outcome.seconds,
        "completed": scored.outcome.completed,
    }
