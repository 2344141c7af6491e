"""The rows of a DuckDB file, read by a DuckDB that can reach no other file."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb

from tender.errors import BadInput
from tender.sql.quoting import identifier, literal, parquet_scan
from tender.tables.databases.bounds import bounded
from tender.tables.databases.exact import (
    Cell,
    copy_to,
    reading,
    spool_beside,
    steady_duckdb,
    write_cells,
)
from tender.tables.databases.relations import Relation, chosen_relation, own_query
from tender.tables.duckdb_names import distinct_names
from tender.tables.options import TableOptions
from tender.tables.snapshot import Findings, Meter

_NARROWED = {"hugeint": "DECIMAL", "uhugeint": "DECIMAL", "bignum": "DECIMAL"}
_NARROWED |= {"interval": "INTERVAL"}
"""Types that Parquet would round, and the nearest that it has."""
_UNSTORABLE = {"time with time zone", "union", "bit", "empty"}
_NESTED = ("struct", "list", "array", "map", "tuple")
_RELATIONS = """
select schema_name, table_name, schema_name = 'main', true from system.main.duckdb_tables()
where not internal union all
select schema_name, view_name, schema_name = 'main', false from system.main.duckdb_views()
where not internal
"""


def reads_stored_table(path: Path, options: TableOptions) -> bool:
    with reading(str(path)), steady_duckdb() as database:
        _attach(database, path, [])
        return _relation(database, path, options, []).is_stored


def write_rows(
    path: Path, options: TableOptions, target: Path, meter: Meter, notes: list[str]
) -> None:
    with reading(str(path)), spool_beside(target) as spool:
        with steady_duckdb() as database, bounded(path, spool, database.interrupt):
            _attach(database, path, [spool])
            query = own_query(options) or _relation(database, path, options, notes).query
            cells = _spool(database, path, query, spool, notes)
        meter.advance(spool.stat().st_size)
        write_spooled(spool, cells, target, notes)


def spool_rows(
    database: duckdb.DuckDBPyConnection, query: str, spool: Path, notes: list[str]
) -> list[Cell]:
    """Run a query once. What Parquet might change is written as text."""
    rows = database.sql(query)
    cells, values = [], []
    for place, name in enumerate(distinct_names(rows.columns, Findings(notes))):
        kind = rows.types[place]
        as_text = _is_text_first(name, kind, notes)
        values.append(f"#{place + 1}{'::varchar' * as_text} as {identifier(name)}")
        cells.append(Cell(name, identifier(name), _NARROWED.get(kind.id, "")))
    copy_to(database, f"select {', '.join(values)} from (\n{query}\n)", spool)
    return cells


def write_spooled(spool: Path, cells: list[Cell], target: Path, notes: list[str]) -> None:
    """Give that text the nearest type that keeps its values."""
    if not any(cell.wanted for cell in cells):
        spool.replace(target)
        return
    with steady_duckdb() as database:
        write_cells(database, parquet_scan([spool]), cells, target, notes)


def _attach(database: duckdb.DuckDBPyConnection, path: Path, allowed: list[Path]) -> None:
    """Under the name that its own views know it by."""
    name = path.name.lstrip(".").partition(".")[0]
    name = f"{name}_db" if name.lower() in ("", "memory", "main", "system", "temp") else name
    try:
        attached = f"{literal(path.resolve())} as {identifier(name)}"
        database.execute(f"attach {attached} (type duckdb, read_only)")
    except duckdb.IOException as error:
        if "lock" not in str(error).partition('"')[0]:
            raise
        raise BadInput(
            f"{path} is open for writing in another program, and DuckDB then lets nobody read it. "
            "Close it there, or open it read-only."
        ) from None
    database.execute(
        f"set allowed_paths = [{', '.join(map(literal, allowed))}]; use {identifier(name)}; "
        "set enable_external_access = false; set lock_configuration = true"
    )


def _relation(
    database: duckdb.DuckDBPyConnection, path: Path, options: TableOptions, notes: list[str]
) -> Relation:
    relations = [Relation(*row) for row in database.execute(_RELATIONS).fetchall()]
    return chosen_relation(relations, options, str(path), notes)


def _spool(
    database: duckdb.DuckDBPyConnection, path: Path, query: str, spool: Path, notes: list[str]
) -> list[Cell]:
    if [each.type for each in database.extract_statements(query)] != [duckdb.StatementType.SELECT]:
        raise BadInput("the option query must be one SELECT.")
    try:
        return spool_rows(database, query, spool, notes)
    except duckdb.PermissionException:
        raise BadInput(
            f"{path}: the view or query reaches for another file, and only this one is read. "
            "Name that file as a table, or store its rows in the database."
        ) from None


def _is_text_first(name: str, kind: Any, notes: list[str]) -> bool:
    if kind.id in _NARROWED:
        return True
    within = set(_kinds(kind))
    if within & (_UNSTORABLE | _NARROWED.keys()):
        shown = str(kind)[:70]
        notes.append(f"column '{name}' is read as text, since Parquet cannot hold every {shown}.")
        return True
    if "enum" in within:
        notes.append(f"column '{name}' is an enum. It is read as text, and sorts as text.")
    return False


def _kinds(kind: Any) -> Iterator[str]:
    yield "empty" if kind.id == "struct" and not kind.children else kind.id
    for _, child in kind.children if kind.id in _NESTED else ():
        if not isinstance(child, int):  # An array's size.
            yield from _kinds(child)
