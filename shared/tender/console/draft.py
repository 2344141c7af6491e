"""The job that somebody is putting together, and the quotes that it has drawn."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tender.console.uploaded_tables import UploadedTables
from tender.errors import BadInput, NotFound
from tender.jobs import Job, SqlText
from tender.jobs.fields import pairs
from tender.jobs.preferences import to_block
from tender.jobs.preferences.stated import StatedPreferences
from tender.sdk import Client, Tender
from tender.sql.statements import split_statements
from tender.wire.job_validation import MAX_SQL_CHARACTERS, within

MAX_OPEN_TENDERS = 20


@dataclass(frozen=True)
class Draft:
    """What has been typed so far, as it was typed."""

    name: str = ""
    sql: str = ""
    labels: str = ""
    withhold_values: bool = False
    preferences: StatedPreferences = field(default_factory=StatedPreferences)
    way: str = "simple"
    """How the preferences were last stated."""
    entries: Mapping[str, Sequence[tuple[str, str]]] = field(default_factory=dict)
    """The form of each way, as it was last sent."""

    def job(self, uploaded: UploadedTables) -> Job:
        """Its only paths are those of the uploads, and its SQL is never taken for one."""
        tables = {t.name: {**t.options, "path": uploaded.path(t)} for t in uploaded.tables()}
        labels = [label for label in self.labels.split(",") if label.strip()]
        within("characters of SQL", len(self.sql), MAX_SQL_CHARACTERS)
        if not next(split_statements(self.sql), None):
            raise BadInput("Write a query first.")
        return Job(
            sql=SqlText(self.sql),
            name=self.name.strip() or None,
            tables=tables,
            labels=pairs("Each label", labels),
            statistics="minimal" if self.withhold_values else "full",
            preferences=to_block(self.preferences),
        )


@dataclass
class OpenTender:
    """The answers to a draft. At most one of them is bought, however often it is asked for."""

    draft: Draft
    tender: Tender
    contract_id: str | None = None
    _buying: threading.Lock = field(default_factory=threading.Lock)

    def accept(self, client: Client, quote_id: str) -> str:
        """The id of the tender's one contract."""
        if quote_id not in (quote.quote_id for quote in self.tender.quotes):
            raise NotFound("That is not one of these quotes.")
        with self._buying:
            self.contract_id = self.contract_id or client.accept(quote_id).contract_id
            return self.contract_id


class OpenTenders:
    """A session's latest tenders."""

    def __init__(self) -> None:
        self._by_id: dict[str, OpenTender] = {}

    def add(self, draft: Draft, tender: Tender) -> None:
        latest = [*self._by_id.items(), (tender.tender_id, OpenTender(draft, tender))]
        self._by_id = dict(latest[-MAX_OPEN_TENDERS:])

    def get(self, tender_id: str) -> OpenTender:
        if (found := self._by_id.get(tender_id)) is None:
            raise NotFound("These quotes are no longer kept. Ask for new ones: that is free.")
        return found
