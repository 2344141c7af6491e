"""Which columns and files of its tables a job's SQL needs. It runs under `tender.sql.bounded`."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress

import duckdb

from tender.jobs.binding import Schema
from tender.jobs.parameters import Parameter
from tender.sql.conditions import Node, any_of, as_sql, means_the_same_in_postgresql
from tender.sql.confined import confined_database
from tender.sql.quoting import identifier, literal
from tender.sql.ranges import on_bounds
from tender.sql.scans import Scan, Scans, TooIntricate
from tender.sql.statements import Names

Needed = tuple[list[str], str | None]
"""The columns that are read, in lower case, and any condition that a file must meet to matter."""
Known = tuple[Sequence[str], Sequence[str]]
"""A table's columns that have one value throughout each file, and those whose range is known."""


def needs(
    database: duckdb.DuckDBPyConnection,
    queries: Sequence[tuple[str, Names]],
    dialect: str,
    schemas: Mapping[str, Schema],
    known: Mapping[str, Known],
) -> dict[str, Needed]:
    """For each table."""
    types = {t.lower(): {name.lower(): kind for name, kind in s} for t, s in schemas.items()}
    usable = {t.lower(): {name.lower() for name in (*c, *r)} for t, (c, r) in known.items()}

    def accept(table: str, condition: Node) -> bool:
        texts = {name for name, kind in types[table].items() if kind == "VARCHAR"}
        return dialect == "duckdb" or means_the_same_in_postgresql(condition, texts)

    read: dict[str, set[str]] = defaultdict(set)
    conditions: dict[str, list[Node | None]] = defaultdict(list)
    for text, names in queries:
        for scan in _scans(database, text, names, Scans(types, usable, accept)):
            own = types.get(scan.table, {}).keys()
            labels = names.aliases if names.opaque else {scan.alias}
            as_a_row = {scan.table, *labels} & names.bare_columns - own
            every = scan.every_column or names.unnamed_columns or as_a_row
            read[scan.table] |= own if every else own & names.columns
            conditions[scan.table].append(scan.condition)
    found: dict[str, Needed] = {}
    for table in schemas:
        condition = any_of(conditions[table.lower()]) if usable.get(table.lower()) else None
        found[table] = sorted(read[table.lower()]), None
        with suppress(duckdb.Error, RecursionError, KeyError):
            ranged = [name.lower() for name in known[table][1]]
            if condition := condition and on_bounds(condition, ranged):
                found[table] = found[table][0], as_sql(database, condition)
    return found


def files_meeting(
    condition: str,
    constants: Mapping[str, Sequence[str | None]],
    ranges: Mapping[str, Sequence[str | None]],
    schema: Schema,
    parameters: Mapping[str, Parameter],
) -> list[int] | None:
    """The indices of the files that meet a condition; None if it cannot be judged."""
    kinds = dict(schema)
    kinds |= {name: f"struct(least {kinds[name]}, greatest {kinds[name]})" for name in ranges}
    columns = ", ".join(
        f"unnest(from_json({literal(json.dumps(values))}, '[\"varchar\"]'))::{kinds[name]}"
        f" as {identifier(name)}"
        for name, values in {**constants, **ranges}.items()
    )
    query = f"select ({condition}) is true from (select {columns})"
    with closing(confined_database()) as database:
        try:
            named = {
                name.lower() for name in database.extract_statements(query)[0].named_parameters
            }
            rows = database.execute(query, {name: parameters[name] for name in named}).fetchall()
        except duckdb.Error:
            return None
    return [index for index, (meets,) in enumerate(rows) if meets]


def _scans(
    database: duckdb.DuckDBPyConnection, text: str, names: Names, scans: Scans
) -> list[Scan]:
    unknown = [Scan(table, table, None, True) for table in names.tables]
    if names.open_pivot or not text:
        return unknown
    if names.opaque:
        return [Scan(table, table, None, names.all_columns) for table in names.tables]
    [(parsed,)] = database.execute("select json_serialize_sql(?)", [text]).fetchall()
    try:
        found = list(scans.within(json.loads(parsed)["statements"], {}))
    except (TooIntricate, RecursionError, KeyError):  # The last, if a DuckDB has other nodes.
        return unknown
    mentioned = {scan.table for scan in found}
    return found + [Scan(table, table, None, False) for table in set(names.tables) - mentioned]
