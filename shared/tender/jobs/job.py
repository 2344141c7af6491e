"""A job as its consumer describes it, from a file, a mapping or Python arguments."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypedDict, Unpack

from tender.core.contracts import Mechanism
from tender.errors import Action, BadInput, Message, Remedy, did_you_mean
from tender.jobs import parameters
from tender.jobs.fields import blaming, flag, keyed, named, plain_key, share, text, texts
from tender.jobs.files_in import FilesIn
from tender.jobs.kinds import KINDS, SqlText, Steps, narrowed, read_work
from tender.jobs.preferences.stated import PREFERENCE_KEYS, StatedPreferences
from tender.jobs.requirements import read_requirements
from tender.tables.links import without_password
from tender.tables.options import TableOptions, one_of
from tender.tables.sources import find_files, locate
from tender.wire.job_validation import MAX_TABLES, check_name, validate_labels, within

JOB_KEYS = (
    "name",
    *KINDS,
    "tables",
    "files_in",
    "params",
    "requirements",
    "preferences",
    "dialect",
    "statistics",
    "sample",
    "labels",
    "agents",
    "regions",
    "mechanism",
    "dedicated",
)

_SELECTION = ("select", "exclude")
_Path = str | os.PathLike[str]


class JobFields(TypedDict, total=False):
    """The keys of a job file, and those of its `preferences` and `dbt`. None means not given."""

    name: str | None
    sql: SqlText | _Path | Sequence[_Path] | Mapping[str, _Path] | None
    workflow: Mapping[str, Any] | None
    mapreduce: Mapping[str, Any] | None
    spark: _Path | Mapping[str, Any] | None
    dbt: _Path | Mapping[str, Any] | None
    select: str | Sequence[str] | None
    exclude: str | Sequence[str] | None
    tables: Mapping[str, Any] | None
    table_options: Mapping[str, object] | None
    files_in: _Path | None
    params: Mapping[str, parameters.Parameter] | None
    requirements: _Path | Sequence[_Path] | None
    preferences: Mapping[str, Any] | None
    time_value: str | None
    deadline: str | timedelta | None
    due: str | datetime | None
    budget: str | float | None
    min_on_time: str | float | None
    dialect: str | None
    statistics: str | None
    sample: str | float | None
    labels: Mapping[str, str] | None
    agents: Sequence[str] | None
    regions: Sequence[str] | None
    mechanism: str | None
    dedicated: bool | None
    guarantee: str | float | None


@dataclass(frozen=True)
class TableSource:
    """Where a table's rows are, and what the consumer says about reading them."""

    source: Any
    base: Path
    given: Mapping[str, object]
    options: TableOptions
    is_named_by_sql: bool = False

    def __repr__(self) -> str:
        is_named = isinstance(self.source, str | os.PathLike | list | tuple)
        shown = without_password(str(self.source)) if is_named else type(self.source).__name__
        return f"<TableSource {shown}, options {list(self.given)}>"


