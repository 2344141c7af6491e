"""What a consumer can say about a table, to settle what its content leaves open."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from tender.errors import Action, BadInput, Message, Remedy, did_you_mean

FORMATS = ("csv", "jsonl", "parquet", "xlsx", "delta", "iceberg", "duckdb", "sqlite")
COLUMN_TYPES = ("text", "integer", "number", "boolean", "date", "timestamp", "time")

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
_DECIMALS = {".": "point", ",": "comma", "dot": "point"}


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. None means that the content decides. See docs/tables.md."""

    table: str = ""
    """The table's name in its job, for messages."""
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    quotes: bool = True
    sheet: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    footer_rows: int | None = None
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
    return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)


def _types(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise BadInput("name a column and its type, as in types: {zip: text} or types.zip=text.")
    return {str(column): one_of(kind, COLUMN_TYPES) for column, kind in value.items()}


_READERS: dict[str, Callable[[object], Any]] = {
    "format": lambda value: one_of(value, FORMATS),
    "encoding": _encoding,
    "delimiter": _delimiter,
    "quotes": _flag,
    "sheet": str,
    "header_row": _count,
    "first_row": _count,
    "footer_rows": _count,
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
