"""The job that somebody is putting together.

A draft never changes. Each form names the draft that its page showed, and sending it makes another,
so no tab can alter what a second tab, or an earlier page of its own, will buy.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import islice
from typing import Any

from tender.console.records import Entry, Records, encoded
from tender.console.workspace import Workspace
from tender.errors import BadInput
from tender.jobs import Job, SqlText
from tender.jobs.fields import pairs
from tender.jobs.preferences import to_block
from tender.jobs.preferences.stated import StatedPreferences
from tender.sql.statements import split_statements
from tender.sql.tokens import Kind, tokens
from tender.wire.job_validation import MAX_PARAMETERS, MAX_SQL_CHARACTERS, within

MAX_DRAFTS = 1_000
MAX_DRAFT_BYTES = 20 << 20
_PARAMETER = "parameter."
_LOOKED_THROUGH = 200


@dataclass(frozen=True)
class Query:
    """The editor's form, as it was typed."""

    name: str = ""
    sql: str = ""
    parameters: Mapping[str, str] = field(default_factory=dict)
    labels: str = ""
    withhold_values: bool = False

    @classmethod
    def of(cls, form: Mapping[str, str]) -> Query:
        return cls(
            form.get("name", ""),
            form.get("sql", ""),
            {k.removeprefix(_PARAMETER): v for k, v in form.items() if k.startswith(_PARAMETER)},
            form.get("labels", ""),
            "withhold_values" in form,
        )

    def parameter_fields(self) -> dict[str, str]:
        """Each `$name` of the SQL, in order and in lower case, with what is typed for it."""
        found = tokens(self.sql[:MAX_SQL_CHARACTERS]) if "$" in self.sql else ()
        names = (token.text[1:].lower() for token in found if token.kind is Kind.PARAMETER)
        named = dict.fromkeys(name for name in names if not name[0].isdigit())
        return {name: self.parameters.get(name, "") for name in islice(named, MAX_PARAMETERS)}

    def job_fields(self, preferences: StatedPreferences) -> dict[str, Any]:
        """The keys of a job file, but for its SQL and its tables."""
        labels = [label for label in self.labels.split(",") if label.strip()]
        return {
            "name": self.name.strip() or None,
            "params": {name: value for name, value in self.parameter_fields().items() if value},
            "labels": pairs("Each label", labels),
            "statistics": "minimal" if self.withhold_values else None,
            "preferences": to_block(preferences),
        }

    def job(self, tables: Mapping[str, Any], preferences: StatedPreferences) -> Job:
        """Its only paths are those of the tables, and its SQL is never taken for one."""
        within("characters of SQL", len(self.sql), MAX_SQL_CHARACTERS)
        if not next(split_statements(self.sql), None):
            raise BadInput("Write a query first.")
        return Job(sql=SqlText(self.sql), tables=tables, **self.job_fields(preferences))


@dataclass(frozen=True)
class Draft:
    """What has been typed so far, as it was typed."""

    query: Query = field(default_factory=Query)
    way: str = "simple"
    """How the preferences were last stated."""
    entries: Mapping[str, Sequence[tuple[str, str]]] = field(default_factory=dict)
    """The form of each way, as it was last sent."""
    limits: Mapping[str, str] = field(default_factory=dict)
    """The fields that the ways share, as they were last sent by any."""

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Draft:
        entries = {way: [(k, v) for k, v in form] for way, form in fields["entries"].items()}
        return replace(cls(**fields), query=Query(**fields["query"]), entries=entries)

    @property
    def id(self) -> str:
        """The same for the same content."""
        return hashlib.sha256(encoded(asdict(self)).encode()).hexdigest()[:20]


class Drafts:
    """One consumer's. Those unused for longest make way, and none counts against saved work."""

    def __init__(self, workspace: Workspace) -> None:
        self._records = Records(workspace.subfolder("drafts"))

    def keep(self, draft: Draft) -> None:
        is_new = self._records.get(draft.id) is None
        if is_new:
            self._records.put(draft.id, asdict(draft))
        self._records.touch(draft.id)
        if is_new:
            self._records.trim(MAX_DRAFTS, MAX_DRAFT_BYTES)

    def get(self, draft_id: str) -> Draft | None:
        self._records.touch(draft_id)
        return self._read(draft_id)

    def recent(self) -> Iterator[tuple[Entry, Draft]]:
        """The last used of those with each piece of SQL."""
        seen = {""}
        for entry in self._records.entries()[:_LOOKED_THROUGH]:
            if (draft := self._read(entry.id)) and draft.query.sql.strip() not in seen:
                seen.add(draft.query.sql.strip())
                yield entry, draft

    def clear(self) -> None:
        for entry in self._records.entries():
            self._records.delete(entry.id)

    def _read(self, draft_id: str) -> Draft | None:
        fields = self._records.get(draft_id)
        return Draft.from_json(fields) if fields else None
