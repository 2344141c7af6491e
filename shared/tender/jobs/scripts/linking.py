"""Ties each name in a query to what it means at that point of the script."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import duckdb

from tender.errors import BadInput, LimitExceeded, Message
from tender.jobs.binding import explain
from tender.jobs.named_files import READERS, FileRead
from tender.jobs.scripts import views
from tender.jobs.scripts.catalog import Declared, Entry, Key, Schema, View, short_name
from tender.jobs.scripts.drafts import Context, Definition, Draft, Mention, Named, Text, spelled
from tender.jobs.scripts.files import Files, is_file_name
from tender.jobs.scripts.inserts import as_query
from tender.jobs.scripts.plan import Request
from tender.jobs.scripts.scope import Scope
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

    def constant(self, expression: Source, what: str) -> object:
        draft = self.draft("", selecting(expression))
        return self.session.value(draft.text, draft.context, what)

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
            query = replace(relation.source, text=as_query(self.session.home, relation.at_home))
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
        if name in context.definitions or key in self._open:
            return
        self._enter(key)
        text: list[str | Mention] = [f"MACRO {identifier(name)}"]
        bodies = []
        for each in overloads:
            body = each.body if each.is_table else selecting(each.body)
            bodies.append(_Query(self, body, context, None, each).linked())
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
        macro: Overload | None = None,
    ) -> None:
        self._linker, self._source, self._context = linker, source, context
        self._schema, self._macro = schema, macro
        self._words = Words.of(source, linker.request.dialect)
        self._found: Sequence[Reference] = ()
        self._arguments: dict[int, _Edit] = {}

    def linked(self) -> Text:
        text, copied, line = list[str | Mention](), 0, 0
        self._linker.include_types(self._source.text, self._context)
        try:
            self._found = self._references()
            starts = {each.start: each for each in self._found}
            for token in self._words.left():
                edit = self._arguments.get(token.start)
                if token.start >= copied and not edit and (reference := starts.get(token.start)):
                    line = self._source.lines_to(token.start)
                    edit = self._edit(reference)
                if edit and token.start >= copied:
                    lost = self._source.text.count("\n", token.start, edit[0])
                    text += [self._source.text[copied : token.start], *edit[1], *["\n"] * lost]
                    copied = edit[0]
        except duckdb.Error as error:
            raise_if_out_of_memory(error)
            lines_in, complaint = explain(error, self._source.text, [])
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
        entry = self._linker.entry(reference.path, self._schema, self._here(reference))
        if self._linker.files.is_read(entry.relation) and is_file_name(
            file := ".".join(reference.path)
        ):
            reference = replace(
                reference, path=("", re.split(r"[/\\]", file)[-1].split(".")[0] or file)
            )
        return reference.end, self._table(entry, reference)

    def _table(self, entry: Entry, reference: Reference) -> Text:
        linker, relation = self._linker, entry.relation
        draft = linker.view(relation) if isinstance(relation, View) else None
        if not draft or views.passed_on(draft) or not views.is_folded(linker, draft):
            written = self._source.text[reference.start : reference.end]
            return (Mention(linker.stored(entry), reference, written),)
        self._context.include(draft.context)
        self._context.checks.append(draft)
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
        macros = linker.session.macros
        for called in dict.fromkeys([path, path[-1:]]) if macros else ():  # The last, in `x.f()`.
            for key in (
                key for key in linker.catalog.keys_for(called, self._schema) if key in macros
            ):
                linker.define(key, self._context)
                self._pass_tables(macros[key], after.bracketed().items(), reference)
                is_same = called != path or ".".join(path).lower() == short_name(key)
                is_same &= "." not in short_name(key)
                return None if is_same else (reference.end, (identifier(short_name(key)),))
        if name == "getvariable":
            variable = linker.constant(after.bracketed().rest(), "a variable's name")
            return after.end, self._variable(str(variable).lower())
        if reference.use is Use.FUNCTION or name in PURE_TABLE_FUNCTIONS:
            return None
        arguments = after.bracketed().items()
        if name == "query_table" and len(arguments) == 1:
            if self._macro and arguments[0].peek().strip('"') in self._macro.names:
                return None
            entry = self._entry_named_by(arguments[0])
        elif name in READERS and arguments:
            linker.files.check_allowed(f"{name}() reads")
            read = self._file_read(name, arguments)
            entry = linker.file(read, self._here(reference))
        else:
            raise BadInput(
                Message(f"{name}() reads outside the job.", *[ADD_FILE] * ("read" in name))
            )
        return after.end, self._table(entry, replace(reference, use=Use.TABLE, end=reference.start))

    def _pass_tables(self, macro: list[Overload], given: list[Words], call: Reference) -> None:
        for overload in macro:
            wanted = overload.table_parameters()
            for parameter, argument in zip(overload.names, given, strict=False) if wanted else ():
                argument = replace(argument)
                if argument.peek(1) + argument.peek(2) in (":=", "=>"):
                    parameter, argument.at = argument.name().lower(), argument.at + 2
                passed_on = self._macro and argument.peek() in self._macro.names
                if parameter in wanted and passed_on:
                    raise BadInput("a macro cannot pass a table's name on to another macro here.")
                if parameter in wanted:
                    start, target = (
                        argument.start,
                        self._linker.stored(self._entry_named_by(argument)),
                    )
                    mention = Mention(target, replace(call, use=Use.FUNCTION), "")
                    self._arguments[start] = argument.end, (mention,)

    def _entry_named_by(self, argument: Words) -> Entry:
        source = replace(argument).rest()
        if argument.next_token().kind is Kind.STRING or "(" in source.text or "$" in source.text:
            name = str(self._linker.constant(argument.rest(), "a table's name"))
            path = (name,) if is_file_name(name) else Words.of(replace(source, text=name)).path()
        else:
            path = argument.path()
        return self._linker.entry(path, self._schema, source)

    def _file_read(self, function: str, arguments: list[Words]) -> FileRead:
        paths = self._linker.constant(arguments[0].rest(), "a file's name")
        listed = paths if isinstance(paths, list) else [paths]
        if not listed or not all(isinstance(path, str) for path in listed):
            raise BadInput(f"{function}() takes a file's name, or a list of them.")
        options = []
        for argument in arguments[1:]:
            option = argument.name().lower()
            if not argument.take_any(": =", "= >", "="):
                raise argument.unexpected(f"a value for {option}")
            value = self._linker.draft("", selecting(argument.rest()))
            if value.context.definitions or not self._linker.session.at_home(
                value.text, value.context
            ):
                raise BadInput(
                    f"the option {option} must be a constant, with no macro or type in it."
                )
            options.append((option, spelled(value.text).removeprefix("SELECT ")))
        return FileRead(function, tuple(map(str, listed)), tuple(options))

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


def selecting(expression: Source) -> Source:
    return replace(expression, text=f"SELECT {expression.text}")


def _joined(pieces: Sequence[str | Mention]) -> Text:
    """With text first, last, and between any two mentions."""
    joined: list[str | Mention] = [""]
    for piece in pieces:
        joined[-1:] = (
            [f"{joined[-1]}{piece}"] if isinstance(piece, str) else [joined[-1], piece, ""]
        )
    return tuple(joined)
