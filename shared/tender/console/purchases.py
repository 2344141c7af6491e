"""What each job that was bought here was for. It outlasts the market's own copy."""

from __future__ import annotations

from dataclasses import dataclass

from tender.console.draft import MAX_DRAFT_BYTES, MAX_DRAFTS
from tender.console.quoted import QuotedJob
from tender.console.records import Records
from tender.console.workspace import Workspace


@dataclass(frozen=True)
class Purchase:
    job: QuotedJob
    verify: bool
    """Whether its results wait for a referee's verdict."""


@dataclass(frozen=True)
class Lead:
    """Where a tender came from, and what became of it."""

    draft_id: str
    way: str
    contract_id: str | None


class Purchases:
    """One consumer's, by contract."""

    def __init__(self, workspace: Workspace) -> None:
        self._jobs = Records(workspace.subfolder("jobs"))
        self._tenders = Records(workspace.subfolder("tenders"))
        self._unchecked = Records(workspace.subfolder("unchecked"))

    def put(self, contract_id: str, purchase: Purchase) -> None:
        self._jobs.put(contract_id, {"job": purchase.job.to_json(), "verify": purchase.verify})
        if purchase.verify:
            self._unchecked.put(contract_id, {})

    def get(self, contract_id: str) -> Purchase | None:
        fields = self._jobs.get(contract_id)
        return Purchase(QuotedJob.from_json(fields["job"]), fields["verify"]) if fields else None

    def unchecked(self) -> list[str]:
        """The contracts to verify for which no referee has been asked yet."""
        return [entry.id for entry in self._unchecked.entries()]

    def note_asked(self, contract_id: str) -> None:
        self._unchecked.delete(contract_id)

    def note_tender(self, tender_id: str, job: QuotedJob, contract_id: str | None = None) -> None:
        """So that its page can lead somewhere once its quotes are forgotten."""
        self._tenders.put(tender_id, vars(Lead(job.draft.id, job.draft.way, contract_id)))
        self._tenders.trim(MAX_DRAFTS, MAX_DRAFT_BYTES)

    def lead(self, tender_id: str) -> Lead | None:
        fields = self._tenders.get(tender_id)
        return Lead(**fields) if fields else None
