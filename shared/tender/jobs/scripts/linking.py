"""Ties each name in a query to what it means at that point of the script."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import duckdb

from tender.errors import BadInput, LimitExceeded, Message
from tender.jobs.mistakes import explain
from tender.jobs.named_files import READERS
from tender.jobs.scripts import arguments, views
from tender.jobs.scripts.catalog import Declared, Entry, Key, Schema, View, short_name
from tender.jobs.scripts.drafts import Context, Definition, Draft, Mention, Named, Text
from tender.jobs.scripts.files import Files, base_name, is_file_name
from tender.jobs.scripts.inserts import as_query
from tender.jobs.scripts.plan import Request
from tender.jobs.scripts.scope import Scope, selecting
from tender.jobs.scripts.session import Overload, Session
from tender.sql.complaints import raise_if_out_of_memory
from tender.sql.quoting import identifier, literal
from tender.sql.references import Reference, Use, foreign_references, references
from tender.sql.statements import ADD_FILE, PURE_TABLE_FUNCTIONS, Source
from tender.sql.tokens import Kind
from tender.sql.words import Words

MAX_DEPTH = 100
"""Of views and macros within each other."""

_Edit = tuple[int, Text]
"""Where the text that gives way ends, and what stands for it."""


class Linker(Scope):
    def __init__(
        self, request: Request, session: Session, files: Files, queries: Mapping[str, Named]
    ) -> None:
        super().__init__(request, session, files, queries)
        self._open: list[object] = []
        self._drafts: dict[object, Draft] = {}
        self._views: dict[View, Draft] = {}

    def draft(self, name: str, query: Source, schema: Schema | None = None) -> Draft:
        context = Context(dict(self.session.settings))
        draft = Draft(name, query, _Query(self, query, context, schema).linked(), context)
        draft.may_be_large = any(each.may_be_large for each in draft.reads())
        return draft

    def forget_views(self) -> None:
        """For when a view may have come to mean something else."""
        self._views.clear()

    def is_new(self, name: str) -> bool:
        """Whether no view can have read anything of this name, in any schema."""
        known = (*(key[2] for key in self.catalog.entries), *self.queries)
        return name.lower() not in known and not (self.catalog.attached or is_file_name(name))

    def stored(self, entry: Entry) -> Named:
        """The table or task that holds a relation's rows."""
        relation = entry.relation
        if isinstance(relation, Declared):
            rows = as_query(self.session.home, relation.at_home, entry.columns)
            query = replace(relation.source, text=rows)
            return self._once(relation, Draft(relation.name, query, (query.text,)))
        if isinstance(relation, View):
            return views.passed_on(draft := self.view(relation)) or draft
        return relation

    def view(self, view: View) -> Draft:
        if view not in self._views:
            if view in self._open:
                raise BadInput(f"the view '{view.name}' reads itself.")
            self._enter(view)
            self._views[view] = self._once(view, self.draft(view.name, view.query, view.schema))
            self._open.pop()
        return self._views[view]

    def define(self, key: Key, context: Context) -> None:
        """Put a macro into a context, after those that it calls."""
        name, overloads = short_name(key), self.session.macros[key]
        is_told = any(macro == key for macro, _ in context.arguments)
        if (name in context.definitions and not is_told) or key in self._open:
            return
        self._enter(key)
        text: list[str | Mention] = [f"MACRO {identifier(name)}"]
        bodies = []
        for each in overloads:
            body = each.body if each.is_table else selecting(each.body)
            bodies.append(_Query(self, body, context, None, (key, each)).linked())
            first, *rest = bodies[-1]
            first = str(first) if each.is_table else str(first).removeprefix("SELECT ")
            head = (
                f"{', ' * (len(bodies) > 1)}({each.parameters.text}) AS {'TABLE ' * each.is_table}"
            )
            text += [head, first, *rest]
            self.include_types(each.parameters.text, context)
        context.definitions[name] = Definition(tuple(text), tuple(bodies))
        self._open.pop()

    def _enter(self, thing: object) -> None:
        if len(self._open) >= MAX_DEPTH:
            raise LimitExceeded(f"views and macros are nested more than {MAX_DEPTH} deep.")
        self._open.append(thing)

    def _once(self, relation: object, draft: Draft) -> Draft:
        """A relation that means what it did when last read is not computed again."""
        around = draft.context.settings, draft.context.definitions, draft.context.variables
        key = relation, draft.text, *(tuple(each.items()) for each in around)
        return self._drafts.setdefault(key, draft)


