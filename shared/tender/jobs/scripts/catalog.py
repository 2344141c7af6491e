"""Names with their databases and schemas, looked up as DuckDB does."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from tender.errors import BadInput
from tender.jobs.scripts.drafts import Named
from tender.sql.statements import Source
from tender.sql.words import Path

Key = tuple[str, str, str]
"""A database, a schema and a name, in lower case."""
Schema = tuple[str, str]

DEFAULT: Schema = ("memory", "main")
_TEMPORARY: Schema = ("temp", "main")


@dataclass(eq=False)
class View:
    """Its names are looked up when it is read."""

    name: str
    query: Source
    schema: Schema


@dataclass(eq=False)
class Declared:
    """A table with declared columns. Its rows stay at home for as long as all are constants."""

    name: str
    at_home: str
    source: Source


@dataclass
class Entry:
    relation: Named | View | Declared
    is_own: bool = True
    """Whether the script made it."""
    is_temporary: bool = False
    columns: Sequence[tuple[str, str]] = ()
    """With their types, where those are declared."""
    defaults: dict[str, str] = field(default_factory=dict)
    not_null: Sequence[str] = ()
    has_constraints: bool = False


class Catalog:
    def __init__(self, given: Sequence[Named]) -> None:
        self.entries: dict[Key, Entry] = {}
        self.schemas: set[Schema] = {DEFAULT, _TEMPORARY}
        self.search_path: list[Schema] = [DEFAULT]
        self.attached: dict[str, str] = {}
        """The file of each database that has one."""
        for each in given:
            entry, parts = Entry(each, is_own=False), each.name.lower().split(".")
            self.entries[(*DEFAULT, each.name.lower())] = entry
            if len(parts) in (2, 3):
                database, schema, name = [DEFAULT[0], *parts][-3:]
                self.entries[database, schema, name] = entry
                self.schemas |= {(database, schema), (database, "main")}

    def keys_for(self, path: Path, first: Schema | None = None) -> Iterator[Key]:
        """What a name may mean, likeliest first. A view looks `first` in its own schema."""
        *outer, name = (part.lower() for part in path)
        searched = [_TEMPORARY, *filter(None, [first]), *self.search_path]
        searched += [(self.search_path[0][0], "main"), DEFAULT]
        if not outer:
            yield from ((*schema, name) for schema in searched)
        elif len(outer) == 1:
            yield from ((database, outer[0], name) for database, _ in searched)
            yield from ((*schema, name) for schema in searched if schema[0] == outer[0])
            yield outer[0], "main", name
            if outer[0] == "public":
                yield *DEFAULT, name
        elif len(outer) == 2:
            yield outer[0], outer[1], name

    def find(self, path: Path, first: Schema | None = None) -> Key | None:
        return next((key for key in self.keys_for(path, first) if key in self.entries), None)

    def place_for(self, path: Path, temporary: bool = False) -> Key:
        """Where CREATE puts a name. A schema that is not there is taken to exist."""
        schema = _TEMPORARY if temporary else self.schema_at(path[:-1])
        self.schemas.add(schema)
        return *schema, path[-1].lower()

    def schema_at(self, path: Path) -> Schema:
        database, names = self.search_path[0][0], [part.lower() for part in path]
        if len(names) > 2:
            raise BadInput(f"'{'.'.join(path)}' has more parts than a database and a schema.")
        if len(names) != 1:
            return (names[0], names[1]) if names else self.search_path[0]
        if (database, names[0]) not in self.schemas and (names[0], "main") in self.schemas:
            return names[0], "main"
        return DEFAULT if (database, names[0]) == (DEFAULT[0], "public") else (database, names[0])

    def use(self, paths: Sequence[Path]) -> None:
        schemas = [self.schema_at(path) for path in paths]
        for path, schema in zip(paths, schemas, strict=True):
            if schema not in self.schemas and schema[0] not in self.attached:
                raise BadInput(
                    f"there is no schema '{'.'.join(path)}'. A table is in one if its name says "
                    f"so, as {path[-1]}.orders does."
                )
        self.search_path = schemas or [DEFAULT]

    def drop_all_in(self, schema: Schema) -> None:
        self.entries = {key: entry for key, entry in self.entries.items() if key[:2] != schema}

    def names(self) -> list[str]:
        return [short_name(key) for key in self.entries]


def short_name(key: Key) -> str:
    """Without the parts that go without saying."""
    *outer, name = key
    return ".".join([*(part for part in outer if part not in (*DEFAULT, "temp")), name])
