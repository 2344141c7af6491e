"""What goes to the interpreter's process, and what comes back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tender.errors import Place
from tender.jobs.named_files import FileRead
from tender.sql.statements import Names, Source
from tender.v1 import job_pb2


@dataclass(frozen=True)
class Step:
    """A file of SQL, or a workflow's task."""

    name: str
    source: Source


@dataclass(frozen=True)
class Request:
    steps: Sequence[Step]
    tables: Sequence[str]
    tasks: Sequence[str]
    """A workflow's, commands included. Each step is then a script of its own, with one result."""
    parameters: Sequence[str]
    dialect: str
    reads_files: bool
    small: Sequence[str]
    """The tables of which a copy costs next to nothing."""


@dataclass(frozen=True)
class Insert:
    """A query's rows are to follow those of an earlier task."""

    table: str
    columns: Sequence[str]
    """Those that the query fills; all of them, if this is empty."""
    by_name: bool
    defaults: Mapping[str, str]
    not_null: Sequence[str]


@dataclass(frozen=True)
class Query:
    task: job_pb2.Task
    source: Source
    checkable: str
    """As DuckDB can bind it. Empty if it cannot."""
    names: Names
    insert: Insert | None
    is_table: bool
    """Whether a script stores it for later queries."""
    is_sent: bool
    """A folded view is bound by itself too, so that a mistake in it is shown on its own line."""


@dataclass
class Plan:
    queries: list[Query] = field(default_factory=list)
    files: dict[str, tuple[FileRead, list[Place]]] = field(default_factory=dict)
    """The table that each named file becomes, and where it is named."""
    notes: list[str] = field(default_factory=list)
