"""Binding SQL against the tables' schemas in an empty, confined DuckDB, so that typos stay home."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal

import duckdb

from tender.errors import Action, BadInput, Message, Remedy, did_you_mean
from tender.jobs.parameter_types import wanted_type
from tender.jobs.parameters import Parameter, natural
from tender.sql.complaints import raise_if_out_of_memory
from tender.sql.confined import new_session
from tender.sql.quoting import identifier, literal
from tender.sql.statements import Names
from tender.tables.text.spellings import parse_moment
from tender.v1 import job_pb2

Schema = list[tuple[str, str]]

_MAX_RETYPINGS = 16
_MAX_LITERALS = 200
_DATES = ("DATE", "TIMESTAMP")
_FRACTION = re.compile(r"\s*[-+]?(\d*\.\d+|\d+\.?)([eE][-+]?[12]?\d)?\s*", re.ASCII)


@dataclass
class Binder:
    """Knows the schema of each table, and of each SQL task that it has bound."""

    database: duckdb.DuckDBPyConnection
    given: Mapping[str, Parameter]
    """The parameters as the consumer gave them."""

    def __post_init__(self) -> None:
        self.schemas: dict[str, Schema] = {}
        self.values: dict[str, Parameter] = {}
        self._views: list[str] = []

    def declare(self, name: str, schema: Schema) -> None:
        """Make an empty table."""
        columns = ", ".join(f"null::{kind} as {identifier(column)}" for column, kind in schema)
        self.database.execute(f"create view {identifier(name)} as select {columns} where false")
        self._views.append(name)
        self.schemas[name.lower()] = schema

    def forget(self) -> None:
        """Leave the database as it was found."""
        for name in self._views:
            self.database.execute(f"drop view {identifier(name)}")

    @contextmanager
    def within(self, session: job_pb2.Session) -> Iterator[None]:
        """Bind as a script has set things up. What a variable takes from rows is null here."""
        plain = self.database
        try:
            if session.ByteSize():
                self.database = new_session(plain)
            for each in session.settings:
                self.database.execute(
                    f"set session {identifier(each.name)} = {literal(each.value)}"
                )
            for definition in session.definitions:
                self.database.execute(f"create temp {definition}")
            for each in session.variables:
                value = f"(from {identifier(each.value)})"
                self.database.execute(f"set variable {identifier(each.name)} = {value}")
            yield
        finally:
            if self.database is not plain:
                self.database.close()
            self.database = plain

    def bind(self, query: str, names: Names, fresh: Sequence[str]) -> Schema:
        """The columns of a query's result. It is the first to use the `fresh` parameters.

        A parameter given as text becomes the number or date that it spells, unless it is compared
        with text or the query binds only with text. It keeps its first type.
        """
        open_to_doubt = [name for name in fresh if self.values[name] is not self.given[name]]
        subsets = itertools.chain.from_iterable(
            itertools.combinations(open_to_doubt, size) for size in range(len(open_to_doubt) + 1)
        )
        errors = []
        for as_text in itertools.islice(subsets, _MAX_RETYPINGS):
            values = {n: (self.given if n in as_text else self.values)[n] for n in names.parameters}
            try:
                described = self.database.execute(f"describe from ({query}\n)", values).fetchall()
            except duckdb.Error as error:
                raise_if_out_of_memory(error)
                errors.append(error)
            else:
                for text, column in sorted(names.literals)[:_MAX_LITERALS]:
                    self._check_cast(text, f"'{text[:70]}'", column, self._type_of(column, names))
                self.values.update(values)
                return [row[:2] for row in described]
        raise errors[0]

    def choose_value(self, name: str, query: str, names: Names) -> None:
        """Type a parameter by the first query that uses it."""
        if name.isdigit():
            raise BadInput("give each parameter a name, such as $day, in place of ? or $1.")
        if name not in self.given:
            cause = f"${name} has no value.{did_you_mean(name, self.given)}"
            raise BadInput(Message(cause, Remedy(Action.GIVE_PARAMETER, name)))
        self.values[name] = self._typed(name, query, names)

    def columns(self, names: Names) -> Schema:
        """The known columns of everything that a query reads."""
        return [column for table in names.tables for column in self.schemas.get(table, ())]

    def _type_of(self, column: str, names: Names) -> str | None:
        """A column's type, where its name can mean only one."""
        kinds = {kind for name, kind in self.columns(names) if name.lower() == column}
        certain = column not in names.aliases and self.schemas.keys() >= set(names.tables)
        return kinds.pop() if certain and len(kinds) == 1 else None

    def _typed(self, name: str, query: str, names: Names) -> Parameter:
        given = self.given[name]
        if not isinstance(given, str):
            return given
        columns = (column for each, column in sorted(names.compared) if each == name)
        against = {kind: column for column in columns if (kind := self._type_of(column, names))}
        plain = natural(given)
        wanted = None if against else wanted_type(self.database, query, name, self.given)
        if wanted and (wanted == "VARCHAR" or not isinstance(plain, bool)):
            against = {wanted: ""}
        if "VARCHAR" in against:
            return given
        for kind, column in against.items():
            if kind.startswith(_DATES):
                moments = {m for order in ("dmy", "mdy") if (m := parse_moment(given, order))}
                if len(moments) == 1:
                    return moments.pop()
            self._check_cast(given, f"${name} is '{given[:70]}', which", column, kind)
        # As text, `.5` would be rounded to fit a column of whole numbers.
        if against and plain is given and not given.isdigit() and _FRACTION.fullmatch(given):
            return Decimal(given)
        return plain

    def _check_cast(self, text: str, subject: str, column: str, kind: str | None) -> None:
        """Text that cannot take its column's type would fail later, at the consumer's cost."""
        if kind is None or kind == "VARCHAR":
            return
        is_date = kind.startswith(_DATES)
        cast = self.database.execute(f"select try_cast({literal(text)} as {kind}) is null")
        if cast.fetchall()[0][0] or (is_date and re.match(r"\d\d?\D", text)):
            use = f"compared with the {kind} column '{column}'"
            if not column:
                use = f"read as the {'date' if is_date else 'number'} that the query needs"
            raise BadInput(f"{subject} cannot be {use}." + " Write a date as 2026-01-31." * is_date)
