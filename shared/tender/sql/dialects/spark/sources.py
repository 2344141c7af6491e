"""What a FROM clause brings: relations, their columns, and the names that find them."""

from __future__ import annotations

import string
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tender.sql.dialects.meaning import Node, decline
from tender.sql.dialects.spark.values import Value

_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


class Column(NamedTuple):
    """Its name is folded, and empty where only DuckDB could spell it."""

    name: str
    value: Value


@dataclass(frozen=True)
class Relation:
    """A translated query, whose columns Spark knows as `c0`, `c1` and so on."""

    sql: str
    names: Sequence[str]
    types: Sequence[str]

    def columns(self, alias: str) -> list[Column]:
        named = enumerate(zip(unique(self.names), self.types, strict=True))
        return [Column(name, Value(f"{alias}.c{at}", kind)) for at, (name, kind) in named]


@dataclass
class Sources:
    """What the names in one SELECT can mean."""

    sql: str = ""
    columns: list[Column] = field(default_factory=list)
    """Those of `*`, where a column of USING is there once."""
    tables: dict[str, list[Column]] = field(default_factory=dict)

    def find(self, column: Node) -> Value | None:
        name, table = folded(column.name), folded(column.table)
        among = self.tables.get(table, []) if table else self.columns
        found = [value for each, value in among if each == name]
        if len(found) > 1 or column.args.get("db"):
            decline("a name that may mean several things in", column)
        return found[0] if found else None


def folded(name: str) -> str:
    """DuckDB ignores the case of ASCII letters, and of no others."""
    return name.translate(_LOWER)


def unique(names: Iterable[str]) -> list[str]:
    """The names of a subquery's columns, where DuckDB calls a second `id` `id_1`."""
    taken: dict[str, None] = {}
    result = []
    for name in names:
        fresh, number = name, 0
        while fresh and fresh in taken:
            number += 1
            fresh = f"{name}_{number}"
        taken[fresh] = None
        result.append(fresh)
    return result


def listed(values: Iterable[Value], prefix: str = "c") -> str:
    """A select list with a `Relation`'s names."""
    return ", ".join(f"{value.sql} AS {prefix}{at}" for at, value in enumerate(values))
