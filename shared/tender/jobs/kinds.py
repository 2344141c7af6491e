"""The kinds of job, each read into tasks whose inputs are not yet resolved."""

from __future__ import annotations

import os
import re
import shlex
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tender.errors import BadInput
from tender.jobs.fields import MAX_CHARACTERS, blaming, flag, keyed, named, text, texts
from tender.jobs.output_types import OutputTypes, read_output_types
from tender.tables.options import one_of
from tender.tables.sources import find_files
from tender.tables.text.encoding import read_text
from tender.wire.job_validation import MAX_TASKS, check_name, within

TASK_KEYS = ("sql", "command", "inputs", "outputs", "format", "types", "deliver")
MAPREDUCE_KEYS = ("mapper", "reducer", "input", "files")
SPARK_KEYS = ("script", "args", "input", "files", "own_arguments")
DBT_KEYS = ("project", "select", "exclude")
RESULT = "result"
"""The name of work that has no name of its own."""

_NO_TYPES = OutputTypes()
_STARTS_LIKE_SQL = re.compile(
    r"(select|with|from|values|table|summarize|describe|create|set|copy)[\s(*]", re.I
)


@dataclass(frozen=True)
class SqlText:
    """SQL that is never taken for a path. Wrap in it any text that comes from somebody else."""

    text: str


@dataclass(frozen=True)
class Sql:
    """SQL text, and where it came from. It may hold several statements."""

    name: str
    text: str
    origin: str
    deliver: bool | None = None


@dataclass(frozen=True)
class Command:
    """A shell command. Each input is a table, another task or a path."""

    name: str
    command: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    parquet: bool
    deliver: bool | None = None
    types: OutputTypes = _NO_TYPES


@dataclass(frozen=True)
class MapReduce:
    mapper: str
    reducer: str
    inputs: tuple[str, ...]
    files: tuple[str, ...]


@dataclass(frozen=True)
class Spark:
    script: str
    arguments: tuple[str, ...]
    files: tuple[str, ...]
    own_arguments: bool | None = None
    """None leaves it to be told from the arguments and the script."""


@dataclass(frozen=True)
class Dbt:
    """A compiled project. It becomes SQL when the job is prepared, with all its tables known."""

    path: Path
    select: tuple[str, ...]
    exclude: tuple[str, ...]


@dataclass(frozen=True)
class Steps:
    """What a job computes. Its paths are relative to `base`."""

    kind: str
    steps: tuple[Sql | Command | MapReduce | Spark | Dbt, ...]
    base: Path


def read_work(kind: str, value: object, base: Path) -> Steps:
    """Read the value of a job's `sql`, `workflow`, `mapreduce`, `spark` or `dbt` key."""
    steps = tuple(KINDS[kind](value, base))
    if not steps:
        raise BadInput("there is nothing to run.")
    return Steps(kind, steps, base.absolute())


def _workload(value: object, base: Path) -> Iterator[Sql]:
    if isinstance(value, SqlText):
        yield _one_query(value, base)
    elif isinstance(value, Mapping):
        for name, item in named(value).items():
            check_name("query", name)
            with blaming(name):
                yield replace(_one_query(item, base), name=name)
    else:
        items = texts(value)
        within("queries", len(items), MAX_TASKS)
        for item in items:
            yield from _queries(item, base)


def _queries(item: str, base: Path) -> Iterator[Sql]:
    one_line = "\n" not in item and len(item) < 4_096
    looks_like_path = item.lower().endswith(".sql") and not _STARTS_LIKE_SQL.match(item)
    one_word = not re.search(r"[\s(]", item) and re.search(r"[/\\.]", item)
    if not (one_line and (looks_like_path or one_word or os.path.exists(base / item))):  # noqa: PTH110
        yield Sql(RESULT, item, "")
        return
    files = find_files([item], base)
    if (base / item).is_dir():
        files = [file for file in files if file.path.suffix.lower() == ".sql"]
    within("queries", len(files), MAX_TASKS)
    for file in files:
        stem = re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", file.path.stem))
        name = stem.encode()[:55].decode(errors="ignore").strip("_.-") or RESULT
        yield Sql(name, read_text(file.path, MAX_CHARACTERS), str(file.path))


