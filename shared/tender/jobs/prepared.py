"""From a job to what goes on the wire, refusing at home whatever can be refused there."""

from __future__ import annotations

import base64
import copy
import hashlib
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import astuple, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from tender.errors import BadInput, NoAcceptableQuote, Place, did_you_mean
from tender.jobs.fields import blaming
from tender.jobs.imports import add_requirements
from tender.jobs.inputs import Need, NeedsNumbers, Reading, Tables, small_tables
from tender.jobs.job import Job
from tender.jobs.kinds import Command, Dbt, Sql
from tender.jobs.named_files import FileRead
from tender.jobs.programs import Programs
from tender.tables.cache import Cache
from tender.tables.reader import files_sha256
from tender.tables.snapshot import Meter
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
    tables: Tables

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
        return self.uploads() + [
            job_pb2.Input(name=name, remote=table.signed(link_seconds))
            for name, table in self.tables.remote.items()
        ]

    def uploads(self) -> list[job_pb2.Input]:
        """Those of the inputs that are on this machine."""
        found = [job_pb2.Input(name=name, sha256=digest) for name, digest in self._hashes.items()]
        for each in found:
            if (table := self.tables.local.get(each.name)) and not table.is_one_file:
                for part in table.parts:
                    each.parts.parts.add(sha256=part.sha256, folders=part.folders)
        return found

    @property
    def is_whole(self) -> bool:
        """Whether each table is all there, and as one file if it is uploaded."""
        return not self.tables.pruned and not any(table.part_bytes for table in self.job.tables)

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
            requirements=self.job.requirements,
        )
        remote = {name: table.digest for name, table in self.tables.remote.items()}
        data = ascii(sorted({**self._hashes, **remote}.items())).encode()
        return hashlib.sha256(work.SerializeToString(deterministic=True) + data).hexdigest()


def prepare(
    job: Job,
    cache: Cache | Path,
    now: datetime | None = None,
    *,
    whole: bool = False,
    reading: Reading = lambda *_: None,
) -> PreparedJob:
    """Bind the job's SQL, order its tasks, and read as much of its tables as they need.

    With `whole`, no partition is left out and each table is joined as one file.
    """
    job.preferences.check_complete()
    if isinstance(project := job.work.steps[0], Dbt):
        from tender.jobs.dbt.script import as_script

        script, notes = as_script(job, project)
        prepared = prepare(script, cache, now, whole=whole, reading=reading)
        return replace(prepared, notes=[*notes, *prepared.notes])
    cache = cache if isinstance(cache, Cache) else Cache(cache)
    job = copy.copy(job)  # It gains a table for each file that its SQL names.
    try:
        return _prepare(job, cache, now, whole, reading)
    except NeedsNumbers as found:
        cause, options = str(found), found.options
    prepared = prepare(job.replace(table_options=options), cache, now, whole=whole, reading=reading)
    notes = [f"{cause}, so {key}={kind} was assumed." for key, kind in options.items()]
    return replace(prepared, notes=[*prepared.notes, *notes])


