"""What honest runs of a job must agree on. It runs under `tender.sql.bounded`."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import duckdb

from tender.checks.blame import Hazard
from tender.checks.bounds import Bounds, converts, measured, stated
from tender.checks.expressions import Expressions, anything
from tender.checks.plans import Plans
from tender.checks.reading import UNFOLLOWED, Reading, Unknown, is_duckdbs, read
from tender.checks.values import FLOATS, Period, Rows
from tender.jobs.binding import Binder, Schema
from tender.jobs.parameters import from_proto
from tender.sql.bounded import Parts
from tender.sql.complaints import raise_if_out_of_memory
from tender.sql.conditions import Node, nodes_in
from tender.sql.confined import confined_database
from tender.sql.quoting import identifier, literal
from tender.sql.statements import Names, with_parameters_as
from tender.v1 import job_pb2
from tender.wire.sql_work import is_partitioned

_UNSETTLING = ("default_collation", "scalar_subquery_error_on_multiple_rows")
_SMALL_BYTES = 1 << 30
"""Every agent must take results of this size."""
_CLOCK_SECONDS = 3_600
"""How far an agent's clock may be from the gateway's."""


@dataclass
class _Risks:
    hazards: set[Hazard] = field(default_factory=set)
    casts: set[tuple[str, str, str]] = field(default_factory=set)


def firmness_of(
    serialised: bytes,
    inputs: Mapping[str, Sequence[Path]] | None,
    period: Period | None,
    is_blamed: bool,
    work_dir: Path,
) -> Parts[tuple[dict[str, Rows], set[Hazard]]]:
    """The rows of each SQL task, and, if the job is blamed, what could make any of them fail."""
    job, known, risks = job_pb2.Job.FromString(serialised), dict[str, Rows](), _Risks()
    wanted = {name.lower() for task in job.tasks for name in task.reads}
    with closing(confined_database()) as database:
        for table in (table for table in job.tables if table.name.lower() in wanted):
            yield ()
            paths = inputs.get(table.name) if inputs else None
            measures = measured(paths, work_dir) if paths else None
            if measures is None:
                risks.hazards.add(Hazard.DAMAGE)
                measures = stated(table) if inputs is None else {}, {}
            with suppress(duckdb.Error):
                known[table.name.lower()] = _table(database, table, *measures)
        found = {}
        for task in (task for task in job.tasks if task.HasField("sql")):
            yield ()
            try:
                found[task.name], schema = _query(database, job, task, known, period, risks)
                if task.name.lower() in wanted:
                    _create(database, task.name, schema)
                    known[task.name.lower()] = found[task.name]
            except (Unknown, duckdb.Error, LookupError, ValueError, ArithmeticError) as error:
                raise_if_out_of_memory(error)
                why = str(error) if isinstance(error, Unknown) else "cannot be bound by the market"
                found[task.name] = Rows((), math.inf, why)
    if not is_blamed:
        return found, set()
    for name, column, kind in risks.casts:
        yield ()
        if not (inputs and converts(inputs[name], column, kind, work_dir)):
            return found, risks.hazards | {Hazard.CAST}
    return found, risks.hazards


def _create(database: duckdb.DuckDBPyConnection, name: str, schema: Schema) -> None:
    """A table, since a plan shows nothing of a view but its query."""
    columns = ", ".join(f"null::{kind} as {identifier(column)}" for column, kind in schema)
    database.execute(f"create table {identifier(name)} as select {columns} limit 0")


def _plan(database: duckdb.DuckDBPyConnection, query: str) -> Node:
    asked = f"select system.main.json_serialize_plan({literal(query)}, optimize := false)"
    [plan] = json.loads(database.execute(asked).fetchall()[0][0])["plans"]
    return dict(plan)


def _table(
    database: duckdb.DuckDBPyConnection,
    table: job_pb2.Table,
    bounds: Bounds,
    ordinary: Mapping[str, bool],
) -> Rows:
    _create(database, table.name, [(column.name, column.type) for column in table.columns])
    plan = _plan(database, f"from {identifier(table.name)}")
    columns = []
    for column, kind in zip(table.columns, plan["children"][0]["returned_types"], strict=True):
        value = replace(anything(kind), ordinary=ordinary.get(column.name, False))
        if value.kind == "VARCHAR" and column.name in ordinary:
            value = replace(value, source=(table.name, column.name))
        if column.name in bounds:
            low, high, least = bounds[column.name]
            least = least if value.kind in FLOATS else value.least
            value = replace(value, low=low, high=high, least=least)
        columns.append(value)
    return Rows(tuple(columns), table.rows)


def _query(
    database: duckdb.DuckDBPyConnection,
    job: job_pb2.Job,
    task: job_pb2.Task,
    known: Mapping[str, Rows],
    period: Period | None,
    risks: _Risks,
) -> tuple[Rows, Schema]:
    session, hazards = task.sql.session, risks.hazards
    if unknown := [name for name in task.reads if name.lower() not in known]:
        raise Unknown(f"reads '{unknown[0]}', of which nothing is certain")
    if session.variables:
        raise Unknown("has variables")
    if any(each.name.lower() in _UNSETTLING for each in session.settings):
        raise Unknown("has a setting that leaves ties open")
    spelled = {name.lower(): _spelled(database, value) for name, value in job.parameters.items()}
    query = with_parameters_as(task.sql.query, spelled)
    reading, binder = read(database, job, query, session), Binder(database, {})
    if reading.has("class", "COLLATE") or reading.has("collation"):
        raise Unknown("has a collation")
    with binder.within(session):
        schema = binder.bind(query, Names(), ())
        reader = Expressions(binder.database, is_duckdbs(job), _is_one_day(binder.database, period))
        rows = Plans(reader, known).rows(_plan(binder.database, query))
    _refuse_hidden_calls(reading, reader.met, session)
    hazards |= reader.hazards
    risks.casts |= reader.casts
    if not is_duckdbs(job) and (reading.has("table_name") or reading.has("function_name")):
        hazards.add(Hazard.DIALECT)
    if any(
        each.name.lower() in ("ieee_floating_point_ops", "calendar") for each in session.settings
    ):
        hazards.add(Hazard.FUNCTION)
    row_bytes = sum(64 if math.isfinite(each.size) else 1 << 16 for each in rows.columns)
    if rows.most * row_bytes > _SMALL_BYTES or is_partitioned(task.sql.export):
        hazards.add(Hazard.SIZE)
    if len(schema) != len(rows.columns):
        raise Unknown(UNFOLLOWED)
    return replace(rows, names=tuple(name for name, _ in schema)), schema


def _is_one_day(session: duckdb.DuckDBPyConnection, period: Period | None) -> bool:
    """In the session's time zone. Without one every engine works in UTC."""
    if period is None:
        return False
    asked = "select system.main.to_timestamp($1)::date = system.main.to_timestamp($2)::date"
    ends = [period[0] - _CLOCK_SECONDS, period[1] + _CLOCK_SECONDS]
    return bool(session.execute(asked, ends).fetchall()[0][0])


