"""One call in a query, and filling in the template of its rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

from tender.sql.dialects.meaning import Node, decline
from tender.sql.dialects.spark.binder import Binder
from tender.sql.dialects.spark.casts import cast
from tender.sql.dialects.spark.values import TYPES, Value


@dataclass(frozen=True)
class Key:
    """One term of an ORDER BY."""

    value: Value
    descending: bool
    nulls_first: bool

    @property
    def sql(self) -> str:
        way, nulls = "DESC" if self.descending else "ASC", "FIRST" if self.nulls_first else "LAST"
        return f"{self.value.sql} {way} NULLS {nulls}"


@dataclass
class Call:
    """An operator or a function, with its arguments translated."""

    node: Node
    name: str
    arguments: list[Value]
    binder: Binder
    type: str = ""
    distinct: bool = False
    over: str = ""
    order: Sequence[Key] = ()
    ignores_nulls: bool = False

    def fill(self, template: str, **fields: object) -> str:
        """See `rules` for the fields that every template has."""
        if self.distinct and (self.over or "{distinct}" not in template):
            self.decline("DISTINCT in")
        name, _, unit = self.name.partition(".")
        return template.format(
            *(_Arguments([each], self.binder) for each in self.arguments),
            all=_Arguments(self.arguments, self.binder),
            rest=_Arguments(self.arguments[1:], self.binder),
            name=name.upper(),
            unit=unit,
            distinct="DISTINCT " * self.distinct,
            over=self.over,
            **fields,
        )

    def text(self, at: int) -> str:
        """An argument that has to be text in the query itself."""
        found = self.arguments[at].literal
        return found if isinstance(found, str) else self.decline("text that is not a literal in")

    def number(self, at: int, default: int = 0) -> int:
        """An argument that, if it is there, has to be a whole number in the query itself."""
        found = self.arguments[at].literal if at < len(self.arguments) else default
        return found if isinstance(found, int) else self.decline("a number that may vary in")

    def decline(self, what: str) -> NoReturn:
        decline(what, self.node)


@dataclass(frozen=True)
class _Arguments:
    values: Sequence[Value]
    binder: Binder

    def __format__(self, kind: str) -> str:
        cast_to = (cast(each, TYPES[kind], self.binder) if kind else each for each in self.values)
        return ", ".join(each.sql for each in cast_to)
