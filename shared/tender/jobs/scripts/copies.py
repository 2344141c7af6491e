"""COPY: to a file, which is a result, and from one."""

from __future__ import annotations

import posixpath
import re
from dataclasses import replace

from tender.errors import BadInput
from tender.jobs.scripts import tables
from tender.jobs.scripts.catalog import View, short_name
from tender.jobs.scripts.drafts import quoted
from tender.jobs.scripts.linking import Linker
from tender.sql.quoting import literal
from tender.sql.statements import Source
from tender.sql.words import Words
from tender.v1 import job_pb2
from tender.wire.sql_work import check_export

_FORMATS = {"parquet": "parquet", "json": "json", "jsonl": "json", "ndjson": "json"}
_WITHOUT_BRACKETS = ("delimiter", "null", "quote", "escape", "header")
_AS_ARGUMENTS = {"delimiter": "delim", "null": "nullstr"}


def copy(linker: Linker, words: Words) -> None:
    if words.peek() == "(":
        query = words.bracketed().rest()
    else:
        table = words.until("(", "to", "from")
        columns = words.bracketed() if words.peek() == "(" else None
        if words.take("from"):
            _copy_from(linker, table, columns, words)
            return
        named = table.rest()
        text = f"SELECT {columns.rest().text if columns else '*'} FROM {named.text}"
        query = replace(named, text=text)
    words.expect("to")
    path = _path(linker, words)
    options = _options(words)
    options["format"] = _format(path, options)
    if re.match(r"\w+://|/dev/", path):
        raise BadInput(
            f"COPY writes among the results, and not to {path.split(':')[0]}. "
            "Name a file, and send all results there instead."
        )
    export = job_pb2.Export(file=posixpath.basename(path))
    for name, value in options.items():
        export.options.add(name=name, value=value)
    check_export(export)
    draft = linker.files.written[path] = linker.draft(export.file, query)
    if options != {"format": "parquet"} or not path.endswith(".parquet"):
        linker.needs_duckdb("COPY to anything but plain Parquet")
        draft.export = export


def keep_what_is_left(linker: Linker) -> None:
    """A script with no SELECT and no COPY is run for its tables, or else for its views."""
    made = {key: entry for key, entry in linker.catalog.entries.items() if entry.is_own}
    ranks = {key: (e.is_temporary, isinstance(e.relation, View)) for key, e in made.items()}
    if not made:
        raise BadInput("the SQL has no SELECT, COPY ... TO or CREATE TABLE, and so gives nothing.")
    origin, dialect = linker.request.steps[-1].source, linker.request.dialect
    for key in (key for key in made if ranks[key] == min(ranks.values())):
        text = f"SELECT * FROM {'.'.join(quoted(part, dialect) for part in key)}"
        file = re.sub(r"[^\w.-]+", "_", short_name(key)).strip(".-") + ".parquet"
        linker.files.written[file] = linker.draft(file, Source(text, origin.origin, 1))


def _copy_from(linker: Linker, table: Words, columns: Words | None, words: Words) -> None:
    entry = tables.writable(linker, table.path(), words.source)
    listed = [item.name() for item in columns.items()] if columns else []
    path, options = _path(linker, words), _options(words)
    reader = _format(path, options)
    arguments = {_AS_ARGUMENTS.get(n, n): v for n, v in options.items() if n != "format"}
    if reader != "parquet":
        kinds = {name.lower(): kind for name, kind in entry.columns}
        names = listed or [name for name, _ in entry.columns]
        if not names or any(name.lower() not in kinds for name in names):
            raise BadInput("COPY ... FROM fills only columns that CREATE TABLE has declared.")
        typed = ", ".join(f"{literal(name)}: {literal(kinds[name.lower()])}" for name in names)
        arguments["columns"] = f"{{{typed}}}"
    given = "".join(f", {name} = {value}" for name, value in arguments.items())
    query = replace(words.source, text=f"FROM read_{reader}({literal(path)}{given})")
    tables.append(linker, entry, linker.draft("", query), listed, by_name=False)


def _path(linker: Linker, words: Words) -> str:
    if words.peek() == "(":
        path = str(linker.constant(words.bracketed().rest(), "a file's name"))
    elif (path := ".".join(words.path())).lower() in ("stdout", "stdin"):
        path = f"/dev/{path}"
    return path if "://" in path else posixpath.normpath(path.replace("\\", "/"))


def _options(words: Words) -> dict[str, str]:
    words.take("with")
    options = {}
    for item in words.bracketed().items() if words.peek() == "(" else ():
        name = item.name().lower()
        options[name] = item.rest().text if item else "true"
    while words:
        if words.take("csv"):
            options["format"] = "csv"
        elif not (name := words.take_any(*_WITHOUT_BRACKETS)):
            raise words.unexpected("options in brackets")
        else:
            words.take("as")
            options[name] = "true" if name == "header" else literal(words.name())
    return options


def _format(path: str, options: dict[str, str]) -> str:
    ending = re.sub(r"\.(gz|zst)$", "", path.lower()).rpartition(".")[2]
    usual = "xlsx" if ending == "xlsx" else _FORMATS.get(ending, "csv")
    return options.get("format", usual).strip("'\"").lower()
