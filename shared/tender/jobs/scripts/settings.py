"""SET, PRAGMA, USE, ATTACH and their kin."""

from __future__ import annotations

import re
from dataclasses import replace

from tender.errors import BadInput, did_you_mean
from tender.jobs.scripts.files import base_name
from tender.jobs.scripts.linking import Linker
from tender.jobs.scripts.scope import selecting
from tender.sql.quoting import literal
from tender.sql.tokens import Kind
from tender.sql.words import Words
from tender.wire.sql_work import SESSION_SETTINGS

_MEANINGFUL = {name.lower(): name for name in SESSION_SETTINGS}
_OF_THE_MACHINE = re.compile(
    r".*(thread|memory|mem$|temp_dir|progress|profil|cache|checkpoint|extension|logging|timeout).*"
    r"|preserve_insertion_order|s3_\w+|http_\w+"
    r"|spark\.(executor|driver|sql\.(adaptive|shuffle|autobroadcast))[\w.]*"
)
_EXTENSIONS = "aws core_functions delta excel httpfs iceberg icu json parquet sqlite"
"""Built in, or there only to read files, which is done at home."""
_FOR_THE_SCREEN = """bail changes columns echo exit header headers highlight maxrows maxwidth mode
    nullvalue print quit rows separator timer width"""
_MAX_CONSTANT_CHARACTERS = 10_000


def assign(linker: Linker, words: Words) -> None:
    if words.take("variable"):
        _assign_variable(linker, words)
        return
    words.take_any("session", "global", "local")
    name = "timezone" if words.take("time zone") else ".".join(words.path()).lower()
    words.take_any("=", "to")
    if name in ("schema", "search_path"):
        listed = Words.of(replace(words.source, text=_text(linker, words) or ""))
        linker.catalog.use([item.path() for item in listed.items()])
    elif name == "integer_division" and _matters(linker, name, words):
        asked = f"select {literal(_text(linker, words) or 'false')}::boolean"
        linker.session.divides_whole = linker.session.home.execute(asked).fetchall()[0][0]
    elif _matters(linker, name, words):
        linker.session.change(_MEANINGFUL[name], _text(linker, words))


def reset(linker: Linker, words: Words) -> None:
    if words.take("variable"):
        linker.session.variables.pop(words.name().lower(), None)
    else:
        text = f"{words.rest().text} = DEFAULT"
        assign(linker, Words.of(replace(words.source, text=text)))


def pragma(linker: Linker, words: Words) -> None:
    if words.peek(1) == "=":
        assign(linker, words)
    elif not _OF_THE_MACHINE.fullmatch(name := words.name().lower()):
        raise BadInput(f"PRAGMA {name} cannot be run: a job is made of queries.")


def use(linker: Linker, words: Words) -> None:
    linker.catalog.use([words.path()])


def attach(linker: Linker, words: Words) -> None:
    words.take_any("or replace", "if not exists")
    words.take("database")
    file = words.name()
    name = (words.name() if words.take("as") else base_name(file).split(".")[0]).lower()
    if file and not file.startswith(":memory:"):
        linker.files.check_allowed("ATTACH reads")
        linker.catalog.attached[name] = file
    linker.catalog.schemas.add((name, "main"))


def detach(linker: Linker, words: Words) -> None:
    words.take("database")
    words.take("if exists")
    linker.catalog.attached.pop(name := words.name().lower(), None)
    for schema in [each for each in linker.catalog.schemas if each[0] == name]:
        linker.catalog.drop_all_in(schema)


def load(linker: Linker, words: Words) -> None:
    if (name := words.name().lower()) not in _EXTENSIONS.split():
        raise BadInput(f"the extension '{name[:70]}' cannot be loaded on an agent's machine.")


def shell_command(linker: Linker, words: Words) -> None:
    if (name := words.peek()) not in _FOR_THE_SCREEN.split():
        advice = {"read": " Give the job each file, in order."}.get(name, "")
        advice = " Write COPY ... TO." if name in ("once", "output") else advice
        raise BadInput(f".{name} is a command of DuckDB's shell, and cannot be run.{advice}")


def _matters(linker: Linker, name: str, words: Words) -> bool:
    if name in _MEANINGFUL:
        linker.needs_duckdb(f"SET {name}")
        return True
    if not _OF_THE_MACHINE.fullmatch(name):
        raise BadInput(
            f"the setting '{name[:70]}' cannot be kept.{did_you_mean(name, _MEANINGFUL)}"
        )
    linker.note(words.source, f"{name} is not set, since the agent chooses the machine.")
    return False


def _text(linker: Linker, words: Words) -> str | None:
    """A setting's value; None for its default."""
    if words.take("default"):
        return None
    if all(each.kind in (Kind.WORD, Kind.QUOTED_NAME) or each.text == "," for each in words.left()):
        return words.name() if len(words) == 1 else words.rest().text
    return str(linker.constant(words.rest(), "a setting"))


def _assign_variable(linker: Linker, words: Words) -> None:
    linker.needs_duckdb("SET VARIABLE")
    name = words.name().lower()
    words.take_any("=", "to")
    is_word = len(words) == 1 and words.next_token().kind in (Kind.WORD, Kind.QUOTED_NAME)
    if is_word and words.peek() not in ("true", "false", "null"):
        linker.session.variables[name] = f"CAST({literal(words.name())} AS VARCHAR)"
        return
    value = words.rest()
    draft = linker.draft(name, selecting(replace(value, text=f"{value.text} AS value")))
    linker.session.variables[name] = draft
    if query := linker.session.at_home(draft.text, draft.context):
        home = linker.session.home
        [(text, kind)] = home.execute(
            f"select value::varchar, typeof(value) from ({query})"
        ).fetchall()
        constant = f"CAST({'NULL' if text is None else literal(text)} AS {kind})"
        if len(constant) <= _MAX_CONSTANT_CHARACTERS:
            exact = f"select value is not distinct from try({constant}) from ({query})"
            if home.execute(exact).fetchall()[0][0]:
                linker.session.variables[name] = constant
