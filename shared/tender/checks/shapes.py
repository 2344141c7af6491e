"""The columns that a job's queries must give. It runs under `tender.sql.bounded`."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import duckdb

from tender.checks.reading import Reading, Unknown, is_duckdbs, read
from tender.errors import BadInput
from tender.jobs.binding import Binder, Schema
from tender.jobs.checking import lent_binder
from tender.jobs.parameters import from_proto
from tender.sql.bounded import Parts
from tender.sql.complaints import raise_if_out_of_memory
from tender.sql.statements import Names
from tender.sql.tokens import parameter_names
from tender.tables.footers import read_footer
from tender.v1 import job_pb2

Column = tuple[str | None, str | None]
"""A name and a family of types, each only if every honest engine gives it."""
Shape = tuple[list[Column], bool]
"""The columns, and whether their order is certain."""

_FAMILIES = {
    "numbers": r"U?(TINY|SMALL|BIG)INT|U?INTEGER|HUGEINT|FLOAT|DOUBLE|DECIMAL\([\d, ]+\)",
    "text": "VARCHAR|JSON",
    "truth values": "BOOLEAN",
    "dates or times": r"DATE|TIMESTAMP(_\w+| WITH TIME ZONE)?",
}


def family(kind: str) -> str | None:
    """What a type holds, for those that stay in their family whoever writes them as Parquet."""
    return next((name for name, kinds in _FAMILIES.items() if re.fullmatch(kinds, kind)), None)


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
    for name, footer, shape in footers:
        try:
            found = read_footer(io.BytesIO(footer)).columns
        except (BadInput, UnicodeError) as error:
            raise_if_out_of_memory(error)
            return name, "is not Parquet: its footer is damaged"
        if shape and (flaw := _misfit(found, *shape)):
            return name, flaw
    return None


def _bind(
    binder: Binder, job: job_pb2.Job, task: job_pb2.Task, named: set[str]
) -> tuple[Schema, Shape]:
    """`named` are the names that somebody wrote. Engines make up the others as they please."""
    work = task.sql
    if work.session.variables or any(name.lower() not in binder.schemas for name in task.reads):
        raise Unknown
    reading = read(binder.database, job, work.query, work.session)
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
