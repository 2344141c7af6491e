"""The columns that a job's queries must give. It runs under `tender.sql.bounded`."""

from __future__ import annotations

import glob
import re
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb

from tender.checks.cells import family
from tender.checks.files import is_the_files_fault
from tender.checks.reading import Reading, Unknown, is_duckdbs, read
from tender.jobs.binding import Binder, Schema
from tender.jobs.checking import lent_binder
from tender.jobs.parameters import from_proto
from tender.sql.bounded import Parts
from tender.sql.complaints import raise_if_out_of_memory
from tender.sql.statements import Names
from tender.sql.tokens import parameter_names
from tender.v1 import job_pb2

Column = tuple[str | None, str | None]
"""A name and a family of types, each only if every honest engine gives it."""
Shape = tuple[list[Column], bool]
"""The columns, and whether their order is certain."""

_FOR_FOOTERS: dict[str, Any] = {
    "threads": 1,
    "async_threads": 0,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "enable_external_file_cache": False,
}

_spare: list[duckdb.DuckDBPyConnection] = []


def shapes_of(serialised: bytes) -> Parts[dict[str, Shape]]:
    """By task, for those whose columns are known."""
    job, shapes = job_pb2.Job.FromString(serialised), {}
    read_names = {name.lower() for task in job.tasks for name in task.reads}
    with lent_binder({}) as binder:
        named: set[str] = set()
        for table in (table for table in job.tables if table.name.lower() in read_names):
            named.update(column.name.lower() for column in table.columns)
            with suppress(duckdb.Error):
                binder.declare(table.name, [(each.name, each.type) for each in table.columns])
        for task in (task for task in job.tasks if task.HasField("sql")):
            yield ()
            try:
                schema, shapes[task.name] = _bind(binder, job, task, named)
                if task.name.lower() in read_names and _is_whole(shapes[task.name]):
                    binder.declare(task.name, schema)
            except (Unknown, ValueError, ArithmeticError, duckdb.Error) as error:
                raise_if_out_of_memory(error)
    return shapes


def first_flaw(footers: Sequence[tuple[str, bytes, Shape | None]]) -> tuple[str, str] | None:
    """Each is a result's name, its footer and what it must hold."""
    database = _spare.pop() if _spare else duckdb.connect(config=_FOR_FOOTERS)
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, footer, shape) in enumerate(footers):
            (path := Path(folder, str(number))).write_bytes(footer)
            try:
                rows = database.read_parquet(glob.escape(str(path)), hive_partitioning=False)
                found = list(zip(rows.columns, map(str, rows.types), strict=True))
            except (duckdb.Error, UnicodeError) as error:
                if not is_the_files_fault(error):
                    raise
                return name, "is not Parquet: its footer is damaged"
            if shape and (flaw := _misfit(found, *shape)):
                return name, flaw
    _spare.append(database)  # Not after a flaw, since a bad file can spoil a database.
    return None


def _bind(
    binder: Binder, job: job_pb2.Job, task: job_pb2.Task, named: set[str]
) -> tuple[Schema, Shape]:
    """`named` are the names that somebody wrote. Engines make up the others as they please."""
    work = task.sql
    if work.session.variables or any(name.lower() not in binder.schemas for name in task.reads):
        raise Unknown
    reading = read(binder.database, job, work.query, work.session)
    own = {
        each["key"].lower() for n in reading.nodes for each in n.get("cte_map", {}).get("map", ())
    }
    tables = {node["table_name"].lower() for node in reading.nodes if "table_name" in node}
    if not tables <= own | binder.schemas.keys():  # The catalogue is each version's own.
        raise Unknown
    expands = reading.has("class", "STAR") or reading.has("type", "PIVOT")
    expands |= reading.has("function_name", "unnest", "unlist", "explode", "inline", "stack")
    # The binder works some calls out, so even a clock can choose the columns.
    is_steady = is_duckdbs(job) and not reading.unlisted
    if (expands and not is_steady) or _goes_by_position(reading):
        raise Unknown
    if reading.unlisted and (work.session.definitions or not is_duckdbs(job)):
        raise Unknown
    used = {name.lower() for name in parameter_names(work.query)}
    binder.values = {n.lower(): from_proto(v) for n, v in job.parameters.items()}
    if not used <= binder.values.keys():
        raise Unknown
    with binder.within(work.session):
        schema = binder.bind(work.query, Names(parameters=used), ())
    for node in reading.nodes:
        named.update(each.lower() for each in (node.get("alias", ""), *_alias_list(node)))
    names = [name.lower() for name, _ in schema]
    stems = {name: re.sub(r"([_:]\d+)+$", "", name) for name in names}
    repeats = {name for name, stem in stems.items() if stem != name and stem in stems}
    certain = named - repeats if is_duckdbs(job) and len(stems) == len(names) else set()
    columns = [
        (name if name.lower() in certain else None, family(kind) if is_steady else None)
        for name, kind in schema
    ]
    return schema, (columns, not expands)


def _alias_list(node: Mapping[str, Sequence[str]]) -> list[str]:
    return [*node.get("column_name_alias", ()), *node.get("aliases", ())]


def _goes_by_position(reading: Reading) -> bool:
    """A table that is read by reference may hold its columns in another order than was quoted."""
    renamed = [node for node in reading.nodes if _alias_list(node)]
    if reading.has("class", "POSITIONAL_REFERENCE") or any("table_name" in n for n in renamed):
        return True
    reads_stars = reading.has("class", "STAR") and reading.has("table_name")
    return reads_stars and (bool(renamed) or reading.has("type", "SET_OPERATION_NODE", "PIVOT"))


def _is_whole(shape: Shape) -> bool:
    """Whether later queries can be bound against it."""
    return any(kind for _, kind in shape[0])


def _misfit(found: Sequence[tuple[str, str]], columns: list[Column], ordered: bool) -> str | None:
    if len(found) != len(columns):
        return f"has {len(found):,} column{'s' * (len(found) != 1)}, not {len(columns):,}"
    by_name = {name.lower(): (name, kind) for name, kind in found}
    for place, (name, holds) in enumerate(columns):
        if name and name.lower() not in by_name:
            return f"has no column '{name[:70]}'"
        if name and ordered and found[place][0].lower() != name.lower():
            return f"does not have '{name[:70]}' as column {place + 1}"
        if name or ordered:
            kind = (by_name[name.lower()] if name else found[place])[1]
            if holds and family(kind) != holds and kind != '"NULL"':
                column = f"'{name[:70]}'" if name else place + 1
                return f"has {kind[:70]} in column {column}, which must hold {holds}"
    return None
