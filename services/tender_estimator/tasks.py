"""A job's tasks as the estimator sees them: what identifies each, and how much it reads."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from tender.core.estimation import Question
from tender.errors import BadInput, did_you_mean
from tender.sql.tokens import parameter_names
from tender.v1 import job_pb2, machines_pb2
from tender.wire.requirements import parse_requirements
from tender_estimator.fingerprints import digest, query_shape
from tender_estimator.lru import LruCache

_VALUE_BYTES = 8
_MAX_VALUE_BYTES = 1e6
_SHAPES = LruCache[tuple[str | None]](2**20, 600)


@dataclass(frozen=True, eq=False)
class Source:
    """A table or a file of the job. A table's size is that of its values, uncompressed."""

    table: job_pb2.Table | None
    shape: str
    size_bytes: float

    @classmethod
    def of_table(cls, table: job_pb2.Table) -> Source:
        shape = digest(*(f"{column.name.casefold()} {column.type}" for column in table.columns))
        return cls(table, shape, max(table.rows, 0) * sum(map(value_bytes, table.columns)))

    @cached_property
    def content(self) -> str:
        return digest(self.table.SerializeToString(deterministic=True)) if self.table else ""


@dataclass(frozen=True, eq=False)
class Subject:
    """One task.

    Runs with the same `shape` share a history, and `variant` tells their literals apart.
    `sources` are the tables and files behind the task, through any tasks between.
    """

    task: job_pb2.Task
    shape: str
    variant: str
    parents: tuple[Subject, ...]
    sources: frozenset[Source]
    probeable: bool
    """Whether it, and all that it reads, is SQL on tables."""

    @property
    def kind(self) -> str:
        return self.task.WhichOneof("work") or ""

    @cached_property
    def tables(self) -> list[job_pb2.Table]:
        return sorted((each.table for each in self.sources if each.table), key=lambda t: t.name)

    @cached_property
    def input_bytes(self) -> float:
        return max(1.0, sum(source.size_bytes for source in self.sources))

    @cached_property
    def content(self) -> str:
        """A hash of all that a probe is given, which only one who has all that can compute."""
        return digest(self.variant, *sorted(source.content for source in self.sources))

    def engine_within(self, engine: str) -> str:
        """The engine that does this task in a step on `engine`, which may mix SQL and commands."""
        if self.kind != "sql":
            return self.kind.replace("_", "")
        return "duckdb" if engine in ("", "command") else engine

    def history_key(self, engine: str) -> str:
        return f"{self.engine_within(engine)}:{self.shape}"

    def question(self, configuration: machines_pb2.Configuration) -> Question:
        try:
            return Question(
                self.history_key(configuration.engine),
                configuration.machine or configuration.provider,
                configuration.nodes or 1,
                configuration.vcpus,
                configuration.memory_bytes / 2**30,
                self.input_bytes,
                cores=configuration.cores or None,
                core_speed=configuration.core_speed or None,
            )
        except ValueError as error:
            raise BadInput(f"Configuration '{configuration.id}': {error}.") from error


class Subjects:
    """The tasks of one job."""

    def __init__(self, job: job_pb2.Job) -> None:
        self.job = job
        self._sources = {table.name.casefold(): Source.of_table(table) for table in job.tables}
        for file in job.files:
            self._sources[file.name.casefold()] = Source(None, "file", max(file.size_bytes, 0))
        self._parameters = {name.casefold(): value for name, value in job.parameters.items()}
        self._packages = sorted({each.name for each in parse_requirements(job.requirements)})
        self._tasks: dict[str, Subject] = {}
        for task in job.tasks:
            self._tasks[task.name.casefold()] = self._describe(task)

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self._tasks

    def __getitem__(self, name: str) -> Subject:
        if name not in self:
            raise BadInput(f"The job has no task '{name}'.{did_you_mean(name, self._tasks)}")
        return self._tasks[name.casefold()]

    def __iter__(self) -> Iterator[Subject]:
        return iter(self._tasks.values())

    def _describe(self, task: job_pb2.Task) -> Subject:
        if not task.WhichOneof("work"):
            raise BadInput(f"Task '{task.name}' has no work.")
        names = sorted({name.casefold() for name in task.reads})
        for name in names:
            if name not in self._tasks and name not in self._sources:
                raise BadInput(f"Task '{task.name}' reads '{name}', which does not come before it.")
        parents = tuple(self._tasks[name] for name in names if name in self._tasks)
        own = [self._sources[name] for name in names if name not in self._tasks]
        exact = digest(str(self.job.dialect), *_exact_work(task, self._parameters))
        shapes = [source.shape for source in own if source.table] + [p.shape for p in parents]
        if not task.HasField("sql"):  # Other packages are another program; other versions are not.
            shapes += self._packages
            exact = digest(exact, *self.job.requirements) if self._packages else exact
        return Subject(
            task,
            shape=digest(self._shape(task) or exact, *shapes),
            variant=digest(exact, *(parent.variant for parent in parents)),
            parents=parents,
            sources=frozenset(own).union(*(parent.sources for parent in parents)),
            probeable=task.HasField("sql")
            and all(source.table for source in own)
            and all(parent.probeable for parent in parents),
        )

    def _shape(self, task: job_pb2.Task) -> str | None:
        """Bidders see no script, so one is known by its name and its size."""
        if task.HasField("sql"):
            return _sql_shape(task.sql)
        if task.HasField("command"):
            return digest("command", task.command.command)
        if task.HasField("spark"):
            text, scripts = ["spark", *task.spark.arguments], {task.spark.script}
        else:
            text = ["map_reduce", task.map_reduce.mapper, task.map_reduce.reducer]
            scripts = set(task.reads) - set(task.map_reduce.inputs)
        sizes = (f"{f.name} {f.size_bytes}" for f in self.job.files if f.name in scripts)
        return digest(*text, *sorted(sizes))


def _sql_shape(work: job_pb2.SqlWork) -> str | None:
    """Macros and the form of an export decide the time as much as the query's own words."""
    shapes = [cached_query_shape(sql) for sql in (work.query, *work.session.definitions)]
    if None in shapes:
        return None
    options = sorted(f"{each.name} {each.value}".lower() for each in work.export.options)
    return " ; ".join([*map(str, shapes), *options])


def cached_query_shape(sql: str) -> str | None:
    """Remembered briefly: a quote asks several times, and so does every agent in this process."""
    if (known := _SHAPES.get(sql)) is None:
        _SHAPES.put(sql, known := (query_shape(sql),), 200 + 2 * len(sql))
    return known[0]


def with_ancestors(chosen: Iterable[Subject], ordered: Sequence[Subject]) -> list[Subject]:
    """The chosen tasks and all that they read, in the order given."""
    needed = set(chosen)
    for subject in reversed(ordered):
        if subject in needed:
            needed.update(subject.parents)
    return [subject for subject in ordered if subject in needed]


def value_bytes(column: job_pb2.Column) -> float:
    """The mean size of a column's values in memory."""
    return min(column.mean_bytes, _MAX_VALUE_BYTES) if column.mean_bytes >= 1 else _VALUE_BYTES


def _exact_work(task: job_pb2.Task, parameters: Mapping[str, job_pb2.Value]) -> list[bytes]:
    work = getattr(task, task.WhichOneof("work") or "")
    named = sorted(parameters.keys() & set(map(str.casefold, parameter_names(task.sql.query))))
    return [each.SerializeToString() for each in (work, *(parameters[name] for name in named))]
