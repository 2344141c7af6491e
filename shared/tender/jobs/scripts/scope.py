"""What names mean at one point of a script."""

from __future__ import annotations

import abc
import functools
from collections.abc import Iterable, Mapping
from dataclasses import replace

from tender.errors import Action, BadInput, Message, Remedy, did_you_mean
from tender.jobs.named_files import FileRead
from tender.jobs.scripts.catalog import Catalog, Entry, Key, Schema
from tender.jobs.scripts.drafts import Context, Definition, Draft, Named
from tender.jobs.scripts.files import Files, is_file_name
from tender.jobs.scripts.plan import Request
from tender.jobs.scripts.session import Session
from tender.sql.quoting import literal
from tender.sql.statements import Source
from tender.sql.tokens import tokens
from tender.sql.trees import parse
from tender.sql.words import Path


class Scope(abc.ABC):
    def __init__(
        self, request: Request, session: Session, files: Files, queries: Mapping[str, Named]
    ) -> None:
        self.request, self.session, self.files = request, session, files
        given = (*request.tables, *request.tasks)
        self.catalog = Catalog([Named(n, may_be_large=n not in request.small) for n in given])
        self.tree = functools.lru_cache(256)(functools.partial(parse, session.database))
        self.queries = queries
        """Those with a `-- name:`, which any other may read."""
        self.notes: dict[str, None] = {}

    @abc.abstractmethod
    def draft(self, name: str, query: Source, schema: Schema | None = None) -> Draft:
        """A query with its names looked up. A view's are first looked for in its `schema`."""

    def constant(self, expression: Source, what: str) -> object:
        draft = self.draft("", selecting(expression))
        return self.session.value(draft.text, draft.context, what)

    def macro(self, path: Path, schema: Schema | None = None) -> Key | None:
        keys = self.catalog.keys_for(path, schema) if self.session.macros else ()
        return next((key for key in keys if key in self.session.macros), None)

    def needs_duckdb(self, what: str) -> None:
        if self.request.dialect != "duckdb":
            raise BadInput(f"{what} can be run only in DuckDB's dialect.")

    def note(self, source: Source, text: str) -> None:
        self.notes[str(Message(text, places=source.places()))] = None

    def file(self, read: FileRead, source: Source, name: str = "") -> Entry:
        zone = self.session.settings.get("TimeZone", "UTC")
        return Entry(self.files.table(replace(read, time_zone=zone), source, name), is_own=False)

    def entry(
        self, path: Path, schema: Schema | None, source: Source, clauses: Iterable[str] = ()
    ) -> Entry:
        """The WITH `clauses` around the name serve only as suggestions."""
        if key := self.catalog.find(path, schema):
            return self.catalog.entries[key]
        name = ".".join(path)
        if name.lower() in self.queries:
            return Entry(self.queries[name.lower()], is_own=False)
        if is_file_name(name):
            return self.file(FileRead("", (name,)), source)
        for database, inner, _ in self.catalog.keys_for(path, schema):
            if file := self.catalog.attached.get(database):
                table = path[-1] if inner == "main" else f"{inner}.{path[-1]}"
                read = FileRead("attach", (file,), (("table", literal(table)),))
                return self.file(read, source, table)
        names = [*self.catalog.names(), *self.queries, *sorted(clauses)]
        names = [each for each in names if each != name.lower()]
        alike = [each for each in names if each.rpartition(".")[2] == path[-1].lower()]
        hint = f" Did you mean '{alike[0]}'?" if alike else did_you_mean(name, names)
        remedies = [] if hint and not alike else [Remedy(Action.ADD_TABLE, name.lower())]
        raise BadInput(
            Message(f"there is no table or task named '{name.lower()}'.{hint}", *remedies)
        )

    def include_types(self, text: str, context: Context) -> None:
        types = self.session.types
        words = {token.text.strip('"').lower() for token in tokens(text)} if types else ()
        if any(name in words for name in types):
            context.definitions |= {f"type {n}": Definition((each,)) for n, each in types.items()}


def selecting(expression: Source) -> Source:
    return replace(expression, text=f"SELECT {expression.text}")
