"""What a consumer can say about a table, to settle what its content leaves open."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from tender.errors import Action, BadInput, Message, Remedy, did_you_mean

FORMATS = ("csv", "jsonl", "parquet", "xlsx", "delta", "iceberg", "duckdb", "sqlite")
COLUMN_TYPES = ("text", "integer", "number", "boolean", "date", "timestamp", "time")

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
_ESCAPES = {'"': "quote", "\\": "backslash"}
_DECIMALS = {".": "point", ",": "comma", "dot": "point"}


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. None means that the content decides. See docs/tables.md."""

    table: str = ""
    """The table's name in its job, for messages."""
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    quotes: bool | None = None
    escape: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    footer_rows: int | None = None
    empty_rows: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: tuple[str, ...] = ()
    types: Mapping[str, str] = field(default_factory=dict)
    uneven: bool = False
    merged: str | None = None
    version: str | None = None
    relation: str | None = None
    """The option `table`: a table or view of a database."""
    query: str | None = None

    @classmethod
    def parse(cls, table: str, given: Mapping[str, object]) -> TableOptions:
        """Check options as a job file or a command line spells them."""
        values: dict[str, Any] = {}
        for key, value in given.items():
            option, _, column = key.partition(".")
            if option not in _READERS or (column and option != "types"):
                hint = did_you_mean(key, ["path", *_READERS])
                hint = hint or f" The options are {', '.join(_READERS)}."
                raise BadInput(f"'{key}' is not a table option.{hint}")
            try:
                read = _READERS[option]({column: value} if column else value)
            except BadInput as error:
                raise BadInput(f"{key}: {error}") from None
            values[option] = {**values.get(option, {}), **read} if option == "types" else read
        return cls(table, relation=values.pop("table", None), **values)

    def type_of(self, column: str) -> str | None:
        """The type stated for a column. A job file's keys have `_` for spaces and dashes."""
        if not self.types:
            return None
        stated = {name.casefold(): kind for name, kind in self.types.items()}
        folded = column.casefold()
        return stated.get(folded) or stated.get(re.sub(r"[\s-]+", "_", folded))

    def also_missing(self, *words: str) -> str:
        """The option that adds to the words for no value."""
        every = list(dict.fromkeys([*self.missing, *words]))
        is_one = len(every) == 1 and not every[0].startswith('["')
        listed = json.dumps(every, ensure_ascii=False, separators=(",", ":"))
        return f"missing={every[0] if is_one else listed}"

    def doubt(self, cause: str, *options: str, purpose: str = "") -> Message:
        """What the content leaves open, with the options of which one would settle it."""
        if not self.table:
            return Message(cause, Remedy(Action.SAVE_AS_PLAIN_CSV, purpose=purpose))
        return Message(cause, Remedy(Action.SET_TABLE_OPTION, self.table, options, purpose))


def one_of(value: object, choices: tuple[str, ...]) -> str:
    """The choice that a word names, in any letter case."""
    word = str(value).strip().lower()
    if word not in choices:
        raise BadInput(
            f"'{value}' is not one of {', '.join(choices)}.{did_you_mean(word, choices)}"
        )
    return word


def _flag(value: object) -> bool:
    return one_of(value, ("true", "false", "yes", "no")) in ("true", "yes")


def _count(value: object) -> int:
    if not (str(value).isdecimal() and len(str(value)) <= 6):
        raise BadInput(f"'{value}' is not a whole number from 0 to 999999.")
    return int(str(value))


def _encoding(value: object) -> str:
    try:
        "".encode(str(value))
        return codecs.lookup(str(value)).name
    except (LookupError, ValueError):
        raise BadInput(f"'{value}' is not an encoding. Try utf-8, cp1252 or cp1251.") from None


def _delimiter(value: object) -> str:
    character = _DELIMITERS.get(str(value).lower(), str(value))
    if len(character) != 1 or character in '"\r\n':
        raise BadInput(f"'{value}' is not one character, or comma, semicolon, tab, pipe or space.")
    return character


def _words(value: object) -> tuple[str, ...]:
    if isinstance(value, str) and value.startswith('["'):
        with suppress(ValueError):
            value = json.loads(value)
    return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)


def _types(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise BadInput("name a column and its type, as in types: {zip: text} or types.zip=text.")
    # The command line cuts `types.a=b=text` at its first sign, not its last.
    pairs = (f"{column}={kind}".rpartition("=") for column, kind in value.items())
    return {column: one_of(kind, COLUMN_TYPES) for column, _, kind in pairs}


_READERS: dict[str, Callable[[object], Any]] = {
    "format": lambda value: one_of(value, FORMATS),
    "encoding": _encoding,
    "delimiter": _delimiter,
    "quotes": _flag,
    "escape": lambda value: one_of(_ESCAPES.get(str(value), value), ("quote", "backslash")),
    "sheet": str,
    "header_row": _count,
    "first_row": _count,
    "footer_rows": _count,
    "empty_rows": lambda value: one_of(value, ("skip", "keep")),
    "decimal": lambda value: one_of(_DECIMALS.get(str(value), value), ("point", "comma")),
    "date_order": lambda value: one_of(value, ("dmy", "mdy")),
    "missing": _words,
    "types": _types,
    "uneven": _flag,
    "merged": lambda value: one_of(value, ("fill", "first")),
    "version": str,
    "table": str,
    "query": str,
}
