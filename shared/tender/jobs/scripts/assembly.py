"""From drafts to tasks: which are needed, what each is called, and so what its text is."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from tender.errors import BadInput
from tender.jobs.scripts.drafts import Draft, Named, spelled
from tender.jobs.scripts.files import Files
from tender.jobs.scripts.foreign import foreign_names
from tender.jobs.scripts.linking import Linker
from tender.jobs.scripts.plan import Plan, Query, Request
from tender.jobs.scripts.views import passed_on
from tender.sql.conditions import nodes_in
from tender.sql.quoting import identifier
from tender.sql.statements import Source, names_of
from tender.sql.trees import column_name
from tender.v1 import job_pb2
from tender.wire.job_validation import MAX_TASKS, within
from tender.wire.sql_work import is_partitioned


class Assembly:
    def __init__(self, request: Request, files: Files) -> None:
        self._request, self._files = request, files
        self.selects: list[Draft] = []
        self.tables: list[Draft] = []
        self._taken = {name.casefold() for name in (*request.tables, *request.tasks)}

    def actions(self, linker: Linker, plan: Plan) -> Iterator[tuple[Source, Callable[[], None]]]:
        results = [*self.selects, *self._name_copies(linker)]
        if not self._request.tasks:
            self._number_selects()
        needed = _with_what_they_read(results)
        drafts = [each for each in needed if isinstance(each, Draft)]
        within("queries", len(drafts), MAX_TASKS)
        checks = dict.fromkeys(c for each in drafts for c in each.context.checks if c not in needed)
        for read, (table, places) in self._files.read.items():
            table.name = self._unique(table.name)
            plan.files |= {table.name: (read, places)} if table in needed else {}
        for draft in reversed([*checks, *drafts]):
            draft.name = draft.name if draft.is_result else self._unique(draft.name)
        for draft in (each for each in self.tables if each not in needed):
            linker.note(draft.source, f"no result needs '{draft.name}', so it is not computed.")
        plan.notes = list(linker.notes)
        for draft in dict.fromkeys(c for each in drafts for c in (*each.context.checks, each)):
            yield draft.source, partial(self._add, linker, plan, draft, draft in needed)

    def _name_copies(self, linker: Linker) -> list[Draft]:
        """A table that is copied as it is need not be computed twice."""
        copied, files = [], dict[str, str]()
        for path, draft in self._files.written.items():
            file = draft.name
            if (other := files.setdefault(file.casefold(), path)) != path:
                cause = f"'{other}' and '{path}' would both be the result {file}. Rename one."
                raise BadInput(cause).within(*draft.source.places())
            name = self._unique(file.rpartition(".")[0] or file if _is_one_file(draft) else file)
            if not draft.export and f"{name}.parquet" != file:
                draft.export = job_pb2.Export(file=file)
                draft.export.options.add(name="format", value="parquet")
            table = passed_on(draft)
            if isinstance(table, Draft) and not (table.is_result or draft.export):
                draft = table
            draft.name, draft.is_result, draft.is_copied = name, True, True
            copied.append(draft)
        return copied

    def _number_selects(self) -> None:
        """Tell apart queries that share a name with each other, with a table or with a COPY."""
        uses, seen = Counter(query.name.casefold() for query in self.selects), Counter[str]()
        others = set(self._taken)
        self._taken |= {name for name, count in uses.items() if count == 1}
        for query in self.selects:
            if uses[key := query.name.casefold()] > 1 or key in others:
                seen[key] += 1
                query.name += f"_{seen[key] if uses[key] > 1 else 'result'}"
                while query.name.casefold() in self._taken:
                    query.name += "_"
                self._taken.add(query.name.casefold())

    def _unique(self, wanted: str) -> str:
        plain = re.sub(r"[^\w.-]+", "_", wanted).encode()[:57].decode(errors="ignore")
        name = stem = plain.strip(".-") or "table"
        number = 1
        while name.casefold() in self._taken:
            name = f"{stem}_{(number := number + 1)}"
        self._taken.add(name.casefold())
        return name

    def _add(self, linker: Linker, plan: Plan, draft: Draft, is_sent: bool) -> None:
        dialect, context = self._request.dialect, draft.context
        text, reads = spelled(draft.text, dialect), sorted({each.name for each in draft.reads()})
        if dialect == "duckdb":
            text = _with_column_names(linker, draft.source.text, text)
            bodies = [spelled(b) for each in context.definitions.values() for b in each.bodies]
            trees = [linker.tree(each) for each in (text, *bodies)]
            macros = [*context.definitions, "query_table"] if bodies else []
            checkable, names = trees[0].checkable, names_of(trees, macros)
            names.opaque = bool(context.settings or context.definitions or context.variables)
            if names.opaque:
                names.tables = [name.lower() for name in reads]
        else:
            checkable, names = foreign_names(linker.session.database, text, dialect, reads)
        work = job_pb2.SqlWork(query=text, export=draft.export)
        for name, value in context.settings.items():
            work.session.settings.add(name=name, value=value)
        for definition in context.definitions.values():
            work.session.definitions.append(spelled(definition.text))
        for name, cell in context.variables.items():
            work.session.variables.add(name=name, value=cell.name)
        task = job_pb2.Task(name=draft.name, reads=reads, sql=work, delivered=draft.is_copied)
        insert = draft.insert and replace(draft.insert[1], table=draft.insert[0].name)
        is_table = draft in self.tables
        plan.queries.append(Query(task, draft.source, checkable, names, insert, is_table, is_sent))


def _is_one_file(draft: Draft) -> bool:
    return not (draft.export and is_partitioned(draft.export))


def _with_what_they_read(results: Iterable[Draft]) -> dict[Named, None]:
    """Each after what it reads, and otherwise in the order of the results."""
    ordered, seen = dict[Named, None](), set[Named]()
    pending: list[tuple[Named, bool]] = [(each, False) for each in reversed(list(results))]
    while pending:
        each, is_ready = pending.pop()
        if is_ready:
            ordered[each] = None
        elif each not in seen:
            seen.add(each)
            reads = list(each.reads()) if isinstance(each, Draft) else []
            pending += [(each, True), *((read, False) for read in reversed(reads))]
    return ordered


def _with_column_names(linker: Linker, written: str, text: str) -> str:
    """A column with no alias is named after its text, which must not show what was replaced."""
    if text == written:
        return text
    old, new = (linker.tree(each).first_select().get("select_list", ()) for each in (written, text))
    renamed: dict[str, str] = {}
    for before, after in zip(old, new, strict=False):
        kinds = {node.get("class") for node in nodes_in(before)}
        if not (before["alias"] or before["class"] == "COLUMN_REF" or "STAR" in kinds):
            was, now = (column_name(linker.session.database, each) for each in (before, after))
            renamed |= {now: was} if was != now else {}
    pairs = ", ".join(f"{identifier(now)} AS {identifier(was)}" for now, was in renamed.items())
    return f"SELECT * RENAME ({pairs}) FROM ({text})" if pairs else text
