"""A job as it was quoted, and how its tables stand today."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from tender.console.draft import Draft, Query
from tender.console.table import Table
from tender.console.uploaded_tables import UploadedTables
from tender.console.workspace import Workspace
from tender.jobs import Job, prepare
from tender.jobs.preferences import to_block
from tender.jobs.preferences.stated import StatedPreferences


@dataclass(frozen=True)
class QuotedTable:
    """Of a table that was not uploaded here, only the name is known."""

    name: str
    file_name: str = ""
    options: Mapping[str, str] = field(default_factory=dict)
    version: str = ""

    @classmethod
    def of(cls, table: Table) -> QuotedTable:
        return cls(table.name, table.file_name, table.options, table.version)


@dataclass(frozen=True)
class TableToday:
    """A quoted table, and the one that now has its name."""

    quoted: QuotedTable
    now: Table | None

    @property
    def state(self) -> str:
        """`same`, `replaced`, `missing`, or `unknown` for a namesake of one from elsewhere."""
        if self.now is None:
            return "missing"
        if not self.quoted.version:
            return "unknown"
        return "same" if self.now.version == self.quoted.version else "replaced"


@dataclass(frozen=True)
class QuotedJob:
    draft: Draft
    preferences: StatedPreferences
    tables: Sequence[QuotedTable]
    """Those that the SQL reads."""

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> QuotedJob:
        return cls(
            Draft.from_json(fields["draft"]),
            StatedPreferences.parse(fields["preferences"]),
            [QuotedTable(**table) for table in fields["tables"]],
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "draft": asdict(self.draft),
            "preferences": to_block(self.preferences),
            "tables": [asdict(table) for table in self.tables],
        }

    def tables_today(self, workspace: Workspace) -> list[TableToday]:
        now = {table.name.casefold(): table for table in UploadedTables(workspace).tables()}
        return [TableToday(table, now.get(table.name.casefold())) for table in self.tables]


def checked_job(
    query: Query, preferences: StatedPreferences, workspace: Workspace
) -> tuple[Job, list[QuotedTable]]:
    """The job on today's tables, which is known to bind, and those of them that it reads."""
    uploaded = UploadedTables(workspace)
    tables = uploaded.tables()
    job = query.job({t.name: {**t.options, "path": uploaded.path(t)} for t in tables}, preferences)
    read = {table.name for table in prepare(job, workspace.cache).job.tables}
    return job, [QuotedTable.of(table) for table in tables if table.name in read]


def changes(tables: Iterable[TableToday], since: str) -> list[str]:
    """A sentence for each table that is not as it was."""
    said = {
        "replaced": f"has been replaced, or is read in another way, since {since}",
        "missing": f"has been deleted or renamed since {since}",
    }
    return [f"The table {t.quoted.name} {said[t.state]}." for t in tables if t.state in said]