class Job:
    """A job, checked as far as that is possible without reading its tables.

    >>> Job(sql="select count(*) from orders", tables={"orders": "orders.csv"}, deadline="2m")

    A table is a path, glob, folder, `s3://` prefix, list of paths, lake table, database file,
    `postgresql://` URL, Arrow table or data frame. `table_options` has keys such as
    `orders.date_order`. See docs/job-files.md for the rest.
    """

    name = ""
    work: Steps
    tables: Mapping[str, TableSource] = {}
    files_in: FilesIn | None = None
    params: Mapping[str, parameters.Parameter] = {}
    requirements: tuple[str, ...] = ()
    preferences = StatedPreferences()
    dialect = "duckdb"
    statistics = "full"
    sample = 0.0
    labels: Mapping[str, str] = {}
    agents: tuple[str, ...] = ()
    regions: tuple[str, ...] = ()
    mechanism = Mechanism.POSTED
    dedicated = False
    origin = ""
    """The job file, if there is one."""

    def __init__(self, **fields: Unpack[JobFields]) -> None:
        self._apply_arguments(dict(fields))

    @classmethod
    def load(cls, path: _Path) -> Job:
        """Read a YAML or JSON job file. Its paths are relative to its own folder."""
        if Path(path).name == "dbt_project.yml" or Path(path, "dbt_project.yml").is_file():
            cause = f"{path} is a dbt project, not a job file."
            raise BadInput(Message(cause, Remedy(Action.GIVE_AS_DBT, str(path))))
        files = find_files([path])
        if len(files) > 1 or Path(path).is_dir():
            raise BadInput(f"{path} is not one job file. Name a YAML or JSON file.")
        file = files[0].path
        if file.suffix.lower() == ".sql":
            raise BadInput(
                Message(
                    f"{file} is a query, not a job file.", Remedy(Action.GIVE_AS_SQL, str(file))
                )
            )
        from tender.jobs.document import read_document  # brings in YAML

        document = read_document(file)
        with blaming(file):
            job = cls.from_dict(document, file.parent)
        job.origin, job.name = str(file), job.name or file.stem.encode(errors="replace").decode()
        return job

    @classmethod
    def from_dict(cls, document: object, base: _Path = ".") -> Job:
        """Read what a job file would hold. Its paths are relative to `base`."""
        job = cls.__new__(cls)
        job._apply(_job_fields(document), Path(base))
        for name, table in job.tables.items():
            if _is_preference(name, table):
                raise BadInput(f"'{name}' belongs under preferences, and is under tables.")
        return job

    def replace(self, **fields: Unpack[JobFields]) -> Job:
        """A copy with these fields. Tables, params, labels and preferences are merged by key."""
        job = copy.copy(self)
        job._apply_arguments(dict(fields))
        return job

    def __repr__(self) -> str:
        return f"<Job {self.name!r}: {self.work.kind}, tables {list(self.tables)}>"

    def _apply_arguments(self, arguments: dict[str, Any]) -> None:
        fields = keyed(arguments, (*JOB_KEYS, *PREFERENCE_KEYS, "table_options", *_SELECTION))
        selection = {key: fields.pop(key) for key in _SELECTION if key in fields}
        flat = {key: fields.pop(key) for key in PREFERENCE_KEYS if key in fields}
        self._apply(fields, Path())
        self.preferences = self.preferences.updated(flat)
        self.work = narrowed(self.work, selection) if selection else self.work

    def _apply(self, fields: dict[str, Any], base: Path) -> None:
        kinds = [kind for kind in KINDS if kind in fields]
        if len(kinds) > 1 or not (kinds or hasattr(self, "work")):
            found = f" It has {' and '.join(kinds)}." if kinds else ""
            raise BadInput(f"a job needs exactly one of {', '.join(KINDS)}.{found}")
        for key, value in sorted(fields.items(), key=lambda field: field[0] == "table_options"):
            with blaming(key):
                if key in KINDS:
                    self.work = read_work(key, value, base)
                elif key == "requirements":
                    self.requirements = read_requirements(value, base)
                elif key == "tables":
                    self.tables = _with_tables(self.tables, _by_name(value), base)
                elif key == "table_options":
                    self.tables = _with_options(self.tables, _by_name(value))
                elif key == "files_in":
                    self.files_in = FilesIn.read(value, base)
                else:
                    setattr(self, key, self._read(key, value))
        if self.sample and self.statistics == "minimal":
            raise BadInput("a sample shows rows, and statistics: minimal withholds them. Keep one.")

    def _read(self, key: str, value: Any) -> object:
        match key:
            case "preferences":
                return self.preferences.updated(value)
            case "params":
                return {**self.params, **dict(map(_parameter, named(value).items()))}
            case "labels":
                labels = {**self.labels, **{k: text(v) for k, v in named(value).items()}}
                validate_labels(labels)
                return labels
            case "agents" | "regions":
                return tuple(name.strip() for item in texts(value) for name in item.split(","))
            case "dialect":
                word = one_of(value, ("duckdb", "postgresql", "postgres", "spark"))
                return "postgresql" if word == "postgres" else word
            case "statistics":
                return one_of(value, ("full", "minimal"))
            case "mechanism":
                word = one_of(getattr(value, "value", value), ("posted", "vcg"))
                return Mechanism.VCG if word == "vcg" else Mechanism.POSTED
            case "dedicated":
                return flag(value)
            case _:
                return share(value) if key == "sample" else text(value)