def _spelled(database: duckdb.DuckDBPyConnection, value: job_pb2.Value) -> str:
    """A plan cannot be had with parameters."""
    given = from_proto(value)
    if isinstance(given, str):
        return literal(given)
    [(kind, text)] = database.execute("select typeof($1), $1::varchar", [given]).fetchall()
    return f"{text}::{kind}" if kind.startswith("DECIMAL") else f"{literal(text)}::{kind}"


def _refuse_hidden_calls(reading: Reading, met: set[int], session: job_pb2.Session) -> None:
    """The binder works some calls out, such as a clock in a LIMIT, and the plan shows a constant.

    So each unlisted call must be in the plan, and have no copy: a macro or an alias could make one.
    """
    places = {place for _, place in reading.unlisted}
    for name, place in reading.unlisted:
        if place not in met or session.definitions:
            raise Unknown(f"calls {name}()")
    for select in (node for node in reading.nodes if "select_list" in node):
        clauses = [part for clause, part in select.items() if clause != "modifiers"]
        clauses += [
            order["expression"]
            for modifier in select["modifiers"]
            for order in modifier.get("orders", ())
            if order["expression"]["class"] != "COLUMN_REF"
        ]
        used = {name.lower() for n in nodes_in(clauses) for name in n.get("column_names", ())}
        for item in (item for item in select["select_list"] if item["alias"].lower() in used):
            if found := places & {node.get("query_location") for node in nodes_in(item)}:
                name = next(name for name, place in reading.unlisted if place in found)
                raise Unknown(f"calls {name}()")
