"""From a job to what goes on the wire, refusing at home whatever can be refused there."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from tender.errors import BadInput, NoAcceptableQuote, did_you_mean
from tender.jobs.fields import blaming
from tender.jobs.inputs import Tables
from tender.jobs.job import Job
from tender.jobs.kinds import Command, Sql
from tender.jobs.programs import Programs
from tender.tables.cache import Cache
from tender.tables.reader import file_sha256
from tender.v1 import job_pb2, terms_pb2
from tender.wire.job_validation import validate_job
from tender.wire.jobs import in_order
from tender.wire.terms import preferences_to_proto

DEFAULT_LINK_SECONDS = 12 * 3_600


@dataclass(frozen=True)
class PreparedJob:
    """A job that is ready to be put out to tender."""

    source: Job
    job: job_pb2.Job
    """What every bidder sees."""
    paths: Mapping[str, Path]
    """The local file for each content hash."""
    notes: Sequence[str]
    """What was assumed or left out in reading the job. Show these."""
    due: datetime | None
    """The moment that `due` meant when the job was prepared."""
    _hashes: Mapping[str, str]
    _tables: Tables

    def preferences(
        self, now: datetime | None = None, upload_seconds: float = 0.0
    ) -> terms_pb2.Preferences:
        """The preferences for a tender made now. Under `due`, the deadline is the time left."""
        stated, left = self.source.preferences, None
        if self.due is not None:
            left = (self.due - (now or datetime.now(UTC))).total_seconds() - upload_seconds
            if left < 0.001:
                raise NoAcceptableQuote(
                    f"no time is left before the result is due at {stated.due}."
                )
        with blaming("due"):
            message = preferences_to_proto(stated.resolved(left))
        if stated.budget is not None:
            message.budget_nanos = stated.budget
        return message

    def inputs(self, link_seconds: float = DEFAULT_LINK_SECONDS) -> list[job_pb2.Input]:
        """The data behind each table and file. Links to tables on S3 are signed by this call."""
        local = [job_pb2.Input(name=name, sha256=digest) for name, digest in self._hashes.items()]
        return local + [
            job_pb2.Input(name=name, remote=table.signed(link_seconds))
            for name, table in self._tables.remote.items()
        ]

    @property
    def digest(self) -> str:
        """The same for the same work on the same data, whatever the preferences and labels.

        A dedicated job is another job: a run on a shared machine must not be taken for it.
        """
        work = job_pb2.Job(
            tasks=self.job.tasks,
            parameters=self.job.parameters,
            dialect=self.job.dialect,
            dedicated=self.job.dedicated,
        )
        remote = {name: table.digest for name, table in self._tables.remote.items()}
        data = ascii(sorted({**self._hashes, **remote}.items())).encode()
        return hashlib.sha256(work.SerializeToString(deterministic=True) + data).hexdigest()


def prepare(job: Job, cache: Cache | Path, now: datetime | None = None) -> PreparedJob:
    """Read the tables that the job uses, bind its SQL, and order its tasks."""
    cache = cache if isinstance(cache, Cache) else Cache(cache)
    due = job.preferences.due.after(now or datetime.now(UTC)) if job.preferences.due else None
    _refuse_shared_names(job)
    tables, programs = Tables(job, cache), Programs(job)
    with blaming(job.origin):
        others = [programs.task(step) for step in job.work.steps if not isinstance(step, Sql)]
    message = _bound_sql(job, tables, cache)
    with blaming(job.origin):
        _arrange(message, others, job)
    for name in sorted({name for task in others for name in task.reads} & job.tables.keys()):
        for doubt in tables.look_up(name)[1].values():
            raise BadInput(doubt)
    message.name, message.dedicated = job.name, job.dedicated
    message.dialect = (
        job_pb2.DIALECT_DUCKDB if job.dialect == "duckdb" else job_pb2.DIALECT_POSTGRESQL
    )
    message.tables.extend(tables.described[name] for name in job.tables if name in tables.described)
    hashes = {name: table.sha256 for name, table in tables.local.items()}
    paths = {table.sha256: table.path for table in tables.local.values()}
    for name, file in programs.files.items():
        message.files.add(name=name, size_bytes=file.path.stat().st_size)
        hashes[name] = file_sha256(file, cache)
        paths[hashes[name]] = file.path
    with blaming(job.origin):
        validate_job(message)
    notes = [note for table in tables.local.values() for note in table.notes]
    notes += [
        f"the parameter '{name}' is not used.{did_you_mean(name, message.parameters)}"
        for name in job.params
        if name not in message.parameters
    ]
    notes += [
        f"the table '{name}' is not used.{hint}"
        for name in job.tables
        if name not in tables.described and (hint := did_you_mean(name, tables.described))
    ]
    return PreparedJob(job, message, paths, notes, due, hashes, tables)


def _refuse_shared_names(job: Job) -> None:
    seen = {name.casefold() for name in job.tables}
    for step in job.work.steps if job.work.kind == "workflow" else ():
        if isinstance(step, Sql | Command):
            if step.name.casefold() in seen:
                with blaming(job.origin):
                    raise BadInput(f"workflow: '{step.name}' already names a table or a task.")
            seen.add(step.name.casefold())


def _bound_sql(job: Job, tables: Tables, cache: Cache) -> job_pb2.Job:
    """The SQL tasks and their parameters. While the schemas stay the same, DuckDB is not needed."""
    if not any(isinstance(step, Sql) for step in job.work.steps):
        return job_pb2.Job()
    key = ("queries", job.work.kind, job.work.steps, job.dialect, job.params, list(job.tables))
    known = cache.get(key)
    tables.read_ahead(known["tables"] if known else ())
    if known and all(ascii(tables.look_up(n)) == seen for n, seen in known["tables"].items()):
        return job_pb2.Job.FromString(base64.b64decode(known["job"]))

    from tender.jobs.queries import bind_queries

    bound = bind_queries(job, tables)
    looked_up = {name: ascii(tables.look_up(name)) for name in tables.described}
    cache.put(
        key, {"tables": looked_up, "job": base64.b64encode(bound.SerializeToString()).decode()}
    )
    cache.trim()
    return bound


def _arrange(message: job_pb2.Job, others: list[job_pb2.Task], job: Job) -> None:
    """Put all tasks in order. One that no other reads is delivered, unless it says otherwise."""
    steps = [step for step in job.work.steps if isinstance(step, Sql | Command)]
    tasks = [*job_pb2.Job(tasks=message.tasks).tasks, *others]
    if job.work.kind == "workflow":
        position = {step.name: i for i, step in enumerate(steps)}
        tasks.sort(key=lambda task: position[task.name])
    stated = {step.name: step.deliver for step in steps if step.deliver is not None}
    read = {name for task in tasks for name in task.reads}
    for task in tasks:
        task.delivered = stated.get(task.name, task.name not in read)
    del message.tasks[:]
    message.tasks.extend(in_order(tasks))
