"""The stored runs, the predictions that were scored against them, and the calibration."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from tender.core.estimation import MAX_JOB_RUNS, Calibration, Outcome, Prediction, Run
from tender.errors import IdReused
from tender.runtime.database import MICROS, Database, now_us
from tender_estimator.schema import batches, jobs, outcomes, runs, state

_MAX_RUNS = 1_000_000
_MAX_OUTCOMES = 2_000
_POOL_JOBS = 96
_POOL_RUNS_OF_A_JOB = 240
_RUN_FIELDS = ("job", "machine", "nodes", "vcpus", "memory_gib", "input_size", "seconds")

_RUNS_ADDED = sa.select(state.c.runs_added)
_CALIBRATION = sa.select(state.c.calibration)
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
    """A run, which literals it had, and whether it ran out of memory or disk."""

    run: Run
    variant: str = ""
    exhausted: bool = False


@dataclass(frozen=True, slots=True)
class Scored:
    """An outcome, and the kind of evidence that its prediction rested on."""

    source: str
    outcome: Outcome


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

    def runs_added(self) -> int:
        """How many runs were ever added, by any replica."""
        with self._database.reading() as connection:
            return int(connection.execute(_RUNS_ADDED).scalar_one())

    def calibration(self) -> Calibration:
        with self._database.reading() as connection:
            return Calibration.from_json(connection.execute(_CALIBRATION).scalar_one())

    def counts(self, keys: Collection[str]) -> dict[str, int]:
        """How many runs were ever added to each of these jobs that has any."""
        with self._database.reading() as connection:
            rows = connection.execute(_COUNTS, {"keys": list(keys)})
            return {row.job: row.runs_added for row in rows}

    def latest(self, key: str, most: int = MAX_JOB_RUNS) -> list[Entry]:
        with self._database.reading() as connection:
            rows = connection.execute(_LATEST, {"key": key, "most": most}).all()
        return [Entry(Run(*row[:-2]), *row[-2:]) for row in rows]

    def pooled_runs(self) -> list[Run]:
        """A bounded part of the history: the latest runs of the jobs that have most."""
        busiest = sa.select(jobs.c.job).order_by(jobs.c.runs_added.desc()).limit(_POOL_JOBS)
        with self._database.reading() as connection:
            keys = connection.execute(busiest).scalars().all()
        return [entry.run for key in keys for entry in self.latest(key, _POOL_RUNS_OF_A_JOB)]

    def scored(self) -> list[Scored]:
        latest = outcomes.select().order_by(outcomes.c.id.desc()).limit(_MAX_OUTCOMES)
        with self._database.reading() as connection:
            rows = connection.execute(latest).all()
        return [
            Scored(r.source, Outcome(Prediction.from_json(r.prediction), r.seconds, r.completed))
            for r in rows
        ]

    def add(
        self, batch: str, digest: str, entries: Sequence[Entry], scored: Sequence[Scored] = ()
    ) -> bool:
        """Apply a batch exactly once. False if it had been applied before."""
        with self._database.transaction(durable=False) as connection:
            stored = connection.execute(_CALIBRATION.with_for_update()).scalar_one()
            earlier = connection.scalar(sa.select(batches.c.digest).where(batches.c.id == batch))
            if earlier is not None and earlier != digest:
                raise IdReused(f"Other runs have already been recorded for {batch}.")
            if earlier is not None or not entries:
                return False
            now = {"recorded_at_us": now_us(connection)}
            connection.execute(batches.insert(), {"id": batch, "digest": digest} | now)
            connection.execute(runs.insert(), [_run_row(entry) | now for entry in entries])
            counts = Counter(entry.run.job for entry in entries)
            added = [{"job": key, "runs_added": count} | now for key, count in counts.items()]
            connection.execute(self._count, added)
            connection.execute(_TRIM, [{"key": key} for key in counts])
            if scored:
                connection.execute(outcomes.insert(), [_outcome_row(s) | now for s in scored])
                stored = _recalibrated(Calibration.from_json(stored), scored).to_json()
            total = state.c.runs_added + len(entries)
            connection.execute(state.update().values(runs_added=total, calibration=stored))
        return True

    def forget(self, older_than_seconds: float) -> None:
        """Delete what is past its retention, or past the most that a table may hold."""
        with self._database.transaction(durable=False) as connection:
            connection.execute(_RUNS_ADDED.with_for_update())
            before = now_us(connection) - round(older_than_seconds * MICROS)
            for table in (runs, jobs, outcomes, batches):
                connection.execute(table.delete().where(table.c.recorded_at_us < before))
            for table, most in ((runs, _MAX_RUNS), (outcomes, _MAX_OUTCOMES)):
                last = connection.scalar(sa.select(sa.func.max(table.c.id))) or 0
                connection.execute(table.delete().where(table.c.id <= last - most))


def _recalibrated(calibration: Calibration, scored: Sequence[Scored]) -> Calibration:
    for outcome in (each.outcome for each in scored):
        calibration = calibration.updated(
            outcome.prediction, outcome.seconds, completed=outcome.completed
        )
    return calibration


def _run_row(entry: Entry) -> dict[str, object]:
    row = {name: getattr(entry.run, name) for name in (*_RUN_FIELDS, "completed")}
    return row | {"variant": entry.variant, "exhausted": entry.exhausted}


def _outcome_row(scored: Scored) -> dict[str, object]:
    return {
        "source": scored.source,
        "prediction": scored.outcome.prediction.to_json(),
        "seconds": scored.outcome.seconds,
        "completed": scored.outcome.completed,
    }
