"""Asks an empty DuckDB for names, types and the values of literals, so that none is guessed."""

from __future__ import annotations

import datetime
import decimal
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import duckdb

from tender.sql.complaints import complaint_of, raise_if_out_of_memory
from tender.sql.confined import confined_database
from tender.sql.dialects.kinds import Columns, Untranslatable
from tender.sql.dialects.spark import type_name
from tender.sql.dialects.spark.values import MONTHS, NULL, Value
from tender.sql.quoting import identifier
from tender.sql.tokens import parameter_names, tokens

_READERS: dict[str, Callable[[str], object]] = {
    "decimal": decimal.Decimal,
    "date": datetime.date.fromisoformat,
    "timestamp": datetime.datetime.fromisoformat,
}


_database = functools.cache(confined_database)


class Binder:
    """Each parameter is its case of `job_pb2.Value` and its contents."""

    def __init__(self, parameters: Mapping[str, tuple[str, Any]]) -> None:
        self._parameters = {
            name: _READERS[case](value) if case in _READERS else value
            for name, (case, value) in parameters.items()
        }
        self._types: dict[str, str] = {}

    def columns(self, query: str, tables: Iterable[tuple[str, Columns]]) -> Columns:
        """The names and types of a query's result."""
        ends = (token.start for token in tokens(query) if token.text == ";")
        views = ", ".join(
            f"{identifier(name)} as (select "
            + ", ".join(f"{_empty(kind)} as {identifier(column)}" for column, kind in columns)
            + ")"
            for name, columns in tables
        )
        text = f"describe {views and f'with {views}'} from ({query[: next(ends, None)]}\n)"
        return tuple((row[0], row[1]) for row in self._execute(text).fetchall())

    def type_of(self, form: str, arguments: Sequence[Value] = ()) -> str:
        """The type of an expression such as `{} + {}`."""
        names = [each.constant or f"a{at}" for at, each in enumerate(arguments)]
        columns = (f", {_empty(each.type)} as a{at}" for at, each in enumerate(arguments))
        query = f"select {form.format(*names)} from (select 1{''.join(columns)}) limit 0"
        if query not in self._types:
            self._types[query] = str(self._execute(query).description[0][1])
        return self._types[query]

    def evaluate(self, constant: str) -> Any:
        """What an expression of literals and parameters comes to."""
        return self._execute(f"select {constant}").fetchall()[0][0]

    def _execute(self, sql: str) -> duckdb.DuckDBPyConnection:
        named = {name.lower() for name in parameter_names(sql)} & self._parameters.keys()
        try:
            return _database().execute(sql, {name: self._parameters[name] for name in named})
        except duckdb.Error as error:
            raise_if_out_of_memory(error)
            raise Untranslatable(f"DuckDB says: {complaint_of(error)}") from None


def _empty(duckdb_type: str) -> str:
    """No query that is translated uses a type that Spark lacks, so any will do for one."""
    is_known = type_name(duckdb_type) or duckdb_type in ("INTERVAL", MONTHS)
    return "null" if duckdb_type == NULL else f"null::{duckdb_type if is_known else 'BLOB'}"
