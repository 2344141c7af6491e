"""Which of a database's tables and views a job means."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from tender.errors import BadInput, did_you_mean
from tender.sql.quoting import identifier
from tender.tables.options import TableOptions

_MAX_LISTED = 30
_MAX_OFFERED = 3
_ENDING = re.compile(r";(?:[\s;]|--[^\n']*(?:\n|\Z))*+\Z")


@dataclass(frozen=True)
class Relation:
    """A table or a view."""

    schema: str
    name: str
    is_near: bool
    """Whether its name alone finds it."""
    is_stored: bool = True

    def __str__(self) -> str:
        return self.name if self.is_near else f"{self.schema}.{self.name}"

    @property
    def query(self) -> str:
        return f"select * from {identifier(self.schema)}.{identifier(self.name)}"

    def spellings(self) -> list[str]:
        schemas, names = ([part, identifier(part)] for part in (self.schema, self.name))
        return [*names, *(f"{schema}.{name}" for schema in schemas for name in names)]


def chosen_relation(
    relations: Sequence[Relation], options: TableOptions, label: str, notes: list[str]
) -> Relation:
    """The one that the option `table` names, or is named like the job's table, or is alone."""
    if not relations:
        raise BadInput(f"{label} has no tables.")
    wanted = options.table if options.relation is None else options.relation
    found = [each for each in relations if wanted in each.spellings()] or [
        each
        for each in relations
        if wanted.strip().casefold() in map(str.casefold, each.spellings())
    ]
    found = [each for each in found if each.is_near] or found
    if len(found) == 1:
        return found[0]
    if options.relation is None and len(relations) == 1:
        notes.append(f"{label} is read as its one table, {relations[0]}.")
        return relations[0]
    names = sorted(map(str, found or relations))
    more = f" and {len(names) - _MAX_LISTED:,} more" if len(names) > _MAX_LISTED else ""
    raise BadInput(
        options.doubt(
            f"{label} has {'several tables' if found else 'no table'} named '{wanted}'."
            f"{'' if found else did_you_mean(wanted, names[:2_000])} "
            f"It has {', '.join(names[:_MAX_LISTED])}{more}.",
            *(f"table={name}" for name in names[:_MAX_OFFERED]),
        )
    )


def own_query(options: TableOptions) -> str | None:
    """The option `query`, without the semicolon that may end it."""
    if options.query is None:
        return None
    if not (query := _ENDING.sub("", options.query).strip()) or "\0" in query:
        raise BadInput("the option query must be one SELECT.")
    return query
