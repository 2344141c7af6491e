"""Makes views of the tables and results that queries read."""

from __future__ import annotations

import contextlib
import glob
import json
from collections.abc import Callable, Collection, Iterator
from typing import Any

import duckdb

from tender.engines.duckdb_child.csv_files import scan_csv
from tender.engines.duckdb_child.statements import identifier, literal
from tender.engines.duckdb_child.surveys import Namesake, survey
from tender.engines.duckdb_child.writing import TYPES_KEY, cast, types_of

_MOST_RETYPED = 16


def scan(table: dict[str, Any]) -> str:
    """The query that reads a Parquet table of the orders."""
    paths = _paths(table)
    if not table.get("columns"):
        return f"FROM read_parquet({paths}, hive_partitioning = false)"
    types = ", ".join(f"{literal(k)}: {literal(v)}" for k, v in table["partitions"].items())
    hive = f"true, hive_types = {{{types}}}" if types else "false"
    columns = ", ".join(map(identifier, table["columns"]))
    options = f"union_by_name = true, hive_partitioning = {hive}"
    return f"SELECT {columns} FROM read_parquet({paths}, {options})"


def _paths(table: dict[str, Any]) -> str:
    return "[" + ", ".join(literal(glob.escape(path)) for path in table["paths"]) + "]"


class Tables:
    """The views of one database. `note` hears what is assumed of a command's CSV."""

    def __init__(self, database: duckdb.DuckDBPyConnection, note: Callable[[str], None]) -> None:
        self._database, self._note = database, note
        self._planned: dict[str, tuple[str, dict[str, Any]]] = {}
        self._retyped: set[str] = set()

    def declare(self, name: str, table: dict[str, Any]) -> None:
        """Make a view of a table. A query's result gets back the types that the query gave it."""
        database, path = self._database, table["paths"][0]
        if table["format"] == "csv":
            plan, notes = (table["plan"], []) if table.get("plan") else survey(database, path)
            for note in notes:
                self._note(note)
            self._planned[name] = path, plan
            self._retype(name, ())
            return
        if table.get("result"):
            footer = f"parquet_kv_metadata({literal(glob.escape(path))})"
            noted = f"SELECT decode(value) FROM {footer} WHERE key = {literal(TYPES_KEY)}"
            for (lost,) in database.execute(noted).fetchall():
                cast(database.sql(scan(table)), json.loads(lost)).create_view(name)
                return
        database.execute(f"CREATE VIEW {identifier(name)} AS {scan(table)}")

    def columns(self, name: str) -> list[Namesake]:
        """Those of a table's columns whose types are more than a guess."""
        rows = self._database.sql(f"FROM {identifier(name)}")
        planned = self._planned[name][1]["columns"] if name in self._planned else []
        guessed = {column["name"] for column in planned if column["guessed"]}
        found = zip(rows.columns, types_of(rows), strict=True)
        return [Namesake(name, column, kind) for column, kind in found if column not in guessed]

    @contextlib.contextmanager
    def binding(
        self, sql: str, bind: Callable[[], duckdb.DuckDBPyRelation]
    ) -> Iterator[duckdb.DuckDBPyRelation]:
        """A query's rows. Text that looks like numbers is read so, if the query takes no text."""
        try:
            try:
                rows = bind()
            except duckdb.BinderException as error:
                rows = self._bind_retyped(sql, bind, error)
            yield rows
        finally:
            for name in self._retyped.copy():
                self._retype(name, ())

    def _bind_retyped(
        self, sql: str, bind: Callable[[], duckdb.DuckDBPyRelation], error: Exception
    ) -> duckdb.DuckDBPyRelation:
        """With as few of the columns that the query names retyped as will do."""

        def retype(chosen: list[tuple[str, str, str]]) -> None:
            for table in self._planned:
                self._retype(table, [column for owner, column, _ in chosen if owner == table])

        def binds(chosen: list[tuple[str, str, str]]) -> bool:
            retype(chosen)
            with contextlib.suppress(duckdb.BinderException):
                bind()
                return True
            return False

        needed = [
            (table, column["name"], column["otherwise"])
            for table, (_, plan) in self._planned.items()
            for column in plan["columns"]
            if column["otherwise"] and column["name"].casefold() in sql.casefold()
        ][:_MOST_RETYPED]
        if not needed or not binds(needed):
            raise error
        for each in needed.copy():
            if (fewer := [other for other in needed if other != each]) and binds(fewer):
                needed = fewer
        for table, column, kind in needed:
            file = self._planned[table][1]["file"]
            self._note(f"{file}: the text in {column} was read as {kind}, as the query needs.")
        retype(needed)
        return bind()

    def _retype(self, name: str, columns: Collection[str]) -> None:
        query = scan_csv(self._database, *self._planned[name], columns)
        self._database.execute(f"CREATE OR REPLACE VIEW {identifier(name)} AS {query}")
        (self._retyped.add if columns else self._retyped.discard)(name)
