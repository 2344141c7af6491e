"""What is wrong with a statement in its writer's terms, and on which line."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

import duckdb

from tender.errors import Action, Message, Remedy, did_you_mean
from tender.sql.complaints import complaint_of
from tender.sql.statements import Names
from tender.sql.tokens import tokens

Schemas = Mapping[str, Sequence[tuple[str, str]]]

_MAX_LISTED = 12
_MISSING_COLUMN = re.compile(
    r'(?:Referenced column|"(?P<table>.+?)" does not have a column named) "(?P<column>.+?)"'
)
_SUBJECTS = (
    r'"(.+?)" does not have a column named "(.+?)"',
    r'Referenced table "(.+?)"()',
    r'Column "(?P<using>.+?)" does not exist on',
    r'Column "(?P<exclude>.+?)" in EXCLUDE',
    r'Column "(?P<replace>.+?)" in REPLACE',
    r"^(GROUP) BY term",
    r"in place of (\?)",
    r"^(\$\w+)",
    r"with name (\w+)",
    r"argument types '(\w+)\(",
    r"^(\w+)\(\) reads",
    r"""(?:^|[\s(])['"](.+?)['"]""",
)
"""What a complaint is about. Two groups have a dot between them, and a named one follows the
keyword of that name."""


def explain(
    error: duckdb.Error, query: str, names: Names | None = None, schemas: Schemas | None = None
) -> tuple[int, Message]:
    """The line of the query that DuckDB complains of, from 0, and its complaint in short."""
    message, remedies, first = str(error), [], complaint_of(error)
    is_syntax = isinstance(error, duckdb.ParserException)
    place = re.search(r"^LINE (\d+):", message, re.MULTILINE)
    line = min(int(place[1]) - 1, query.count("\n")) if place else 0
    line = line if is_syntax and place else line_of(first, query, line)
    scope = _Scope(names or Names(), schemas or {}, message)
    if missing := _MISSING_COLUMN.search(first):
        column = missing["column"]
        first = scope.no_column(column, missing["table"])
        first += " Ask for it with read_csv(..., filename = true) or its kin." * (
            column == "filename"
        )
        first += " Text goes in single quotes." * (f'"{column}"' in query and not missing["table"])
    elif unknown := re.match(r'Referenced table "(.+?)" not found', first):
        first = scope.no_table(unknown[1])
    else:
        first = first.split(" You might need")[0].split(" In order to")[0].rstrip(".!") + "."
        suggestion = re.search(r'Did you mean "(.+?)"\?', message.partition("\n")[2])
        if suggestion and not re.search(rf"""name "?{re.escape(suggestion[1])}"? """, first):
            first += f" Did you mean '{suggestion[1]}'?"
        elif re.search(r"\(VARCHAR\)'|compare values of type .*VARCHAR", first):
            remedies.append(Remedy(Action.SET_COLUMN_TYPE))
        elif named := re.match(r'column "(.+?)"', first, re.IGNORECASE):
            first += scope.misspelt(named[1])
    if first.startswith("unterminated"):
        remedies.append(Remedy(Action.QUOTE_SQL_IN_YAML))
    if re.search("[“”‘’]", first + (query if is_syntax else "")):
        first = first.split(" Did you")[0].split(" The columns")[0]
        first += " Replace the curly quotes with straight ones."
    return line, Message(first[:400], *remedies)


def missing_column(error: duckdb.Error) -> str | None:
    missing = _MISSING_COLUMN.search(complaint_of(error))
    return missing["column"] if missing else None


def line_of(complaint: str, query: str, earliest: int = 0) -> int:
    """The first line from `earliest` on that has what a complaint names, or else `earliest`.

    DuckDB gives some complaints no line, and others a line of the text that it was given, which
    may be a translation. Tender's own checks have only the words.
    """
    keyword, choices = _subject(complaint)
    found = list(tokens(query))
    words = [token.text.strip("'\"`").lower() for token in found]
    start = sum(len(line) + 1 for line in query.split("\n")[:earliest])
    for at in range(words.index(keyword) if keyword in words else 0, len(found)):
        if found[at].start >= start and any(words[at : at + len(c)] == c for c in choices):
            return query.count("\n", 0, found[at].start)
    return earliest


def _subject(complaint: str) -> tuple[str | None, list[list[str]]]:
    """A keyword that comes before it, and the runs of words that it may be."""
    if complaint.startswith("Set operations"):
        return None, [["union"], ["intersect"], ["except"]]
    for pattern in _SUBJECTS:
        if match := re.search(pattern, complaint):
            name = ".".join(match.groups()).lower()
            return match.lastgroup, [[name], list(filter(None, re.split(r"(\.)", name)))]
    return None, []


class _Scope:
    """The tables of a query and their columns, as far as they are known."""

    def __init__(self, names: Names, schemas: Schemas, message: str) -> None:
        self._names = names
        self._columns = {t: [name for name, _ in schemas[t]] for t in names.tables if t in schemas}
        self._known = list(dict.fromkeys(c for each in self._columns.values() for c in each))
        listed = re.search(r"^Candidate (?:bindings|tables):(.*)", message, re.MULTILINE)
        self._near = re.findall(r'"(.+?)"', listed[1]) if listed else []
        """DuckDB's own choice, of those that can be seen from the place of the mistake."""

    def no_column(self, column: str, alias: str | None) -> str:
        owners = [t for t, own in self._columns.items() if column.lower() in map(str.lower, own)]
        if alias is not None:
            return self._not_in(alias, column, owners)
        if owners:
            return (
                f"there is no column '{column}' at this point. {owners[0]} has one, but it cannot "
                "be seen from here: a subquery or a WITH clause passes on only what it selects."
            )
        hint = did_you_mean(column, [*(c.rpartition(".")[2] for c in self._near), *self._known])
        return f"there is no column '{column}'.{hint or _listed('The columns are', self._known)}"

    def no_table(self, name: str) -> str:
        aliases = [alias for alias in self._aliases_of(name.lower()) if alias != name.lower()]
        if aliases:
            return f"{name} is called {aliases[0]} in this query: write that before the dot."
        if name.lower() in (alias for alias, _ in self._names.called):
            return f"'{name}' cannot be seen from here: it is joined later, or in another SELECT."
        seen = self._near or sorted({alias for alias, _ in self._names.called})
        hint = did_you_mean(name, seen) or _listed("It has", seen)
        return f"this query has no table or alias '{name}'.{hint}"

    def misspelt(self, column: str) -> str:
        known = {*map(str.lower, self._known), *self._names.aliases}
        return "" if column.lower() in known else did_you_mean(column, self._known)

    def _not_in(self, alias: str, column: str, owners: list[str]) -> str:
        tables = {table for each, table in self._names.called if each == alias.lower()}
        table = tables.pop() if len(tables) == 1 else ""
        own = self._columns.get(table, [])
        cause = f"there is no column '{column}' in {alias}"
        cause += f", which is {table}." if table not in ("", alias.lower()) else "."
        if owners and not own:
            return f"{cause} {owners[0]} has one, but a subquery passes on only what it selects."
        for owner in (owner for owner in owners if owner != table):
            for other in self._aliases_of(owner):
                return f"{cause} It is in {owner}: write {other} before the dot."
        hint = did_you_mean(column, own or self._near or self._known)
        return cause + (hint or _listed("The columns are", own))

    def _aliases_of(self, table: str) -> list[str]:
        return sorted(alias for alias, each in self._names.called if each == table)


def _listed(opening: str, names: Iterable[str]) -> str:
    every = list(names)
    more = ", …" * (len(every) > _MAX_LISTED)
    return f" {opening} {', '.join(every[:_MAX_LISTED])}{more}." if every else ""