class _Query:
    """One query's text, with each reference in it replaced."""

    def __init__(
        self,
        linker: Linker,
        source: Source,
        context: Context,
        schema: Schema | None,
        macro: tuple[Key, Overload] | None = None,
    ) -> None:
        self._linker, self._source, self._context = linker, source, context
        self._schema, self._macro = schema, macro
        self._words = Words.of(source, linker.request.dialect)
        self._found: Sequence[Reference] = ()

    def linked(self) -> Text:
        text, copied, line = list[str | Mention](), 0, 0
        self._linker.include_types(self._source.text, self._context)
        try:
            self._found = self._references()
            for reference in self._found:
                if (start := reference.start) < copied:
                    continue
                line = self._source.lines_to(start)
                if edit := self._edit(reference):
                    lost = self._source.text.count("\n", start, edit[0])
                    text += [self._source.text[copied:start], *edit[1], "\n" * lost]
                    copied = edit[0]
        except duckdb.Error as error:
            raise_if_out_of_memory(error)
            lines_in, complaint = explain(error, self._source.text)
            raise BadInput(complaint).within(*self._source.places(line or lines_in)) from None
        except BadInput as error:
            raise (
                error if error.message.places else error.within(*self._source.places(line))
            ) from None
        return _joined([*text, self._source.text[copied:]])

    def _references(self) -> Sequence[Reference]:
        dialect = self._linker.request.dialect
        if dialect != "duckdb":
            if (found := foreign_references(self._words, dialect)) is not None:
                return found
            if dialect == "spark":
                return self._known_names()
        return references(self._linker.tree(self._source.text), self._words)

    def _known_names(self) -> list[Reference]:
        """Where no parser here can follow, any word that names a table may be that table."""
        found, words = [], replace(self._words)
        while words:
            if (token := words.next_token()).kind not in (Kind.WORD, Kind.QUOTED_NAME):
                words.at += 1
            elif self._linker.catalog.find(path := words.path()):
                found.append(Reference(Use.TABLE, path, token.start, words.end, has_alias=True))
        return found

    def _edit(self, reference: Reference) -> _Edit | None:
        name = reference.path[-1].lower()
        match reference.use:
            case Use.COLUMN:
                return self._column(reference)
            case Use.PARAMETER:
                is_variable = name in self._linker.session.variables
                is_given = name in self._linker.request.parameters
                return (
                    (reference.end, self._variable(name)) if is_variable and not is_given else None
                )
            case Use.FUNCTION | Use.TABLE_FUNCTION:
                return self._call(reference)
        here = self._here(reference)
        entry = self._linker.entry(reference.path, self._schema, here, reference.local)
        if is_file_name(file := ".".join(reference.path)) and self._linker.files.has(
            entry.relation
        ):
            alias = base_name(file).split(".")[0]
            reference = replace(reference, path=("", alias or file))
        return reference.end, self._table(entry, reference)

    def _table(self, entry: Entry, reference: Reference) -> Text:
        linker, relation = self._linker, entry.relation
        draft = linker.view(relation) if isinstance(relation, View) else None
        if not draft or views.passed_on(draft) or not views.is_folded(linker, draft):
            written = self._source.text[reference.start : reference.end]
            return (Mention(linker.stored(entry), reference, written),)
        self._context.include(draft.context)
        self._context.checks.append(draft)
        for macro, _ in draft.context.arguments:
            linker.define(macro, self._context)
        return views.folded(draft, reference)

    def _column(self, reference: Reference) -> _Edit | None:
        """`sales.orders.id` loses its schema, since the table goes by an alias."""
        tables = {each.path[-1].lower() for each in self._found if each.use is Use.TABLE}
        for count in range(min(len(reference.path) - 1, 3), 1, -1):
            path = reference.path[:count]
            if path[-1].lower() in tables:
                try:
                    relation = self._linker.entry(path, self._schema, self._source).relation
                except BadInput:
                    continue
                table = self._words.from_offset(reference.start)
                table.at += 2 * (count - 1)
                if not isinstance(relation, Named):
                    return table.start, ()
                written = self._source.text[reference.start : table.start]
                return table.start, (Mention(relation, replace(reference, path=path), written),)
        return None

    def _call(self, reference: Reference) -> _Edit | None:
        linker, path = self._linker, reference.path
        name, after = path[-1].lower(), self._words.from_offset(reference.end)
        for called in dict.fromkeys([path, path[-1:]]):  # The last is for `x.f()`.
            if key := linker.macro(called, self._schema):
                self._pass_names(key, after.bracketed().items())
                is_same = "." not in short_name(key) and len(called) == 1
                return None if is_same else (reference.end, (identifier(short_name(key)),))
        if name == "getvariable":
            variable = linker.constant(after.bracketed().rest(), "a variable's name")
            return after.end, self._variable(str(variable).lower())
        if reference.use is Use.FUNCTION or name in PURE_TABLE_FUNCTIONS:
            return None
        given = after.bracketed().items()
        if not (name in READERS and given) and (name, len(given)) != ("query_table", 1):
            remedies = [ADD_FILE] * ("read" in name)
            raise BadInput(Message(f"{name}() reads outside the job.", *remedies))
        if name in READERS:
            linker.files.check_allowed(f"{name}() reads")
        read = partial(
            arguments.entry, linker, name, given[1:], self._schema, self._here(reference)
        )
        if not (self._macro and self._macro[1].is_parameter(given[0])):
            table = replace(reference, use=Use.TABLE, end=reference.start)
            return after.end, self._table(read(arguments.value(linker, given[0], name)), table)
        # The macro gets its argument as it was written, and finds the job's name for it here.
        parameter, cases = given[0].name(), list[str | Mention]()
        for value in self._context.arguments.get((self._macro[0], parameter.lower()), ()):
            mention = Mention(linker.stored(read(value)), replace(reference, use=Use.FUNCTION), "")
            cases += [f" WHEN {literal(value)} THEN ", mention]
        chosen = (
            ("CASE ", identifier(parameter), *cases, " END") if cases else (identifier(parameter),)
        )
        return after.end, ("query_table(", *chosen, ")")

    def _pass_names(self, macro: Key, given: list[Words]) -> None:
        """Define a macro for this call too, if it is told which table or file to read."""
        known = self._context.arguments
        for overload in self._linker.session.macros[macro]:
            for parameter, function, argument in overload.tables_among(given):
                if self._macro and self._macro[1].is_parameter(argument):
                    raise BadInput("a macro cannot pass a table's name on to another macro here.")
                value = str(arguments.value(self._linker, argument, function))
                known[macro, parameter] = (*known.get((macro, parameter), ()), value)
        self._linker.define(macro, self._context)

    def _variable(self, name: str) -> Text:
        value = self._linker.session.variables.get(name, "NULL")
        if isinstance(value, str):
            return (value,)
        self._context.variables[name] = value
        return (f"getvariable({literal(name)})",)

    def _here(self, reference: Reference) -> Source:
        return replace(
            self._source, line=self._source.line + self._source.lines_to(reference.start)
        )


def _joined(pieces: Sequence[str | Mention]) -> Text:
    """With text first, last, and between any two mentions."""
    joined: list[str | Mention] = [""]
    for piece in pieces:
        joined[-1:] = (
            [f"{joined[-1]}{piece}"] if isinstance(piece, str) else [joined[-1], piece, ""]
        )
    return tuple(joined)
