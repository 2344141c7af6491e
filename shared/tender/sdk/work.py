"""What a contract was for, as long as the market keeps it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from tender.jobs.parameters import Parameter

__all__ = ["Work", "WorkTask"]


@dataclass(frozen=True)
class WorkTask:
    """One task, as agents saw it."""

    name: str
    kind: str
    """`sql`, `command`, `map_reduce` or `spark`."""
    text: str
    """The query, the command, the mapper and reducer, or the script's name and arguments."""
    delivered: bool


@dataclass(frozen=True)
class Work:
    """A script is here as the queries that it came to."""

    tasks: tuple[WorkTask, ...]
    tables: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    dialect: str
    minimal_statistics: bool
    """Whether bidders were shown none of the tables' values."""
    plain_sql: bool
    """Whether the tasks' text is all that there is to the job: queries, with no macro, setting,
    variable or export."""
