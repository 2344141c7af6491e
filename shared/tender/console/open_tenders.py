"""The quotes that a job has drawn, and buying one of them."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

from tender.console.purchases import Purchase, Purchases
from tender.console.quoted import QuotedJob, changes
from tender.console.workspace import Workspace
from tender.errors import NoAcceptableQuote, NotFound
from tender.sdk import Client, Contract, Observer, Quote, Tender
from tender.sdk._dispute_words import why_unverifiable

MAX_OPEN_TENDERS = 20


@dataclass
class OpenTender:
    """The answers to a job. At most one of them is bought, however often it is asked for."""

    job: QuotedJob
    tender: Tender
    notes: Sequence[str] = ()
    """What to know of the job before buying it."""
    verify: bool = False
    """As it was last ticked."""
    contract_id: str | None = None
    _buying: threading.Lock = field(default_factory=threading.Lock)

    def accept(self, client: Client, workspace: Workspace, quote_id: str, *, verify: bool) -> str:
        """The id of the tender's one contract."""
        quote = next((each for each in self.tender.quotes if each.quote_id == quote_id), None)
        if quote is None:
            raise NotFound("That is not one of these quotes.")
        with self._buying:
            if self.contract_id is None:
                self.verify = verify
                self._check(quote, workspace)
                recorder = _Recorder(self, Purchases(workspace))
                self.contract_id = client.accept(quote_id, observer=recorder).contract_id
            return self.contract_id

    def changes(self, workspace: Workspace) -> list[str]:
        """Why these quotes are no longer for the tables that the consumer has."""
        return changes(self.job.tables_today(workspace), "these quotes were made")

    def _check(self, quote: Quote, workspace: Workspace) -> None:
        if changed := self.changes(workspace):
            raise NoAcceptableQuote(" ".join(["Nothing is bought.", *changed]))
        if self.verify and (why := why_unverifiable(quote)):
            raise NoAcceptableQuote(f"The quote is not accepted, and no money is held: {why}.")


class OpenTenders:
    """A session's latest tenders."""

    def __init__(self) -> None:
        self._by_id: dict[str, OpenTender] = {}
        self._lock = threading.Lock()

    def add(self, answers: OpenTender) -> None:
        with self._lock:
            latest = [*self._by_id.items(), (answers.tender.tender_id, answers)]
            self._by_id = dict(latest[-MAX_OPEN_TENDERS:])

    def get(self, tender_id: str) -> OpenTender | None:
        return self._by_id.get(tender_id)


class _Recorder(Observer):
    """Writes a purchase down as soon as it has a contract, whatever becomes of the upload."""

    def __init__(self, answers: OpenTender, purchases: Purchases) -> None:
        self._answers, self._purchases, self._is_written = answers, purchases, False

    def changed(self, contract: Contract) -> None:
        if not self._is_written:
            self._is_written, answers = True, self._answers
            self._purchases.put(contract.contract_id, Purchase(answers.job, answers.verify))
            self._purchases.note_tender(answers.tender.tender_id, answers.job, contract.contract_id)
