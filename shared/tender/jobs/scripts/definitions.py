"""CREATE and DROP of macros and types."""

from __future__ import annotations

from tender.errors import BadInput
from tender.jobs.scripts.drafts import Context
from tender.jobs.scripts.linking import Linker
from tender.jobs.scripts.session import Overload
from tender.jobs.scripts.tables import Creation
from tender.sql.quoting import identifier
from tender.sql.words import Path, Words


def create_macro(linker: Linker, creation: Creation, words: Words) -> None:
    linker.needs_duckdb("CREATE MACRO")
    key, macros = linker.catalog.place_for(creation.path, creation.temporary), linker.session.macros
    if creation.goes_ahead(key in macros):
        macros[key] = [Overload.read(words)]
        while words.take(","):
            macros[key].append(Overload.read(words))
        linker.define(key, context := Context())  # A name that is wrong is shown here.
        linker.session.at_home((), context)


def create_type(linker: Linker, creation: Creation, words: Words) -> None:
    linker.needs_duckdb("CREATE TYPE")
    name, types = creation.path[-1], linker.session.types
    if len(creation.path) > 1 or any(t.text.lower() in ("select", "from") for t in words.left()):
        raise BadInput("a type here has a name with no schema, and takes no values from a query.")
    if creation.goes_ahead(name.lower() in types):
        drop(linker, creation.path, is_type=True)
        types[name.lower()] = definition = f"TYPE {identifier(name)} {words.rest().text}"
        linker.session.home.execute(f"create temp {definition}")


def drop(linker: Linker, path: Path, *, is_type: bool) -> None:
    session = linker.session
    if not is_type:
        if key := linker.macro(path):
            del session.macros[key]
    elif session.types.pop(path[-1].lower(), None):
        session.home.execute(f"drop type temp.main.{identifier(path[-1])}")