def preferences_in(document: object) -> StatedPreferences:
    """Those of a job file, or of a block with or without its heading. No key is passed over."""
    if any(plain_key(key) in JOB_KEYS for key in named(document)):
        document = _job_fields(document).get("preferences")
    return StatedPreferences.parse(document)


def _job_fields(document: object) -> dict[str, Any]:
    fields = {key: value for key, value in named(document).items() if key != "$schema"}
    if misplaced := [key for key in fields if plain_key(key) in PREFERENCE_KEYS]:
        raise BadInput(f"'{misplaced[0]}' belongs under preferences, indented.")
    return keyed(fields, JOB_KEYS)


def _is_preference(name: str, table: TableSource) -> bool:
    """`budget: $2`, added under the wrong key. As a table that nothing reads, it would be lost."""
    if plain_key(name) not in PREFERENCE_KEYS or not isinstance(table.source, str):
        return False
    try:
        StatedPreferences.parse({name: table.source})
    except BadInput:
        return False
    return locate(table.source, table.base) is None


def _parameter(item: tuple[str, object]) -> tuple[str, parameters.Parameter]:
    with blaming(item[0]):
        return item[0].removeprefix("$").lower(), parameters.checked(item[1])


def _by_name(tables: object) -> dict[str, Any]:
    """A URL that stands where a name should is refused here, before any message quotes it."""
    for name in map(str, tables if isinstance(tables, Mapping) else [tables]):
        is_column = "types." in name.partition(":")[0].lower()
        if not is_column and ("://" in name or without_password(name) != name):
            raise BadInput("a URL needs a table's name before it, as in orders=postgresql://...")
    return named(tables)


def _with_tables(
    known: Mapping[str, TableSource], given: Mapping[str, Any], base: Path
) -> dict[str, TableSource]:
    folded = [name.casefold() for name in given]
    tables = {name: table for name, table in known.items() if name.casefold() not in folded}
    within("tables", len(tables) + len(given), MAX_TABLES)
    for name, value in given.items():
        check_name("table", name)
        if folded.count(name.casefold()) > 1:
            raise BadInput(f"'{name}' comes twice: SQL does not tell letter case apart.")
        with blaming(name):
            spec = _by_name(value) if isinstance(value, Mapping) else {"path": value}
            fields = {plain_key(key): item for key, item in spec.items() if item is not None}
            source = fields.pop("path", None)
            options = TableOptions.parse(name, fields)
            if source is None or (isinstance(source, str) and not source.strip()):
                raise BadInput("the table needs a path.")
            tables[name] = TableSource(source, base, fields, options)
    return tables


def _with_options(
    known: Mapping[str, TableSource], given: Mapping[str, object]
) -> dict[str, TableSource]:
    tables = dict(known)
    for key, value in given.items():
        owners = [name for name in tables if key.casefold().startswith(f"{name.casefold()}.")]
        if not owners:
            hint = did_you_mean(key.partition(".")[0], tables)
            raise BadInput(f"'{key}' is not TABLE.OPTION for one of the job's tables.{hint}")
        name = max(owners, key=len)
        fields = {**tables[name].given, key[len(name) + 1 :]: value}
        tables[name] = replace(tables[name], given=fields, options=TableOptions.parse(name, fields))
    return tables