def _prepare(
    job: Job, cache: Cache, now: datetime | None, whole: bool, reading: Reading
) -> PreparedJob:
    due = job.preferences.due.after(now or datetime.now(UTC)) if job.preferences.due else None
    _refuse_shared_names(job)
    programs = Programs(job)
    with blaming(job.origin):
        others = [programs.task(s) for s in job.work.steps if not isinstance(s, Sql | Dbt)]
    with closing(Tables(job, cache, reading)) as tables:
        message, needs, notes = _bound_sql(job, tables, cache)
        with blaming(job.origin):
            _arrange(message, others, job)
        for name in sorted({name for task in others for name in task.reads} & job.tables.keys()):
            for doubt in tables.look_up(name).doubts.values():
                raise BadInput(doubt)
            # A command gets one file anyway. A Spark script would find a folder in its place.
            needs[name] = Need(whole=any(t.HasField("spark") and name in t.reads for t in others))
        if whole:
            needs = {name: Need(need.columns, whole=True) for name, need in needs.items()}
        tables.take(needs, message.parameters)
    cache.trim()
    message.name, message.dedicated = job.name, job.dedicated
    message.dialect = job_pb2.Dialect.Value(f"DIALECT_{job.dialect.upper()}")
    message.tables.extend(tables.described[name] for name in job.tables if name in tables.described)
    hashes = {name: table.sha256 for name, table in tables.local.items()}
    paths = {part.sha256: part.path for table in tables.local.values() for part in table.parts}
    files = {name: file.path for name, file in programs.files.items()}
    digests = files_sha256(list(files.values()), cache, Meter())
    for (name, path), digest in zip(files.items(), digests, strict=True):
        message.files.add(name=name, size_bytes=path.stat().st_size)
        hashes[name], paths[digest] = digest, path
    notes += [note for name in needs for note in tables.look_up(name).notes] + programs.notes
    notes += add_requirements(message, job.requirements, files)
    if orders := {name: own for name in needs if (own := tables.look_up(name).orders)}:
        from tender.jobs.category_orders import keep_orders

        notes += keep_orders(message, orders, minimal=job.statistics == "minimal")
    with blaming(job.origin):
        validate_job(message)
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


def _bound_sql(
    job: Job, tables: Tables, cache: Cache
) -> tuple[job_pb2.Job, dict[str, Need], list[str]]:
    """The SQL tasks, what they need, and notes. While the schemas stay the same, DuckDB is not
    needed."""
    if not any(isinstance(step, Sql) for step in job.work.steps):
        return job_pb2.Job(), {}, []

    def shape(name: str) -> str:
        outline = tables.look_up(name)
        return ascii((outline.columns, outline.doubts, outline.numerals, outline.prunable))

    work = job.work.kind, job.work.steps, job.dialect, job.files_in
    key = ("scripts", work, job.params, list(job.tables), small_tables(job))
    if known := cache.get(key):
        for name, ((function, paths, options, zone), places) in known["files"].items():
            read = FileRead(function, tuple(paths), tuple(map(tuple, options)), zone)
            tables.add_file(name, read, [Place(*place) for place in places])
        if all(shape(name) == seen for name, seen in known["tables"].items()):
            needs = {name: Need(*need) for name, need in known["needs"].items()}
            return job_pb2.Job.FromString(base64.b64decode(known["job"])), needs, known["notes"]

    from tender.jobs.queries import bind_queries

    bound = bind_queries(job, tables)
    known = {
        "tables": {name: shape(name) for name in bound.needs},
        "needs": {name: astuple(need) for name, need in bound.needs.items()},
        "job": base64.b64encode(bound.job.SerializeToString()).decode(),
        "files": {
            name: (astuple(read), list(map(astuple, places)))
            for name, (read, places) in bound.files.items()
        },
        "notes": bound.notes,
    }
    cache.put(key, known)
    return bound.job, bound.needs, bound.notes


def _arrange(message: job_pb2.Job, others: list[job_pb2.Task], job: Job) -> None:
    """Put all tasks in order. One that no other reads is delivered, unless it says otherwise."""
    steps = [step for step in job.work.steps if isinstance(step, Sql | Command)]
    tasks = [*job_pb2.Job(tasks=message.tasks).tasks, *others]
    if job.work.kind == "workflow":
        position = {step.name: i for i, step in enumerate(steps)}
        tasks.sort(key=lambda task: position.get(task.name, len(steps)))
    stated = {step.name: step.deliver for step in steps if step.deliver is not None}
    read = {name for task in tasks for name in task.reads}
    for task in tasks:
        task.delivered = stated.get(task.name, task.delivered or task.name not in read)
    del message.tasks[:]
    message.tasks.extend(in_order(tasks))
