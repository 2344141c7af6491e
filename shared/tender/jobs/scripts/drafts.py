"""Tasks while a script is read. Their names, and so their text, are settled at its end."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from tender.errors import BadInput
from tender.jobs.scripts.plan import Insert
from tender.sql.dialects import spark
from tender.sql.quoting import identifier, literal
from tender.sql.references import Reference, Use
from tender.sql.statements import Source
from tender.v1 import job_pb2


@dataclass(eq=False)
class Named:
    """What a task can read: one of the job's tables, or another task."""

    name: str
    may_be_large: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Mention:
    """A table's name in a query."""

    target: Named
    reference: Reference
    written: str

    def spelled(self, dialect: str) -> str:
        name, use = self.target.name, self.reference.use
        *schema, last = (part.lower() for part in self.reference.path)
        is_hidden = name.lower() in self.reference.local
        usual = ["main"] if dialect == "duckdb" else ["public"]
        if use is Use.FUNCTION:  # An argument, which `query_table` will parse.
            return literal(identifier(name))
        if last == name.lower() and (schema == usual or not (schema or is_hidden)):
            return self.written
        if is_hidden and dialect != "duckdb":
            raise BadInput(f"a WITH clause hides the table '{name}'. Give the clause another name.")
        table = "main." * is_hidden + quoted(name, dialect)
        if use is Use.TABLE and last != name.lower() and not self.reference.has_alias:
            return f"{table} AS {quoted(self.reference.path[-1], dialect)}"
        return {Use.COLUMN: "", Use.TABLE_STATEMENT: f"TABLE {table}"}.get(use, table)


Text = tuple[str | Mention, ...]


@dataclass(frozen=True)
class Definition:
    """A macro or a type, from the word after CREATE."""

    text: Text
    bodies: tuple[Text, ...] = ()
    """A macro's, each as a query."""


@dataclass
class Context:
    """What a query needs around it."""

    settings: dict[str, str] = field(default_factory=dict)
    definitions: dict[str, Definition] = field(default_factory=dict)
    variables: dict[str, Named] = field(default_factory=dict)
    checks: list[Draft] = field(default_factory=list)
    """The views that are folded into it."""
    arguments: dict[tuple[tuple[str, str, str], str], tuple[str, ...]] = field(default_factory=dict)
    """For a macro and one of its parameters, the tables or files that it is told to read."""

    def include(self, other: Context) -> None:
        for key, values in other.arguments.items():
            self.arguments[key] = tuple(dict.fromkeys((*self.arguments.get(key, ()), *values)))
        self.definitions |= other.definitions
        self.variables |= other.variables
        self.checks += other.checks


@dataclass(eq=False)
class Draft(Named):
    """Until the end, `name` is only what it would like to be called."""

    source: Source
    text: Text = ()
    context: Context = field(default_factory=Context)
    is_result: bool = False
    """Its name is then settled."""
    is_copied: bool = False
    export: job_pb2.Export | None = None
    insert: tuple[Named, Insert] | None = None

    def reads(self) -> Iterator[Named]:
        for text in (self.text, *(each.text for each in self.context.definitions.values())):
            yield from (piece.target for piece in text if isinstance(piece, Mention))
        yield from self.context.variables.values()
        yield from self.insert[:1] if self.insert else ()


def spelled(text: Text, dialect: str = "duckdb") -> str:
    return "".join(piece if isinstance(piece, str) else piece.spelled(dialect) for piece in text)


def quoted(name: str, dialect: str) -> str:
    """As the dialect would match the name without quotes."""
    if dialect == "spark":
        return spark.identifier(name)
    return identifier(name.lower() if dialect == "postgresql" else name)
