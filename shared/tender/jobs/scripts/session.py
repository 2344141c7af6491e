"""What a script sets up besides tables: settings, variables, macros and types."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import duckdb

from tender.errors import BadInput
from tender.jobs.named_files import READERS
from tender.jobs.scripts.catalog import Key
from tender.jobs.scripts.drafts import Context, Mention, Named, Text, spelled
from tender.sql.confined import new_session
from tender.sql.quoting import identifier, literal
from tender.sql.statements import Source
from tender.sql.tokens import Kind, tokens
from tender.sql.words import Words

_CHANGING = re.compile(
    r"now|today|age|random|(gen_random_)?uuid(v\d)?|(get_)?current_\w+|localtime(stamp)?"
    r"|transaction_timestamp|nextval|sample|tablesample"
)


@dataclass(frozen=True)
class Overload:
    parameters: Source
    names: tuple[str, ...]
    is_table: bool
    body: Source

    @classmethod
    def read(cls, words: Words) -> Overload:
        inner = words.bracketed()
        names = tuple(item.name().lower() for item in inner.from_offset(inner.start).items())
        words.expect("as")
        is_table = words.take("table")
        body = words if is_table and words.peek() != "(" else words.until(",")
        return cls(inner.rest(), names, is_table, body.rest())

    def is_parameter(self, argument: Words) -> bool:
        return len(argument) == 1 and argument.peek().strip('"') in self.names

    def tables_among(self, given: Sequence[Words]) -> Iterator[tuple[str, str, Words]]:
        """Each parameter that names a table or file, with its reader and its argument."""
        words = [token.text.lower().strip('"') for token in tokens(self.body.text)]
        calls = zip(words, words[1:], words[2:], words[3:], strict=False)
        readers = {
            first: function
            for function, bracket, first, after in calls
            if function in (*READERS, "query_table") and bracket == "(" and after in ",)"
        }
        for parameter, argument in zip(self.names, map(replace, given), strict=False):
            if argument.peek(1) + argument.peek(2) in (":=", "=>"):
                parameter, argument.at = argument.name().lower(), argument.at + 2
            if parameter in readers:
                yield parameter, readers[parameter], argument


@dataclass
class Session:
    database: duckdb.DuckDBPyConnection
    settings: dict[str, str] = field(default_factory=dict)
    variables: dict[str, str | Named] = field(default_factory=dict)
    """A constant as SQL, or the task that works the value out."""
    macros: dict[Key, list[Overload]] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)
    """Each definition, after those that it may use."""
    divides_whole: bool = False

    def as_parsed(self, source: Source) -> Source:
        """Under `integer_division` DuckDB reads `/` as `//`, and a view or macro keeps that."""
        text = source.text
        for token in reversed(list(tokens(text))) if self.divides_whole else ():
            if token.text == "/" and "//" not in source.text[token.start - 1 : token.end + 1]:
                text = f"{text[: token.start]}/{text[token.start :]}"
        return replace(source, text=text)

    @cached_property
    def home(self) -> duckdb.DuckDBPyConnection:
        """Where constants are worked out."""
        return new_session(self.database)

    def close(self) -> None:
        if "home" in vars(self):
            self.home.close()

    def change(self, setting: str, value: str | None) -> None:
        if value is None or (setting, value.upper()) == ("TimeZone", "UTC"):
            self.settings.pop(setting, None)
            reset = f"reset session {identifier(setting)}"
            self.home.execute("set session TimeZone = 'UTC'" if setting == "TimeZone" else reset)
        else:
            self.home.execute(f"set session {identifier(setting)} = {literal(value)}")
            self.settings[setting] = value

    def at_home(self, text: Text, context: Context) -> str | None:
        """SQL that can be run on `home`, if it gives the same whenever and wherever it runs."""
        texts = (text, *(each.text for each in context.definitions.values()))
        if context.variables or any(isinstance(p, Mention) for each in texts for p in each):
            return None
        if not all(is_constant(spelled(each)) for each in texts):
            return None
        for each in context.definitions.values():
            if each.bodies:  # Types are there already.
                self.home.execute(f"create or replace temp {spelled(each.text)}")
        return spelled(text)

    def value(self, text: Text, context: Context, what: str) -> Any:
        """Of a query of one cell, which has to be known before the job is quoted."""
        if (query := self.at_home(text, context)) is None:
            raise BadInput(f"{what} must be a constant. It cannot hang on rows or on the clock.")
        return self.home.execute(query).fetchall()[0][0]


def is_constant(sql: str) -> bool:
    return not any(
        token.kind is Kind.PARAMETER or _CHANGING.fullmatch(token.text.lower())
        for token in tokens(sql)
    )
