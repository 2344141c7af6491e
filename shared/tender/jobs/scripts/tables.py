"""CREATE TABLE and VIEW, INSERT, RENAME and DROP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tender.errors import BadInput
from tender.jobs.scripts.catalog import Declared, Entry, Key, View, short_name
from tender.jobs.scripts.drafts import Draft, quoted
from tender.jobs.scripts.linking import Linker
from tender.jobs.scripts.plan import Insert
from tender.jobs.scripts.session import is_constant
from tender.jobs.scripts.views import passed_on
from tender.sql.quoting import identifier
from tender.sql.statements import Source
from tender.sql.words import Path, Words

_STARTS_A_QUERY = ("select", "from", "with", "values", "(")
_CONSTRAINTS = {"primary", "unique", "check", "as"}
_ONLY_ITS_OWN = "a job changes only tables that it has made."
_NO_COLLATION = "a table here keeps no COLLATE. Write it in the queries that compare or sort."


@dataclass(frozen=True)
class Creation:
    """What every CREATE begins with."""

    path: Path
    replaces: bool
    temporary: bool
    may_exist: bool

    def goes_ahead(self, exists: bool) -> bool:
        if exists and not (self.replaces or self.may_exist):
            raise BadInput(
                f"'{'.'.join(self.path)}' exists already. Write CREATE OR REPLACE, or use another "
                "name."
            )
        return self.replaces or not exists


def create_table(linker: Linker, creation: Creation, words: Words) -> list[Draft]:
    """Gives the task that this makes, if it makes one."""
    key = linker.catalog.place_for(creation.path, creation.temporary)
    if not creation.goes_ahead(key in linker.catalog.entries):
        return []
    name, columns = _name(key, creation), words.bracketed() if words.peek() == "(" else None
    if columns and not words:
        linker.catalog.entries[key] = _declared(linker, name, columns, creation.temporary)
        return []
    draft = linker.draft(name, _query(linker, columns, words))
    if linker.request.dialect == "duckdb":
        selected = (n.get("select_list", ()) for n, _ in linker.tree(draft.source.text).nodes())
        if any(column["class"] == "COLLATE" for columns in selected for column in columns):
            raise BadInput(_NO_COLLATION)
    same = passed_on(draft)
    linker.catalog.entries[key] = Entry(same or draft, is_temporary=creation.temporary)
    return [] if same else [draft]


def create_view(linker: Linker, creation: Creation, words: Words) -> None:
    catalog = linker.catalog
    key = catalog.place_for(creation.path, creation.temporary)
    if creation.goes_ahead(key in catalog.entries):
        query = _query(linker, words.bracketed() if words.peek() == "(" else None, words)
        view = View(
            _name(key, creation), query, catalog.search_path[0] if creation.temporary else key[:2]
        )
        linker.view(view)  # A name that is wrong is shown here.
        catalog.entries[key] = Entry(view, is_temporary=creation.temporary)


def insert(linker: Linker, words: Words) -> None:
    conflicts = words.take_any("or replace", "or ignore")
    words.expect("into")
    entry, columns = writable(linker, words.path(), words.source), list[str]()
    if words.peek() == "(" and words.peek(1) not in _STARTS_A_QUERY:
        columns = [item.name() for item in words.bracketed().items()]
    by_name = words.take_any("by name", "by position") == "by name"
    query = words.until("conflict", "returning")
    if words.peek() == "returning":
        raise BadInput("INSERT cannot have RETURNING here. Follow it with a SELECT.")
    query.stop -= bool(words)  # The ON of ON CONFLICT.
    reads_nothing = all(token.text.lower() != "from" for token in query.left())
    draft, tail = linker.draft("", query.rest()), f"on {words.rest().text}" if words else ""
    constant = reads_nothing and linker.session.at_home(draft.text, draft.context)
    if constant and isinstance(entry.relation, Declared):
        listed = f"({', '.join(map(identifier, columns))})" * bool(columns)
        into = f"{identifier(entry.relation.at_home)} {'by name' * by_name} {listed}"
        linker.session.home.execute(f"insert {conflicts} into {into} {constant}\n{tail}")
    elif conflicts or tail:
        raise BadInput("only constant rows can be inserted with a rule for conflicts.")
    else:
        append(linker, entry, draft, columns, by_name)


def append(
    linker: Linker, entry: Entry, rows: Draft, columns: Sequence[str], by_name: bool
) -> None:
    """The table becomes a new task: what it held, and then these rows."""
    if entry.has_constraints:
        raise BadInput(
            "the table has a key, a CHECK or a generated column, which only constant rows can be "
            "held to. Declare it without, or write CREATE TABLE AS."
        )
    before = linker.stored(entry)
    rows.name, rows.insert = (
        before.name,
        (before, Insert("", columns, by_name, entry.defaults, entry.not_null)),
    )
    entry.relation = rows


def writable(linker: Linker, path: Path, source: Source) -> Entry:
    linker.needs_duckdb("INSERT")
    entry = linker.entry(path, None, source)
    if not entry.is_own or isinstance(entry.relation, View):
        raise BadInput(
            f"INSERT cannot be run on '{'.'.join(path)}': {_ONLY_ITS_OWN} "
            "Copy it first, with CREATE TABLE AS."
        )
    return entry


def rename(linker: Linker, words: Words) -> None:
    words.take_any("table", "view")
    may_lack, path = words.take("if exists"), words.path()
    words.expect("rename to")
    if key := _existing(linker, path, may_lack):
        new, entries = (*key[:2], (name := words.name()).lower()), linker.catalog.entries
        if new in entries:
            raise BadInput(f"'{name}' exists already.")
        entries[new] = entries.pop(key)


def drop(linker: Linker, path: Path, may_lack: bool) -> None:
    if key := _existing(linker, path, may_lack):
        if not linker.catalog.entries[key].is_own:
            raise BadInput(f"DROP cannot be run on '{'.'.join(path)}': {_ONLY_ITS_OWN}")
        del linker.catalog.entries[key]


def _existing(linker: Linker, path: Path, may_lack: bool) -> Key | None:
    if not (key := linker.catalog.find(path)) and not may_lack:
        raise BadInput(f"there is no table or view named '{'.'.join(path)}'.")
    return key


def _name(key: Key, creation: Creation) -> str:
    return short_name(("memory", *key[1:])).removesuffix(key[2]) + creation.path[-1]


def _query(linker: Linker, columns: Words | None, words: Words) -> Source:
    """What follows a new table's or view's name."""
    dialect = linker.request.dialect
    if dialect == "spark" and words.take("using"):
        words.name()
    words.expect("as")
    last = [token.text.lower() for token in words.left()[-3:]]
    is_empty = last == ["with", "no", "data"]
    words.stop -= 3 if is_empty else 2 * (last[1:] == ["with", "data"])
    query = words.rest()
    if not (columns or is_empty):
        return query
    names = [quoted(item.name(), dialect) for item in columns.items()] if columns else []
    listed = f"({', '.join(names)})" * bool(names)
    return replace(query, text=f"SELECT * FROM ({query.text}) AS t{listed}" + " LIMIT 0" * is_empty)


def _declared(linker: Linker, name: str, columns: Words, temporary: bool) -> Entry:
    linker.needs_duckdb("CREATE TABLE without AS")
    said = {token.text.lower() for token in columns.left()}
    if "collate" in said:
        raise BadInput(_NO_COLLATION)
    if "references" in said:
        raise BadInput("a foreign key cannot be held to here. Declare the table without it.")
    source, home = columns.rest(), linker.session.home
    [(count,)] = home.execute("select count(*) from duckdb_tables() where temporary").fetchall()
    table = Declared(name, name + " " * count, source)
    home.execute(f"create temp table {identifier(table.at_home)} ({source.text})")
    described = home.execute(f"describe {identifier(table.at_home)}").fetchall()
    defaults = {row[0].lower(): row[4] for row in described if row[4] is not None}
    not_null = [row[0].lower() for row in described if row[2] == "NO"]
    schema = [row[:2] for row in described]
    entry = Entry(table, True, temporary, schema, defaults, not_null, bool(said & _CONSTRAINTS))
    if not all(map(is_constant, defaults.values())):
        entry.relation = linker.stored(entry)
    return entry