def _one_query(value: object, base: Path) -> Sql:
    if isinstance(value, SqlText):
        return Sql(RESULT, value.text, "")
    queries = list(_queries(text(value), base))
    if len(queries) != 1:
        raise BadInput(f"'{value}' names {len(queries)} files, where one is needed.")
    return queries[0]


def _workflow(value: object, base: Path) -> Iterator[Sql | Command]:
    tasks = named(value)
    within("tasks", len(tasks), MAX_TASKS)
    for name, task in tasks.items():
        check_name("task", name)
        with blaming(name):
            fields = {"sql": task} if isinstance(task, str) else keyed(task, TASK_KEYS)
            yield _task(name, fields, base)


def _task(name: str, fields: dict[str, Any], base: Path) -> Sql | Command:
    if ("sql" in fields) == ("command" in fields):
        raise BadInput("a task has exactly one of sql and command.")
    deliver = _field(fields, "deliver", flag) if "deliver" in fields else None
    if "sql" in fields:
        if extra := sorted(fields.keys() - {"sql", "deliver"}):
            raise BadInput(f"{extra[0]} is for commands. SQL reads the tables and tasks it names.")
        return replace(_one_query(fields["sql"], base), name=name, deliver=deliver)
    table_format = _field(fields, "format", lambda value: one_of(value, ("csv", "parquet")), "csv")
    return Command(
        name,
        _field(fields, "command", text),
        _field(fields, "inputs", texts, ()),
        tuple(output.removeprefix("./") for output in _field(fields, "outputs", texts)),
        table_format == "parquet",
        deliver,
        _field(fields, "types", read_output_types, _NO_TYPES),
    )


def _mapreduce(value: object, base: Path) -> Iterator[MapReduce]:
    fields = keyed(value, MAPREDUCE_KEYS)
    yield MapReduce(
        _field(fields, "mapper", text),
        _field(fields, "reducer", text, ""),
        _field(fields, "input", texts),
        _field(fields, "files", texts, ()),
    )


def _spark(value: object, base: Path) -> Iterator[Spark]:
    fields = {"script": value} if isinstance(value, str | Path) else keyed(value, SPARK_KEYS)
    arguments = _field(
        fields, "args", lambda a: shlex.split(a) if isinstance(a, str) else texts(a), ()
    )
    files = _field(fields, "input", texts, ()) + _field(fields, "files", texts, ())
    own = _field(fields, "own_arguments", flag) if "own_arguments" in fields else None
    yield Spark(_field(fields, "script", text), tuple(arguments), files, own)


def _dbt(value: object, base: Path) -> Iterator[Dbt]:
    fields = keyed(value, DBT_KEYS) if isinstance(value, Mapping) else {"project": value}
    path = base / Path(_field(fields, "project", text)).expanduser()
    select, exclude = (_field(fields, key, texts, ()) for key in DBT_KEYS[1:])
    yield Dbt(path.absolute(), select, exclude)


def narrowed(work: Steps, selection: Mapping[str, object]) -> Steps:
    """A dbt project with another `select` or `exclude`."""
    if not isinstance(project := work.steps[0], Dbt):
        raise BadInput(f"{min(selection)} chooses among the models of a dbt project, and no other.")
    fields = {"project": project.path, "select": project.select, "exclude": project.exclude}
    return read_work("dbt", {**fields, **selection}, work.base)


def _field(
    fields: dict[str, Any], key: str, read: Callable[[Any], Any], default: Any = None
) -> Any:
    if key not in fields:
        if default is None:
            raise BadInput(f"{key} is missing.")
        return default
    with blaming(key):
        return read(fields[key])


KINDS: dict[str, Callable[[object, Path], Iterator[Sql | Command | MapReduce | Spark | Dbt]]] = {
    "sql": _workload,
    "workflow": _workflow,
    "mapreduce": _mapreduce,
    "spark": _spark,
    "dbt": _dbt,
}
