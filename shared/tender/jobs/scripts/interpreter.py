"""Goes through a job's statements in order, as DuckDB would."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NoReturn

import duckdb

from tender.errors import BadInput, Place
from tender.jobs.scripts import copies, definitions, settings, tables
from tender.jobs.scripts.assembly import Assembly
from tender.jobs.scripts.drafts import Draft, Named
from tender.jobs.scripts.files import Files
from tender.jobs.scripts.linking import Linker
from tender.jobs.scripts.plan import Plan, Request, Step
from tender.jobs.scripts.session import Session
from tender.sql.statements import Source, split_statements
from tender.sql.tokens import tokens
from tender.sql.words import Words
from tender.wire.job_validation import MAX_SQL_CHARACTERS, MAX_TASKS, check_name, within

MAX_STATEMENTS = 20_000

_COMMANDS = """alter analyze attach begin cache call checkpoint comment commit copy create
    deallocate delete detach drop end execute explain export force grant import insert install load
    merge pragma prepare refresh reset revoke rollback abort set start truncate uncache update use
    vacuum ."""
_WITHOUT_EFFECT = "analyze begin cache checkpoint comment commit end force start uncache vacuum"
"""On the rows. A job succeeds or fails as a whole, as a transaction does."""
_NOT_PARSED = (".", "pragma", "import")
_WITH_A_QUERY = re.compile(r'create (or replace )?(table|view) [\w."]+ as\s', re.IGNORECASE)
_ADVICE = {
    "update": "Write CREATE OR REPLACE TABLE t AS SELECT * REPLACE (... AS column) FROM t.",
    "delete": "Write CREATE OR REPLACE TABLE t AS SELECT * FROM t WHERE ..., for the rows to keep.",
    "merge": "Write CREATE OR REPLACE TABLE t AS SELECT ..., with a join.",
    "truncate": "Write CREATE OR REPLACE TABLE t AS SELECT * FROM t LIMIT 0.",
    "alter": "Write CREATE OR REPLACE TABLE t AS SELECT ... FROM t.",
    "explain": "The winner chooses the engine, and so the plan.",
    "export": "Write a COPY ... TO for each table.",
    "prepare": "Write a macro, or give the query parameters.",
}


class Interpreter:
    def __init__(self, database: duckdb.DuckDBPyConnection, request: Request) -> None:
        self._database, self._request = database, request
        self._files = Files(request.reads_files)
        self._assembly = Assembly(request, self._files)
        self._named: dict[str, Named] = {}
        self._linker = self._new_linker()
        self.plan = Plan()

    def close(self) -> None:
        self._linker.session.close()

    def actions(self) -> Iterator[tuple[Source, Callable[[], object]]]:
        """What to do in turn, and the statement to blame for each. They leave the `plan`."""
        steps = [(step, list(self._statements(step))) for step in self._request.steps]
        within("statements", sum(len(own) for _, own in steps), MAX_STATEMENTS)
        within("queries", len(self._assembly.selects), MAX_TASKS)
        for _, statements in steps:
            if self._request.tasks:
                self._next_script()
            for source, result in statements:
                yield source, partial(self._select, result) if result else partial(self._do, source)
        if not (self._assembly.selects or self._files.written):
            yield steps[-1][0].source, partial(copies.keep_what_is_left, self._linker)
        yield from self._assembly.actions(self._linker, self.plan)

    def _new_linker(self) -> Linker:
        return Linker(self._request, Session(self._database), self._files, self._named)

    def _next_script(self) -> None:
        self.close()
        notes, self._linker = self._linker.notes, self._new_linker()
        self._linker.notes = notes

    def _statements(self, step: Step) -> Iterator[tuple[Source, Draft | None]]:
        """Each with its result, if it is a query. One may read another that comes after it."""
        dialect, in_workflow = self._request.dialect, bool(self._request.tasks)
        statements, results = list(split_statements(step.source.text, dialect)), 0
        for statement in statements:
            source = _verb_first(replace(step.source, text=statement.text, line=statement.line))
            if next(tokens(source.text, dialect)).text.lower() in _COMMANDS.split():
                yield source, None
                continue
            own = None if in_workflow else statement.name
            check_name("query", own or step.name)
            draft, results = Draft(own or step.name, source, is_result=True), results + 1
            if own:
                self._named.setdefault(own.lower(), draft)
            self._assembly.selects.append(draft)
            yield source, draft
        if not statements or (in_workflow and results != 1):
            found = f"{results} SELECTs" if statements else "0 statements"
            cause = f"there are {found}, where one is needed."
            raise BadInput(cause).within(*map(Place, step.source.origin))

    def _select(self, result: Draft) -> None:
        result.source = self._linker.session.as_parsed(result.source)
        linked = self._linker.draft(result.name, result.source)
        result.text, result.context = linked.text, linked.context
        if result.source.text.lower().split()[-1].startswith("setseed("):
            self._linker.note(result.source, "a seed may not reach the other queries.")

    def _do(self, source: Source) -> None:
        within("characters in one statement", len(source.text), MAX_SQL_CHARACTERS)
        linker, words = (
            self._linker,
            Words.of(self._linker.session.as_parsed(source), self._request.dialect),
        )
        verb = words.take_any(*_COMMANDS.split())
        # For its syntax. The query of a table or view is parsed anyway, and parsing is slow.
        has_query = _WITH_A_QUERY.match(source.text)
        if self._request.dialect == "duckdb" and not has_query and verb not in _NOT_PARSED:
            self._database.extract_statements(source.text)
        handlers = {
            "create": self._create,
            "drop": self._drop,
            "alter": tables.rename,
            "insert": tables.insert,
            "copy": copies.copy,
            "set": settings.assign,
            "reset": settings.reset,
            "pragma": settings.pragma,
            "use": settings.use,
            "attach": settings.attach,
            "detach": settings.detach,
            "install": settings.load,
            "load": settings.load,
            ".": settings.shell_command,
        }
        if verb == "alter" and "rename to" not in " ".join(t.text.lower() for t in words.left()):
            _refuse(verb)
        if verb in handlers:
            handlers[verb](linker, words)
        elif verb not in _WITHOUT_EFFECT.split():
            _refuse(verb)
        if verb != "create":
            linker.forget_views()

    def _create(self, linker: Linker, words: Words) -> None:
        replaces = words.take("or replace")
        words.take_any("global", "local", "unlogged", "persistent")
        temporary = bool(words.take_any("temp", "temporary"))
        kind = words.take_any("table", "view", "materialized view", "macro", "function", "type")
        if kind:
            may_exist = words.take("if not exists")
            creation = tables.Creation(words.path(), replaces, temporary, may_exist)
            is_harmless = kind in ("table", "view") and linker.is_new(creation.path[-1])
            if kind in ("table", "materialized view"):
                self._assembly.tables += tables.create_table(linker, creation, words)
            else:
                create = {"view": tables.create_view, "type": definitions.create_type}
                create.get(kind, definitions.create_macro)(linker, creation, words)
            if not is_harmless:
                linker.forget_views()
        elif words.take("schema"):
            words.take("if not exists")
            *database, name = (part.lower() for part in words.path())
            linker.catalog.schemas.add(((*linker.catalog.search_path[0][:1], *database)[-1], name))
        elif not words.take_any("index", "secret"):
            _refuse(f"create {words.take_any('unique index') or words.peek()}")

    def _drop(self, linker: Linker, words: Words) -> None:
        kind = words.take_any("macro table", "materialized view") or words.name().lower()
        may_lack = words.take("if exists")
        for path in (item.path() for item in words.items()):
            if kind in ("table", "view", "materialized view"):
                tables.drop(linker, path, may_lack)
            elif kind == "schema":
                linker.catalog.drop_all_in(linker.catalog.schema_at(path))
            elif kind in ("macro", "macro table", "function", "type"):
                definitions.drop(linker, path, is_type=kind == "type")
            elif kind not in ("index", "secret", "sequence"):
                _refuse(f"drop {kind}")


def _verb_first(source: Source) -> Source:
    """A WITH clause may stand before INSERT, as well as before its query."""
    if not re.match(r"with\b.*\binsert\s+into\b", source.text, re.IGNORECASE | re.DOTALL):
        return source
    words = Words.of(source)
    clause = words.until("insert").rest().text
    head = " ".join(token.text for token in words.until("select", "from", "values").left())
    gap = "\n" * (source.lines_to(words.start) - clause.count("\n")) or " "  # Lines stay theirs.
    return replace(source, text=f"{head} {clause}{gap}{words.rest().text}") if words else source


def _refuse(verb: str) -> NoReturn:
    advice = _ADVICE.get(verb, "")
    raise BadInput(f"{verb.upper()} cannot be run: a job is made of queries. {advice}".strip())
